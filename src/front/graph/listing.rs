//! Prints a fused function as a `.zg` program.

use super::{Body, Fused, Listing};
use crate::array::fuse::{Expr, Name, Nest, PartId, Range, ScopeId, Statement, Variable};
use crate::array::graph::{Function, Graph, Id, Op};
use crate::array::shape::list as commas;
use crate::array::{Pointwise, Shape};
use crate::error::Span;
use crate::front::zg::builtin::Builtin;
use crate::term::{Atom, Comparison};
use std::fmt::{Display, Write};

/// The inputs of each function are `x0`, `x1`, …, and every function takes the constants `c0`, `c1`, … after them.
pub fn list(graph: &Graph, fused: &Fused) -> Listing {
    let mut printer = Printer { graph, fused, body: &fused.main, listing: Listing::default(), line: 1, depth: 0 };
    printer.listing.body = printer.function("main", &fused.main);
    for (&number, sides) in &fused.maps {
        printer.linear_map(number, sides);
    }
    printer.listing
}

struct Printer<'p> {
    graph: &'p Graph,
    fused: &'p Fused,
    body: &'p Body,
    listing: Listing,
    line: usize,
    depth: usize,
}

/// How tightly an expression holds together, from the loosest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Tightness {
    Any,
    Logic,
    Comparison,
    Sum,
    Product,
    Sign,
    Atom,
}

impl<'p> Printer<'p> {
    /// Gives the position of the function's body.
    fn function(&mut self, name: impl Display, body: &'p Body) -> usize {
        let inputs = body.inputs.iter().enumerate().map(|(at, &input)| format!("x{at}: {}", self.shape(input)));
        let result = if let [only] = &body.results[..] { only.clone() } else { Shape::Tuple(body.results.clone()) };
        let head = format!("fn {name}({}) -> {result} ", commas(inputs.chain(self.constant_parameters())));
        self.text(head);
        self.body = body;
        let start = self.listing.text.len();
        match &body.nest.results[..] {
            [only] => self.block(Nest::BODY, Some(only)),
            several => self.block(Nest::BODY, Some(&Expr::Tuple(several.to_vec()))),
        }
        self.new_line();
        start
    }

    /// A function of no particular value, whose `derivative` applies the map.
    fn linear_map(&mut self, number: usize, sides: &'p [Body; 2]) {
        let (mut fixed, mut closures) = (Vec::new(), Vec::new());
        for (side, direction) in sides.iter().zip(["forward", "backward"]) {
            self.new_line();
            self.function(format_args!("map{number}_{direction}"), side);
            let names = (1..side.inputs.len()).map(|at| format!("{direction}{at}"));
            fixed.extend(
                names.clone().zip(&side.inputs[1..]).map(|(name, &id)| format!("data {name}: {}", self.shape(id))),
            );
            let args = ["v".into()].into_iter().chain(names).chain(self.constant_names());
            closures.push(format!("|v| map{number}_{direction}({})", commas(args)));
        }
        let [domain, range] = sides.each_ref().map(|side| self.shape(side.inputs[0]));
        let params = commas([format!("x: {domain}")].into_iter().chain(fixed).chain(self.constant_parameters()));
        let (len, closures) = (self.graph[sides[1].inputs[0]].count(), commas(closures));
        self.new_line();
        self.text(format_args!("fn map{number}({params}) -> {range} {{ zeros({len}) }}"));
        self.new_line();
        self.text(format_args!(
            "derivative map{number}({params}, dx: {domain}) -> {range} {{ linear({closures}, dx) }}"
        ));
        self.new_line();
    }

    fn block(&mut self, scope: ScopeId, value: Option<&Expr>) {
        self.text("{");
        self.depth += 1;
        for (node, statement) in self.body.nest.statements(scope) {
            self.new_line();
            self.listing.places.push((self.line, self.graph[node].place));
            let start = self.listing.text.len() as u32;
            self.statement(statement);
            self.listing.spans.entry(node).or_insert(Span { start, end: self.listing.text.len() as u32 });
        }
        self.depth -= 1;
        value.into_iter().for_each(|value| self.after(" ", value));
        self.text(" }");
    }

