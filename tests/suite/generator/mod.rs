//! Random programs of the whole `.zg` language, each with arguments. It uses nothing of zipgrad.
//!
//! A program is well typed, indexes within range and ends. Its numbers stay moderate, and a random point is almost
//! surely away from its kinks, so finite differences are a fair judge of it.

mod arrays;

use fastrand::Rng;

pub struct Case {
    /// `main` gives a real, and `vector` an array of `n` reals.
    pub text: String,
    /// The same functions with every array copied and every loop and sum a `while`, so that nothing fuses, shares a
    /// buffer or runs out of order, and with loops for slices, gathers and the like.
    pub plain_text: String,
    pub arguments: Vec<Argument>,
}

pub struct Argument {
    pub name: &'static str,
    pub dims: Vec<usize>,
    /// Whole numbers, for an array of ints.
    pub numbers: Vec<f64>,
    pub is_int: bool,
    pub is_data: bool,
}

impl Argument {
    /// Reals between -1 and 1, or ints below a bound. The ints and `x` are data.
    pub fn random(rng: &mut Rng, name: &'static str, dims: &[usize], below: Option<usize>) -> Self {
        let number = |_| below.map_or(2.0 * rng.f64() - 1.0, |below| rng.usize(..below) as f64);
        let (numbers, is_int) = ((0..dims.iter().product()).map(number).collect(), below.is_some());
        Self { name, dims: dims.to_vec(), numbers, is_int, is_data: is_int || name == "x" }
    }
}

const PARAMETERS: &str =
    "s: real, u: real[n], v: real[m], w: real[n, m], data x: real[n], data at: int[n], data count: int[n]";

