//! Prints a term in the notation of λLL, extended with arrays and loops.

use super::{Arena, Atom, Binding, Block, Comparison, Function, Op, Prim, Scalar, Type, Var, Write};
use hashbrown::HashMap;

/// The term as text. Tangents are primed, maps are written `$f`, and the names are made unique.
pub fn print(arena: &Arena, function: Function) -> String {
    let mut printer = Printer { arena, text: String::new(), names: HashMap::new(), uses: HashMap::new(), depth: 0 };
    if !function.params.is_empty() {
        let mut input = |&var: &Var| format!("{} : !{}", printer.bind(var, false), type_text(arena.type_of(var)));
        let inputs: Vec<String> = function.params.iter().map(&mut input).collect();
        printer.line(&format!("input {};", inputs.join(", ")));
    }
    printer.block(&function, false);
    printer.text
}

struct Printer<'a> {
    arena: &'a Arena,
    text: String,
    names: HashMap<Var, String>,
    /// How many variables have each stem.
    uses: HashMap<String, usize>,
    depth: usize,
}

impl Printer<'_> {
    fn line(&mut self, line: &str) {
        self.text.extend(std::iter::repeat_n("  ", self.depth).chain([line, "\n"]));
    }

    /// Names a variable, and gives the pattern that binds it.
    fn bind(&mut self, var: Var, linear: bool) -> String {
        let is_map = self.arena.type_of(var) == Type::Map;
        let stem = self.arena.name(var).unwrap_or_else(|| if is_map { "f" } else { "v" }.to_owned());
        let prime = if linear { "'" } else { "" };
        let count = self.uses.entry(format!("{stem}{prime}")).or_default();
        *count += 1;
        self.names.insert(var, if *count == 1 { format!("{stem}{prime}") } else { format!("{stem}_{count}{prime}") });
        self.marked(var.into(), linear)
    }

    fn pattern(&mut self, vars: &[Var], linear: bool) -> String {
        tuple(vars.iter().map(|&var| self.bind(var, linear)).collect(), linear)
    }

    fn atom(&self, atom: Atom) -> String {
        match atom {
            Atom::Var(var) => self.names.get(&var).cloned().unwrap_or_else(|| format!("free{}", var.index())),
            Atom::Real(value) => format!("{value:?}"),
            Atom::Int(value) => value.to_string(),
            Atom::Bool(value) => value.to_string(),
        }
    }

    /// An atom with the modality of its sort.
    fn marked(&self, atom: Atom, linear: bool) -> String {
        let primal_mark = if self.arena.type_of(atom) == Type::Map { "$" } else { "!" };
        format!("{}{}", if linear { "" } else { primal_mark }, self.atom(atom))
    }

    fn list(&self, atoms: &[Atom], linear: bool) -> String {
        tuple(atoms.iter().map(|&atom| self.marked(atom, linear)).collect(), linear)
    }

    fn block(&mut self, block: &Block, linear: bool) {
        for binding in block.bindings {
            let head = format!("let{} {} =", if linear { "&" } else { "" }, self.pattern(binding.outs, linear));
            let expression = self.expression(binding, linear);
            if binding.blocks.is_empty() {
                self.line(&format!("{head} {expression} in"));
                continue;
            }
            self.line(&format!("{head} {expression}"));
            for (arm, inner) in binding.blocks.iter().enumerate() {
                if arm > 0 {
                    self.line(if binding.op == Op::Opaque { ") transposed (" } else { ") else (" });
                }
                self.depth += 1;
                self.block(inner, matches!(binding.op, Op::Map(_)));
                self.depth -= 1;
            }
            self.line(") in");
        }
        self.line(&self.list(block.results, linear));
    }

    /// The right side of a binding, up to where its first block starts.
    fn expression(&mut self, binding: &Binding, linear: bool) -> String {
        let args: Vec<String> = binding.args.iter().map(|&atom| self.atom(atom)).collect();
        let operands = self.list(binding.args, linear);
        let made = || type_text(self.arena.type_of(binding.out()));
        let range = |reversed: bool, start, end| format!("{}{start}..{end}", if reversed { "reversed " } else { "" });
        match (binding.op, &args[..]) {
            (Op::Prim(Prim::Plus), [left, right]) => format!("{left} +. {right}"),
            (Op::Prim(Prim::Scale), [factor, tangent]) => format!("{factor} *. {tangent}"),
            (Op::Prim(prim), _) => format!("{} {operands}", prim.name()),
            (Op::Partial(prim, [first, second]), _) => {
                format!("{}{}{} {operands}", "d1_".repeat(first.into()), "d2_".repeat(second.into()), prim.name())
            }
            (Op::Check(check), _) => format!("check_{} {operands}", format!("{check:?}").to_lowercase()),
            (Op::Alloc { zeroed }, _) => format!("{} {}", if zeroed { "zeros" } else { "new" }, made()),
            (Op::Stack, _) => format!("new {}", made()),
            (Op::Load, [array, index]) => format!("{array}[{index}]"),
            (Op::Store(write), [array, index, value]) => format!("{array}[{index}] {} {value}", write.symbol()),
            (Op::Operation(operation), _) => format!("{} {operands}", operation.name()),
            (Op::Push, _) => format!("push {operands}"),
            (Op::Pop, _) => format!("pop {operands}"),
            (Op::Apply, [map, ..]) => format!("{map} {}", self.list(binding.tangents(), true)),
            (Op::Call(""), _) => "(".to_owned(),
            (Op::Call(name), _) => format!("call {name} ("),
            (Op::If, [condition]) => format!("if {condition} ("),
            (Op::Opaque, [array]) => {
                let params = binding.blocks.iter().flat_map(|block| block.params);
                params.for_each(|&param| _ = self.names.insert(param, array.clone()));
                format!("opaque {array} (")
            }
            (Op::Map(_), _) => format!("$(\\{}.", self.pattern(binding.body().params, true)),
            (Op::Parallel(parallel), [start, end]) => {
                let reductions: Vec<String> =
                    parallel.reductions.iter().map(|r| format!("{r:?}").to_lowercase()).collect();
                let name = if reductions.is_empty() { "each".to_owned() } else { tuple(reductions, false) };
                self.loop_head(binding, &name, &range(parallel.reversed, start, end))
            }
            (Op::For { reversed }, [start, end, ..]) => self.loop_head(binding, "for", &range(reversed, start, end)),
            (Op::While, [condition, ..]) => self.loop_head(binding, "for", &format!("0.. while {condition}")),
            // The checker's complaint about such a binding is printed with it.
            (op, _) => format!("{op:?} {operands}"),
        }
    }

    fn loop_head(&mut self, binding: &Binding, name: &str, range: &str) -> String {
        let body = binding.body();
        let carried = binding.carried();
        let mut head = format!("{name} {} in {range}", self.bind(body.counter(), false));
        if !carried.params.is_empty() {
            head += &format!(" from {} = {}", self.pattern(carried.params, false), self.list(carried.inits, false));
        }
        if let Some(Op::Map(linear)) = body.bindings.last().map(|last| last.op) {
            head += if linear.unzipped { ", maps stacked" } else { "" };
            head += if linear.transposed { ", last map first" } else { "" };
        }
        head + " ("
    }
}