    fn statement(&mut self, statement: &Statement) {
        match statement {
            Statement::Let(names, value) => match &names[..] {
                &[name] => self.after(format_args!("let {} = ", self.name(name)), value),
                _ => self.after(format_args!("let ({}) = ", commas(names.iter().map(|&name| self.name(name)))), value),
            },
            Statement::Var(name, value) => self.after(format_args!("var {} = ", self.name(*name)), value),
            Statement::Assign(target, operator, value) => {
                self.part(*target);
                match operator {
                    None => self.after(" = ", value),
                    Some(Function::Pointwise(Pointwise::Add)) => self.after(" += ", value),
                    Some(Function::Pointwise(Pointwise::Sub)) => self.after(" -= ", value),
                    Some(other) => {
                        self.after(" = ", &Expr::Apply(other.clone(), vec![Expr::Part(*target), value.clone()]))
                    }
                }
            }
            Statement::For(range, body) => {
                self.text(format_args!("{} ", self.clause(range)));
                self.block(*body, None);
            }
            Statement::While(test, body) => self.guarded("while ", &Expr::Part(*test), *body),
            Statement::When(test, body) => self.guarded("if ", test, *body),
        }
        self.text(";");
    }

    fn guarded(&mut self, keyword: &str, test: &Expr, body: ScopeId) {
        self.after(keyword, test);
        self.text(" ");
        self.block(body, None);
    }

    /// In brackets, if it is looser than `least`.
    fn expr(&mut self, expr: &Expr, least: Tightness) {
        match expr {
            Expr::Literal(value) => self.text(literal(*value)),
            Expr::Index(index) => self.expr(&self.body.nest.spell(index), least),
            Expr::Variable(variable) => self.text(self.variable(*variable)),
            Expr::Part(part) => self.part(*part),
            Expr::Apply(function, args) => self.apply(function, args, least),
            Expr::If(parts) => {
                ["if ", " ", " else "].into_iter().zip(&parts[..]).for_each(|(word, part)| self.after(word, part));
            }
            Expr::Block(scope, value) => self.block(*scope, Some(value)),
            Expr::Rows(range, row) => {
                self.after("[", row);
                self.text(format_args!(" {}]", self.clause(range)));
            }
            Expr::Reduce(reduction, ranges, term) => {
                self.after(format_args!("{}(", Builtin::Reduction(*reduction).name()), term);
                ranges.iter().for_each(|range| self.text(format_args!(" {}", self.clause(range))));
                self.text(")");
            }
            Expr::Items(items) => self.enclosed("[", items, "]"),
            Expr::Tuple(items) => self.enclosed("(", items, ")"),
        }
    }

    fn apply(&mut self, function: &Function, args: &[Expr], least: Tightness) {
        let Some((symbol, own, [left, right])) = operator(function) else {
            let name = match function {
                Function::Pointwise(Pointwise::Min) => "min".into(),
                Function::Pointwise(Pointwise::Max) => "max".into(),
                Function::Pointwise(operator) => Builtin::Pointwise(*operator).name().into(),
                Function::Named(name) => name.to_string(),
                Function::Linear(number) => format!("map{number}"),
                _ => "missing".into(),
            };
            let constants = self.constant_names().filter(|_| matches!(function, Function::Linear(_)));
            let ending: String = constants.map(|name| format!(", {name}")).chain([")".into()]).collect();
            return self.enclosed(&format!("{name}("), args, &ending);
        };
        self.text(if own < least { "(" } else { "" });
        if let [first, _] = args {
            self.expr(first, left);
        }
        self.text(symbol);
        self.expr(&args[args.len() - 1], right);
        self.text(if own < least { ")" } else { "" });
    }

    fn part(&mut self, part: PartId) {
        let part = &self.body.nest[part];
        self.text(self.name(part.name));
        if !part.position.is_empty() {
            self.enclosed("[", &part.position.iter().cloned().map(Expr::Index).collect::<Vec<_>>(), "]");
        }
    }

