//! Makes the syntax tree of what a builder has recorded, and beside it a listing for messages to quote.

use super::record::{self, Form, Node, Operand, Phrase, Record};
use crate::error::{Diagnostic, Span};
use crate::front::zg::ast::*;
use crate::front::zg::builtin::Pointwise;
use crate::front::zg::limits::{MAX_RANK, with_stack};

type Result<T> = std::result::Result<T, Diagnostic>;

/// The most operations in the expression of a size, in which nothing is shared.
const MAX_SIZE_OPERATIONS: usize = 256;

/// The tree of a `main` that gives `result`, with these dimensions; and the quoted path of each import.
pub fn tree(record: &Record, result: Operand, dims: &[Operand]) -> Result<(Tree, Vec<Span>)> {
    if let Some(mistake) = &record.mistake {
        return Err(Diagnostic::new(mistake));
    }
    let tree = Tree { files: vec![File::default()], ..Tree::default() };
    let mut writer = Writer { record, in_place: record.in_place(result), size_operations: None, tree };
    let imports = record.imports.iter().map(|path| writer.import(path)).collect();
    let main = writer.main(result, dims)?;
    writer.tree.functions.push(main);
    Ok((writer.tree, imports))
}

struct Writer<'r> {
    record: &'r Record,
    in_place: Vec<bool>,
    /// Counted while a size is being written. It comes before the body, so all of it stands in place.
    size_operations: Option<usize>,
    tree: Tree,
}

impl<'r> Writer<'r> {
    fn import(&mut self, path: &str) -> Span {
        self.text("import ");
        let quoted = self.text(&format!("\"{path}\""));
        self.text(";\n");
        quoted
    }

    fn main(&mut self, result: Operand, dims: &[Operand]) -> Result<Definition> {
        self.text("fn ");
        let (name, mut params) = (self.text("main"), Vec::new());
        self.text("(");
        for parameter in &self.record.parameters {
            self.text(if parameter.data { "\n    data " } else { "\n    " });
            let name = self.name(parameter.name);
            self.text(": ");
            params.push(Param { name, data: parameter.data, ty: self.type_expr(parameter.element, &parameter.dims)? });
            self.text(",");
        }
        self.text("\n) -> ");
        let ty = self.type_expr(Element::Real, dims)?;
        self.text(" ");
        Ok(Definition { name, params, result: ty, body: self.block(0, Some(result))? })
    }

    fn type_expr(&mut self, element: Element, dims: &[Operand]) -> Result<TypeExpr> {
        if dims.len() > MAX_RANK {
            return Err(Diagnostic::new(format!("an array has {MAX_RANK} dimensions at most")));
        }
        let start = self.text(element.name());
        self.size_operations = Some(0);
        let sizes = if dims.is_empty() { Vec::new() } else { self.list("[", dims, "]", Self::value)? };
        self.size_operations = None;
        Ok(TypeExpr { kind: TypeKind::Tensor(element, sizes), span: self.since(start) })
    }

    fn block(&mut self, block: usize, result: Option<Operand>) -> Result<Id> {
        let (record, start, mut statements) = (self.record, self.text("{\n"), Vec::new());
        for &index in &record.blocks[block].nodes {
            let node = &record.nodes[index];
            if !self.in_place[index] {
                statements.push(match node.kind {
                    record::Kind::Statement => self.phrase(&node.phrase)?,
                    _ => self.named(index)?,
                });
                self.text(";");
                self.end_line(node);
            }
        }
        let tail = result.map(|result| self.value(result)).transpose()?;
        if let Some(Operand::Node(index)) = result {
            self.end_line(&record.nodes[index]);
        }
        self.text("}");
        Ok(self.push(Kind::Block(statements, tail), start))
    }

    fn named(&mut self, node: usize) -> Result<Id> {
        let start = self.text("let ");
        let binder = Box::new(Binder { pattern: Pattern::Name(self.name(Operand::Node(node))), ty: None });
        self.text(" = ");
        let value = self.phrase(&self.record.nodes[node].phrase)?;
        Ok(self.push(Kind::Let { mutable: false, binder, value }, start))
    }

    fn end_line(&mut self, node: &Node) {
        let file = node.location.file().replace(char::is_control, " ");
        self.text(&format!(" # {file}:{}\n", node.location.line()));
    }