fn tuple(mut parts: Vec<String>, linear: bool) -> String {
    match (parts.len(), linear) {
        (1, _) => parts.remove(0),
        (_, true) => format!("<{}>", parts.join(", ")),
        (_, false) => format!("({})", parts.join(", ")),
    }
}

fn type_text(ty: Type) -> String {
    let scalar = match ty.element() {
        Some(Scalar::Int) => "Int",
        Some(Scalar::Bool) => "Bool",
        _ => "R",
    };
    match ty {
        Type::Array(_, len) => format!("{scalar}[{len}]"),
        Type::Stack(_) => format!("{scalar}[..]"),
        _ => scalar.to_owned(),
    }
}

impl Write {
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Init => "<-",
            Self::Replace => ":=",
            Self::Add => "+=",
        }
    }
}

impl Prim {
    /// Its name in printed terms and kernels.
    pub fn name(self) -> String {
        let compare = |comparison: Comparison| format!("{comparison:?}");
        let name = match self {
            Self::Unary(function) => function.name().trim_start_matches('_').to_owned(),
            Self::Binary(function) => function.name().trim_start_matches('_').to_owned(),
            Self::Bits(operation) => format!("bits_{operation:?}"),
            Self::GraftAt(order) => format!("graft_at_{order}"),
            Self::Compare(comparison) => compare(comparison),
            Self::IntCompare(comparison) => format!("int{}", compare(comparison)),
            _ => format!("{self:?}"),
        };
        name.to_lowercase()
    }
}