    fn enclosed(&mut self, open: &str, items: &[Expr], close: &str) {
        self.text(open);
        items.iter().enumerate().for_each(|(at, item)| self.after(if at == 0 { "" } else { ", " }, item));
        self.text(close);
    }

    fn after(&mut self, text: impl Display, expr: &Expr) {
        self.text(text);
        self.expr(expr, Tightness::Any);
    }

    fn text(&mut self, text: impl Display) {
        write!(self.listing.text, "{text}").expect("a string takes any text");
    }

    fn new_line(&mut self) {
        self.line += 1;
        self.text(format_args!("\n{:1$}", "", 2 * { self.depth }));
    }

    fn name(&self, Name(number): Name) -> String {
        let position = |among: &[Id]| among.iter().position(|id| id.0 == number).expect("the function takes it");
        match (number < self.graph.node_count()).then(|| &self.graph[Id(number)].op) {
            Some(Op::Input) => format!("x{}", position(&self.body.inputs)),
            Some(Op::Constant(_)) => format!("c{}", position(&self.fused.constants)),
            Some(_) => format!("v{number}"),
            None => format!("t{}", number - self.graph.node_count()),
        }
    }

    fn variable(&self, number: usize) -> String {
        format!("{}{number}", if let Variable::Trip = self.body.nest.variables[number] { 'k' } else { 'i' })
    }

    fn clause(&self, range: &Range) -> String {
        format!("for {} in 0..{}", self.variable(range.variable), range.len)
    }

    fn shape(&self, node: Id) -> Shape {
        Shape::new(self.graph[node].element, &self.graph[node].dims)
    }

    fn constant_names(&self) -> impl Iterator<Item = String> + use<> {
        (0..self.fused.constants.len()).map(|at| format!("c{at}"))
    }

    fn constant_parameters(&self) -> impl Iterator<Item = String> {
        self.constant_names().zip(&self.fused.constants).map(|(name, &id)| format!("data {name}: {}", self.shape(id)))
    }
}

/// The symbol of an operator, its own tightness, and that which each of its sides needs.
fn operator(function: &Function) -> Option<(&'static str, Tightness, [Tightness; 2])> {
    use Tightness::{Atom, Logic, Product, Sign, Sum};
    let sum = |symbol| (symbol, Sum, [Sum, Product]);
    let product = |symbol| (symbol, Product, [Product, Sign]);
    let comparison = |symbol| (symbol, Tightness::Comparison, [Sum; 2]);
    let logic = |symbol| (symbol, Logic, [Tightness::Comparison; 2]);
    Some(match function {
        Function::And => logic(" and "),
        Function::Or => logic(" or "),
        Function::Matmul => product(" @ "),
        &Function::Pointwise(operator) => match operator {
            Pointwise::Not => logic("not "),
            Pointwise::Compare(Comparison::Eq) => comparison(" == "),
            Pointwise::Compare(Comparison::Ne) => comparison(" != "),
            Pointwise::Compare(Comparison::Lt) => comparison(" < "),
            Pointwise::Compare(Comparison::Le) => comparison(" <= "),
            Pointwise::Add => sum(" + "),
            Pointwise::Sub => sum(" - "),
            Pointwise::Mul => product(" * "),
            Pointwise::DIV => product(" / "),
            Pointwise::FloorDiv => product(" // "),
            Pointwise::Mod => product(" % "),
            Pointwise::Neg => ("-", Sign, [Atom; 2]),
            Pointwise::POW => (" ^ ", Sign, [Atom; 2]),
            _ => return None,
        },
        _ => return None,
    })
}

fn literal(value: Atom) -> String {
    let text = match value {
        Atom::Real(real) if real.is_nan() => "abs(inf - inf)".into(),
        Atom::Real(real) => format!("{real:?}"),
        Atom::Int(i64::MIN) => format!("{} - 1", i64::MIN + 1),
        Atom::Int(int) => int.to_string(),
        Atom::Bool(holds) => holds.to_string(),
        Atom::Var(_) => unreachable!("a literal is no variable"),
    };
    if text.starts_with('-') { format!("({text})") } else { text }
}