    fn value(&mut self, operand: Operand) -> Result<Id> {
        let record = self.record;
        let (kind, span) = match operand {
            Operand::Real(value) => (Kind::Real(value), self.text(&format!("{value:?}"))),
            Operand::Int(value) => (Kind::Int(value), self.text(&value.to_string())),
            Operand::Bool(value) => return self.global(&value.to_string()),
            Operand::Node(index) if self.in_place[index] || self.size_operations.is_some() => {
                self.count_in_size(&record.nodes[index])?;
                return self.phrase(&record.nodes[index].phrase);
            }
            Operand::Name(_) | Operand::Bound(_) | Operand::Node(_) => (Kind::Name, self.name(operand)),
            Operand::Block(block) => return with_stack(|| self.block(block, record.blocks[block].result)),
            Operand::Part(part) => return self.phrase(&record.parts[part]),
        };
        Ok(self.tree.push(kind, span))
    }

    fn count_in_size(&mut self, node: &Node) -> Result<()> {
        let Some(count) = &mut self.size_operations else { return Ok(()) };
        *count += 1;
        let is_arithmetic = matches!(node.phrase.form, Form::Arithmetic(..) | Form::Neg | Form::Global(_));
        if is_arithmetic && *count <= MAX_SIZE_OPERATIONS {
            return Ok(());
        }
        Err(Diagnostic::new("a dimension must be a size, an int parameter, a whole number or a short formula in them"))
    }

    fn name(&mut self, operand: Operand) -> Span {
        match operand {
            Operand::Name(name) => self.text(&self.record.names[name]),
            Operand::Bound(number) => self.text(&format!("_v{number}")),
            Operand::Node(index) => self.text(&format!("_{index}")),
            _ => unreachable!("nothing else has a name"),
        }
    }

    fn global(&mut self, name: &str) -> Result<Id> {
        if self.record.names.iter().any(|own| own == name) {
            return Err(Diagnostic::new(format!("{name:?} cannot be a name: the function also uses the built-in")));
        }
        let span = self.text(name);
        Ok(self.tree.push(Kind::Name, span))
    }

    fn phrase(&mut self, Phrase { form, operands }: &Phrase) -> Result<Id> {
        let start = self.text("");
        let kind = match (form, &operands[..]) {
            (Form::Global(name), _) => return self.global(name),
            (Form::Get, &[variable]) => return self.value(variable),
            (Form::Call(name), args) => Kind::Call(self.global(name)?, self.list("(", args, ")", Self::value)?),
            (&Form::Arithmetic(symbol, operator), _) => {
                let [first, operand] = self.infix(symbol, operands)?;
                Kind::Chain(first, vec![Link { operator, operand, span: self.since(start) }])
            }
            (&Form::Compare(symbol, comparison, swapped), _) => {
                Kind::Compare { comparison, swapped, operands: self.infix(symbol, operands)? }
            }
            (&Form::Logic(symbol, decisive), _) => {
                Kind::Logic { decisive, operands: self.infix(symbol, operands)?.into() }
            }
            (Form::Neg, _) => Kind::Neg(self.list("(-", operands, ")", Self::value)?[0]),
            (Form::Not, _) => Kind::Not(self.list("(not ", operands, ")", Self::value)?[0]),
            (Form::Index, [array, subscripts @ ..]) => {
                Kind::Index(self.value(*array)?, self.list("[", subscripts, "]", Self::subscript)?)
            }
            (Form::Array, items) => Kind::Array(self.list("[", items, "]", Self::value)?),
            (Form::Tuple, items @ [_, ..]) => Kind::Tuple(self.list("(", items, ")", Self::value)?),
            (Form::Comprehension, &[index, first, end, body]) => {
                let kind = Kind::Comprehension(self.after("[", body)?, self.clause(" for ", [index, first, end])?);
                self.text("]");
                kind
            }
            (Form::Generator, &[index, first, end, body]) => {
                Kind::Generator(self.value(body)?, vec![self.clause(" for ", [index, first, end])?])
            }
            (Form::For, &[index, first, end, body]) => {
                Kind::For(self.clause("for ", [index, first, end])?, self.after(" ", body)?)
            }
            (Form::Closure, &[parameter, body]) => {
                self.text("|");
                Kind::Closure(
                    vec![Binder { pattern: Pattern::Name(self.name(parameter)), ty: None }],
                    self.after("| ", body)?,
                )
            }
            (Form::If, [condition, then, otherwise @ ..]) => {
                let (condition, then) = (self.after("if ", *condition)?, self.after(" ", *then)?);
                Kind::If(condition, then, otherwise.first().map(|&arm| self.after(" else ", arm)).transpose()?)
            }
            (Form::While, &[condition, body]) => Kind::While(self.after("while ", condition)?, self.after(" ", body)?),
            (Form::Var | Form::Unpack, [names @ .., value]) => self.declaration(*form == Form::Var, names, *value)?,
            (&Form::Assign { adds }, [variable, subscripts @ .., value]) => {
                self.assignment(adds, *variable, subscripts, *value)?
            }
            (Form::Slice | Form::Step, _) => {
                return Err(Diagnostic::new(
                    "a slice stands only as a subscript, and `by` only on one or on a range's end",
                ));
            }
            _ => return Err(Diagnostic::new("a tuple needs one item at least")),
        };
        Ok(self.push(kind, start))
    }

