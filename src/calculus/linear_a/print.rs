//! Writes an expression as the text of a `.lina` file.

use super::{Expr, ExprKind, Let, OpenExpr, Side};
use crate::calculus::deeper;
use crate::calculus::print::{MAX_INDENT, Names, numeral};
use crate::calculus::tree::Var;
use crate::calculus::types::Type;

pub fn print(open: &OpenExpr) -> String {
    let mut printer = Printer::default();
    for (k, input) in open.inputs.iter().enumerate() {
        printer.text(if k == 0 { "input " } else { ", " }).var(input).text(" : ").text(&type_text(input.ty));
    }
    printer.text(if open.inputs.is_empty() { "" } else { ";\n" }).expr(open.body);
    printer.out
}

pub fn type_text(ty: Type) -> String {
    ty.to_string().replace('&', "*").replace('T', "1")
}

#[derive(Default)]
struct Printer {
    out: String,
    names: Names,
    /// The number of chains that are open.
    depth: usize,
}

impl Printer {
    fn text(&mut self, text: &str) -> &mut Self {
        self.out.push_str(text);
        self
    }

    fn var(&mut self, var: Var) -> &mut Self {
        self.out.push_str(self.names.of(var));
        self
    }

    fn newline(&mut self) -> &mut Self {
        self.out.truncate(self.out.trim_end().len());
        let indent = "  ".repeat((self.depth - 1).min(MAX_INDENT));
        self.text(if self.out.is_empty() { "" } else { "\n" }).text(&indent)
    }

    fn expr(&mut self, e: Expr) -> &mut Self {
        deeper(|| match e.kind {
            ExprKind::Var(x) => self.var(x),
            ExprKind::Numeral(value) => self.text(&numeral(value)),
            ExprKind::Primitive(primitive, operands) => {
                self.text(&primitive.to_string());
                operands
                    .iter()
                    .zip(["(", ", "])
                    .fold(self, |printer, (x, before)| printer.text(before).var(x))
                    .text(")")
            }
            ExprKind::Zero(ty) => self.text("zero(").text(&type_text(ty)).text(")"),
            ExprKind::Plus(a, b) => self.var(a).text(" +. ").var(b),
            ExprKind::Scale(x, a) => self.var(x).text(" *. ").var(a),
            ExprKind::Dup(a) => self.text("dup(").var(a).text(")"),
            ExprKind::Drop(inner) => self.text("drop(").expr(inner).text(")"),
            ExprKind::Unit(side) => self.text(&side.brackets().concat()),
            ExprKind::Pair(side, a, b) => {
                self.text(side.brackets()[0]).expr(a).text(", ").expr(b).text(side.brackets()[1])
            }
            ExprKind::Both(a, b) => self.text("(").expr(a).text("; ").expr(b).text(")"),
            ExprKind::Lets(lets, body) => {
                self.depth += 1;
                lets.iter().for_each(|binding| _ = self.newline().text("let ").binding(binding).text(" in"));
                self.newline().expr(body).depth -= 1;
                self
            }
        })
    }

    fn binding(&mut self, binding: &Let) -> &mut Self {
        match *binding {
            Let::One(x, value) => self.var(x).text(" = ").expr(value),
            Let::Both(x, y, value) => self.text("(").var(x).text("; ").var(y).text(") = ").expr(value),
            Let::Unit(whole) => self.text(&Side::of(whole).brackets().concat()).text(" = ").var(whole),
            Let::Pair(x, y, whole) => {
                let [open, close] = Side::of(whole).brackets();
                self.text(open).var(x).text(", ").var(y).text(close).text(" = ").var(whole)
            }
        }
    }
}