const LIBRARY: &str = "
fn blend(a: real, b: real) -> (real, real) { (sin(a) * b, a - cos(b)) }
fn scaled(a: real[k], by: real) -> real[k] { if by > 0.3 { a * sin(by) } else { tanh(a) } }
fn twice(f: fn(real) -> real, a: real) -> real { f(tanh(f(a))) }
fn each(f: fn(real) -> real, a: real[k]) -> real[k] { [f(a[i]) for i in 0..k] }
fn put(a: real[k], i: int, b: real) -> real[k] { var c = a; c[i] = b; c }
fn tree(a: real[k], low: int, high: int) -> real {
    if high - low == 1 { a[low] } else { sin(tree(a, low, (low + high) // 2)) + 0.5 * tree(a, (low + high) // 2, high) }
}
";

/// Functions that are smooth, or have one kink, on all the reals.
#[rustfmt::skip]
const UNARY: &[&str] = &[
    "sin($)", "cos($)", "tanh($)", "atan($)", "erf($)", "sigmoid($)", "softplus($)", "(-$)", "abs($ + 0.37)",
    "exp(sin($))", "expm1(cos($))", "log(2 + sin($))", "log1p($ ^ 2)", "sqrt(1 + $ ^ 2)", "tan(0.5 * sin($))",
    "asin(0.7 * sin($))", "acos(0.7 * cos($))", "sinh(tanh($))", "cosh(sin($))", "lgamma(2 + cos($))", "(sin($) ^ 3)",
    "(0.25 * floor($ + 0.37))", "(0.25 * ceil($ + 0.37))", "sign($ + 0.37)",
];

#[rustfmt::skip]
const BINARY: &[&str] = &[
    "($ + $)", "($ - $)", "($ * sin($))", "(tanh($) * $)", "($ / (2 + cos($)))", "((2 + sin($)) ^ cos($))",
    "atan2($, 2 + sin($))", "hypot($, 2 + cos($))", "min($, $ + 0.13)", "max($ + 0.13, $)",
];

/// The case for this seed, whose long dimension is `n`, 1 at least. Its work is linear in `n` unless `n` is small.
pub fn case(seed: u64, n: usize) -> Case {
    let mut rng = Rng::with_seed(seed);
    let m = rng.usize(1..=5);
    let [text, plain_text] = [false, true].map(|plain| {
        let long_loops = if n <= 8 { 2 } else { 1 };
        Generator { rng: rng.clone(), plain, scope: Vec::new(), sealed: 0, long_loops, derivatives: 2, names: 0 }
            .program()
    });
    let mut argument = |name, dims: &[usize], below| Argument::random(&mut rng, name, dims, below);
    let arguments = vec![
        argument("s", &[], None),
        argument("u", &[n], None),
        argument("v", &[m], None),
        argument("w", &[n, m], None),
        argument("x", &[n], None),
        argument("at", &[n], Some(n)),
        argument("count", &[n], Some(m + 1)),
    ];
    Case { text, plain_text, arguments }
}

/// The name of a size: `n`, the long one, or `m`.
type Dim = &'static str;

#[derive(Clone, Copy, PartialEq)]
enum Ty {
    Real,
    Index(Dim),
    Vector(Dim),
    /// `real[n, m]`
    Matrix,
}

struct Local {
    name: String,
    ty: Ty,
    mutable: bool,
}

struct Generator {
    rng: Rng,
    plain: bool,
    scope: Vec<Local>,
    /// How many of the locals, the first ones, may not be assigned to here.
    sealed: usize,
    /// How many more loops over `n` may nest here.
    long_loops: u32,
    /// How many more derivatives may nest here.
    derivatives: u32,
    names: usize,
}

impl Generator {
    fn program(mut self) -> String {
        let [long, short] = ["n", "m"].map(Ty::Vector);
        for (name, ty) in [("s", Ty::Real), ("u", long), ("v", short), ("w", Ty::Matrix), ("x", long)] {
            self.scope.push(Local { name: name.into(), ty, mutable: false });
        }
        let (main, vector) = (self.block(Ty::Real, 4), self.block(long, 3));
        format!("fn main({PARAMETERS}) -> real {main}\nfn vector({PARAMETERS}) -> real[n] {vector}{LIBRARY}")
    }

    fn expression(&mut self, ty: Ty, depth: u32) -> String {
        let text = match (ty, depth.checked_sub(1)) {
            (Ty::Index(dim), _) => return self.index(dim),
            (_, None) => self.leaf(ty),
            (_, Some(depth)) => match self.rng.u8(..15) {
                0 | 1 => self.form(UNARY, &[ty], depth),
                2 | 3 => self.form(BINARY, &[ty, ty], depth),
                4 => {
                    format!("(if {} {} else {})", self.condition(depth), self.braced(ty, depth), self.braced(ty, depth))
                }
                5 => format!("({})", self.block(ty, depth)),
                6..9 => self.whole_array_form(ty, depth),
                _ => match ty {
                    Ty::Vector(dim) => self.vector(dim, depth),
                    Ty::Matrix => self.comprehension("n", Ty::Vector("m"), depth),
                    _ => self.real(depth),
                },
            },
        };
        if self.plain && ty != Ty::Real { format!("({{ var copy = {text}; copy }})") } else { text }
    }

    fn leaf(&mut self, ty: Ty) -> String {
        match (ty, self.rng.u8(..8)) {
            (Ty::Real, 0) => format!("{:.2}", self.rng.f64()),
            (Ty::Real, 1 | 2) => format!("{}[{}]", self.local(Ty::Vector("n")), self.index("n")),
            (Ty::Real, 3) => format!("{}[{}]", self.local(Ty::Vector("m")), self.index("m")),
            (Ty::Real, 4) => format!("{}[{}, {}]", self.local(Ty::Matrix), self.index("n"), self.index("m")),
            (Ty::Vector("m"), 0..3) => format!("{}[{}]", self.local(Ty::Matrix), self.index("n")),
            _ => self.local(ty),
        }
    }

    fn real(&mut self, depth: u32) -> String {
        let dim = self.dim();
        let (real, vector) = (Ty::Real, Ty::Vector(dim));
        match self.rng.u8(..12) {
            0..3 => self.sum(dim, real, depth),
            3 => {
                let forms = ["max($ $)", "min($ $)", "logsumexp($ $)", "prod(1 + sin($) / # $)"];
                let form = self.pick(&forms).replace('#', dim);
                let (index, term) = self.looping(dim, true, |this| this.expression(real, depth));
                fill(&form, [term, format!("for {index} in 0..{dim}")])
            }
            4 => self.form(&["(sum($) / #)", "max($)", "min($)", "logsumexp($)"], &[vector], depth).replace('#', dim),
            5 => self.form(&["(dot(sin($), $) / #)"], &[vector, vector], depth).replace('#', dim),
            6 => self.form(&["$[$]"], &[vector, Ty::Index(dim)], depth),
            7 => self.form(&["tree($, 0, m)"], &[Ty::Vector("m")], depth),
            8 => format!("twice({}, {})", self.closure(real, real, depth), self.expression(real, depth)),
            9 => self.derivative(real, depth),
            10 => {
                let count = format!("count[{}]", self.index("n"));
                let (index, term) = self.looping("m", true, |this| this.expression(real, depth));
                let form = self.pick(&["(sum($ for $) / m)", "max(-1, max($ for $))", "prod(sin($) for $)"]);
                fill(form, [term, format!("{index} in 0..{count}")])
            }
            _ => {
                let (outer, (inner, term)) =
                    self.looping("m", true, |this| this.looping("m", true, |this| this.expression(real, depth)));
                format!("(sum({term} for {outer} in 0..m for {inner} in 0..{outer}) / m ^ 2)")
            }
        }
    }

    fn vector(&mut self, dim: Dim, depth: u32) -> String {
        let (real, vector) = (Ty::Real, Ty::Vector(dim));
        match self.rng.u8(..9) {
            0 => self.form(BINARY, &[vector, real], depth),
            1 => self.form(&["scaled($, $)"], &[vector, real], depth),
            2 => {
                let closure = self.repeated(dim, |this| this.closure(real, real, depth));
                format!("each({closure}, {})", self.expression(vector, depth))
            }
            3 => self.derivative(vector, depth),
            4 => {
                let over = if dim == "m" { self.dim() } else { "m" };
                self.sum(over, vector, depth)
            }
            _ => self.comprehension(dim, real, depth),
        }
    }

    fn comprehension(&mut self, dim: Dim, row: Ty, depth: u32) -> String {
        let (index, row) = self.looping(dim, true, |this| this.expression(row, depth));
        format!("[{row} for {index} in 0..{dim}]")
    }

    fn sum(&mut self, dim: Dim, ty: Ty, depth: u32) -> String {
        let (index, term) = self.looping(dim, true, |this| this.expression(ty, depth));
        if !self.plain {
            return format!("(sum({term} for {index} in 0..{dim}) / {dim})");
        }
        let zero = if let Ty::Vector(len) = ty { format!("[0.0 for i in 0..{len}]") } else { "0.0".into() };
        let adding = self.repeat(&index, dim, &format!("total{index} = total{index} + {term};"));
        format!("({{ var total{index} = {zero}; {adding} total{index} / {dim} }})")
    }

    fn derivative(&mut self, ty: Ty, depth: u32) -> String {
        if self.derivatives == 0 {
            return self.expression(ty, depth);
        }
        let is_jvp = self.rng.bool();
        self.derivatives -= 1;
        let function = self.closure(ty, if is_jvp { ty } else { Ty::Real }, depth);
        self.derivatives += 1;
        let point = self.expression(ty, depth);
        if is_jvp {
            format!("jvp({function}, {point}, {})", self.leaf(ty))
        } else {
            format!("grad({function}, {point})")
        }
    }

    fn closure(&mut self, from: Ty, to: Ty, depth: u32) -> String {
        let (name, body) = self.with_local(from, true, |this| this.expression(to, depth));
        format!("|{name}| {body}")
    }

    fn index(&mut self, dim: Dim) -> String {
        let has_one = self.scope.iter().any(|local| local.ty == Ty::Index(dim));
        let plain = if has_one { self.local(Ty::Index(dim)) } else { format!("({} % {dim})", self.rng.u8(..)) };
        match (self.rng.u8(..12), dim) {
            (0, _) => format!("({dim} - 1 - {plain})"),
            (1, _) => format!("(({plain} + 1) % {dim})"),
            (2, _) => format!("({plain} // 2)"),
            (3 | 4, "n") => format!("at[{plain}]"),
            (3, _) => format!("min(count[{}], m - 1)", self.index("n")),
            (4, _) => format!("{}(w[{}])", self.pick(&["argmin", "argmax"]), self.index("n")),
            _ => plain,
        }
    }

    fn condition(&mut self, depth: u32) -> String {
        let inner = depth.saturating_sub(1);
        match self.rng.u8(..7) {
            0 if depth > 0 => format!("({} and {})", self.condition(inner), self.condition(inner)),
            1 if depth > 0 => format!("({} or not {})", self.condition(inner), self.condition(inner)),
            2 => self.form(&["$ % 2 == 0", "$ != 1", "$ < n // 2"], &[Ty::Index("n")], 0),
            3 => self.form(&["$ >= 2", "m > 2 or $ == 0"], &[Ty::Index("m")], 0),
            _ => self.form(&["$ < $ + 0.11", "$ >= $ + 0.11"], &[Ty::Real, Ty::Real], inner),
        }
    }

    fn braced(&mut self, ty: Ty, depth: u32) -> String {
        format!("{{ {} }}", self.expression(ty, depth))
    }

    /// Statements and a value, to which every variable that they declare contributes.
    fn block(&mut self, ty: Ty, depth: u32) -> String {
        let first = self.scope.len();
        let statements = self.statements(1 + depth, depth);
        let mut value = self.expression(ty, depth);
        for Local { name, ty, .. } in self.scope.drain(first..) {
            value += &match ty {
                Ty::Vector(dim) => format!(" + sum(sin({name}[i] + i) for i in 0..{dim}) / {dim}"),
                Ty::Matrix => format!(" + sum(sin({name})) / (n * m)"),
                _ => format!(" + sin({name})"),
            };
        }
        format!("{{\n{statements}{value} }}")
    }

    fn statements(&mut self, most: u32, depth: u32) -> String {
        (0..self.rng.u32(1..=most)).map(|_| self.statement(depth) + "\n").collect()
    }

    fn body(&mut self, depth: u32) -> String {
        let first = self.scope.len();
        let statements = self.statements(2, depth);
        self.scope.truncate(first);
        statements
    }

    fn statement(&mut self, depth: u32) -> String {
        let inner = depth.saturating_sub(1);
        let variables: Vec<usize> = (self.sealed..self.scope.len()).filter(|&at| self.scope[at].mutable).collect();
        match self.rng.u8(..12) {
            0 => {
                let pair = self.form(&["blend($, $)"], &[Ty::Real, Ty::Real], inner);
                format!("let ({}, {}) = {pair};", self.declare(Ty::Real, false), self.declare(Ty::Real, false))
            }
            choice if choice < 3 || variables.is_empty() => {
                let (dim, mutable) = (self.dim(), choice > 1);
                let ty = self.pick(&[Ty::Real, Ty::Vector(dim), if dim == "n" { Ty::Matrix } else { Ty::Real }]);
                let value = self.expression(ty, inner);
                format!("{} {} = {value};", if mutable { "var" } else { "let" }, self.declare(ty, mutable))
            }
            3..6 if depth > 0 => {
                let dim = self.dim();
                let (index, body) = self.looping(dim, false, |this| this.body(inner));
                self.repeat(&index, dim, &body)
            }
            6 if depth > 0 => {
                format!("if {} {{ {} }} else {{ {} }}", self.condition(inner), self.body(inner), self.body(inner))
            }
            7 if depth > 0 => {
                let (trips, limit, body) = (self.fresh(), self.index("n"), self.body(inner));
                format!("var {trips} = 0; while {trips} < count[{limit}] {{ {body} {trips} += 1; }}")
            }
            _ => {
                let variable = self.pick(&variables);
                self.assignment(variable, inner)
            }
        }
    }

    /// Each step is small or contracts, so that a long loop is not chaotic.
    fn assignment(&mut self, variable: usize, depth: u32) -> String {
        let (name, ty) = (self.scope[variable].name.clone(), self.scope[variable].ty);
        if let Ty::Vector(dim) = ty
            && (dim == "m" || self.long_loops > 0)
            && self.rng.u8(..3) == 0
        {
            return self.whole_array_update(&name, dim, depth);
        }
        let whole = self.rng.u8(..3) == 0;
        let (place, ty) = match ty {
            _ if whole && (ty == Ty::Vector("m") || self.long_loops > 0) => (name, ty),
            Ty::Vector(dim) => (format!("{name}[{}]", self.index(dim)), Ty::Real),
            Ty::Matrix if self.rng.bool() => (format!("{name}[{}]", self.index("n")), Ty::Vector("m")),
            Ty::Matrix => (format!("{name}[{}, {}]", self.index("n"), self.index("m")), Ty::Real),
            _ => (name, ty),
        };
        // A factor over 1 would compound in nested loops, until a sine of the result is only rounding.
        let forms = ["= 0.3 * sin($)", "+= sin($) / (n + m)", "-= cos($) / (n + m)", "*= 1 - sin($) ^ 2 / (n + m + 9)"];
        format!("{place} {};", self.form(&forms, &[ty], depth))
    }

    fn repeat(&self, index: &str, dim: Dim, body: &str) -> String {
        match self.plain {
            true => format!("{{ var {index} = 0; while {index} < {dim} {{ {body} {index} += 1; }} }}"),
            false => format!("for {index} in 0..{dim} {{ {body} }}"),
        }
    }

    fn looping<T>(&mut self, dim: Dim, seals: bool, body: impl FnOnce(&mut Self) -> T) -> (String, T) {
        self.repeated(dim, |this| this.with_local(Ty::Index(dim), seals, body))
    }

    /// Code that runs `dim` times.
    fn repeated<T>(&mut self, dim: Dim, body: impl FnOnce(&mut Self) -> T) -> T {
        let long_loops = self.long_loops;
        self.long_loops = long_loops.saturating_sub(u32::from(dim == "n"));
        let built = body(self);
        self.long_loops = long_loops;
        built
    }

    fn with_local<T>(&mut self, ty: Ty, seals: bool, body: impl FnOnce(&mut Self) -> T) -> (String, T) {
        let (name, sealed) = (self.declare(ty, false), self.sealed);
        if seals {
            self.sealed = self.scope.len();
        }
        let built = body(self);
        self.sealed = sealed;
        self.scope.pop();
        (name, built)
    }

    fn form(&mut self, forms: &[&str], operands: &[Ty], depth: u32) -> String {
        let form = self.pick(forms);
        fill(form, operands.iter().map(|&ty| self.expression(ty, depth)))
    }

    fn dim(&mut self) -> Dim {
        if self.long_loops > 0 && self.rng.u8(..3) > 0 { "n" } else { "m" }
    }

    /// A local of this type, most likely a recent one.
    fn local(&mut self, ty: Ty) -> String {
        let fitting: Vec<&Local> = self.scope.iter().filter(|local| local.ty == ty).collect();
        fitting[self.rng.usize(..fitting.len()).max(self.rng.usize(..fitting.len()))].name.clone()
    }

    fn declare(&mut self, ty: Ty, mutable: bool) -> String {
        let name = self.fresh();
        self.scope.push(Local { name: name.clone(), ty, mutable });
        name
    }

    fn fresh(&mut self) -> String {
        self.names += 1;
        format!("t{}", self.names)
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }
}

/// `form` with an operand for each `$`.
fn fill(form: &str, operands: impl IntoIterator<Item = String>) -> String {
    let operands = operands.into_iter().chain([String::new()]);
    form.split('$').zip(operands).map(|(piece, operand)| format!("{piece}{operand}")).collect()
}