    fn declaration(&mut self, mutable: bool, names: &[Operand], value: Operand) -> Result<Kind> {
        self.text(if mutable { "var " } else { "let " });
        let (start, name) = (self.text(""), |this: &mut Self, name| Ok(Pattern::Name(this.name(name))));
        let pattern = match mutable {
            true => name(self, names[0])?,
            false => Pattern::Tuple(self.list("(", names, ")", name)?, self.since(start)),
        };
        Ok(Kind::Let { mutable, binder: Box::new(Binder { pattern, ty: None }), value: self.after(" = ", value)? })
    }

    fn assignment(&mut self, adds: bool, variable: Operand, list: &[Operand], value: Operand) -> Result<Kind> {
        let (start, variable) = (self.text(""), self.value(variable)?);
        let subscripts = if list.is_empty() { Vec::new() } else { vec![self.list("[", list, "]", Self::subscript)?] };
        let (place, operator) = (self.since(start), adds.then_some(Pointwise::Add));
        let value = self.after(if adds { " += " } else { " = " }, value)?;
        Ok(Kind::Assign(Box::new(Assignment { variable, subscripts, place, operator, value, is_restated: false })))
    }

    fn clause(&mut self, keyword: &str, [index, start, end]: [Operand; 3]) -> Result<Clause> {
        self.text(keyword);
        let (name, (end, step)) = (self.name(index), self.without_step(end));
        Ok(Clause { name, start: self.after(" in ", start)?, end: self.after("..", end)?, step: self.step(step)? })
    }

    fn subscript(&mut self, operand: Operand) -> Result<Id> {
        let (open, (unstepped, step)) = (self.text(""), self.without_step(operand));
        let (start, end) = match self.part(unstepped, &Form::Slice) {
            Some([start, end]) => (Some(self.value(*start)?), Some(self.after("..", *end)?)),
            Some(_) => {
                self.text("..");
                (None, None)
            }
            None => return self.value(operand),
        };
        let kind = Kind::Slice { start, end, step: self.step(step)? };
        Ok(self.push(kind, open))
    }

    /// The operands of a part of this form.
    fn part(&self, operand: Operand, form: &Form) -> Option<&'r [Operand]> {
        let Operand::Part(part) = operand else { return None };
        Some(&self.record.parts[part]).filter(|part| part.form == *form).map(|part| &part.operands[..])
    }

    fn without_step(&self, operand: Operand) -> (Operand, Option<Operand>) {
        self.part(operand, &Form::Step).map_or((operand, None), |operands| (operands[0], Some(operands[1])))
    }

    fn step(&mut self, step: Option<Operand>) -> Result<Option<Id>> {
        step.map(|step| self.after(" by ", step)).transpose()
    }

    fn infix(&mut self, symbol: &str, operands: &[Operand]) -> Result<[Id; 2]> {
        let both = [self.after("(", operands[0])?, self.after(&format!(" {symbol} "), operands[1])?];
        self.text(")");
        Ok(both)
    }

    fn list<T>(
        &mut self,
        open: &str,
        items: &[Operand],
        close: &str,
        item: impl Fn(&mut Self, Operand) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.text(open);
        let mut written = Vec::new();
        for &each in items {
            self.text(if written.is_empty() { "" } else { ", " });
            written.push(item(self, each)?);
        }
        self.text(close);
        Ok(written)
    }

    fn after(&mut self, text: &str, operand: Operand) -> Result<Id> {
        self.text(text);
        self.value(operand)
    }

    fn text(&mut self, text: &str) -> Span {
        let start = self.tree.text.len() as u32;
        self.tree.text += text;
        Span { start, end: self.tree.text.len() as u32 }
    }

    fn since(&self, start: Span) -> Span {
        Span { start: start.start, end: self.tree.text.len() as u32 }
    }

    fn push(&mut self, kind: Kind, start: Span) -> Id {
        self.tree.push(kind, self.since(start))
    }
}
