//! Makes the syntax tree of what a builder has recorded, and beside it a listing for messages to quote.

use super::record::{Construct, Effect, Item, Keyword, Name, Operand, Phrase, Record, Step, Written};
use crate::error::{Diagnostic, Span};
use crate::front::zg::ast::*;
use crate::front::zg::builtin::Pointwise;
use crate::front::zg::limits::{MAX_RANK, with_stack};

type Result<T> = std::result::Result<T, Diagnostic>;

/// The most operations in the expression of a size, in which nothing is shared.
const MAX_SIZE_OPERATIONS: usize = 256;
const EMPTY_TUPLE: &str = "a tuple needs one item at least";

/// The tree of the program whose `main` gives `result`, of this type; and the quoted path of each import.
pub fn tree(record: &Record, result: Operand, ty: &Written) -> Result<(Tree, Vec<Span>)> {
    if let Some(mistake) = &record.mistake {
        return Err(Diagnostic::new(mistake));
    }
    let tree = Tree { files: vec![File::default()], ..Tree::default() };
    let mut writer = Writer { record, in_place: record.in_place(result), item: 0, size_operations: None, tree };
    let imports = record.imports.iter().map(|path| writer.import(path)).collect();
    writer.function(&record.items[0], result, ty)?;
    for (number, item) in record.items.iter().enumerate().skip(1) {
        writer.item = number;
        let Some(result) = record.blocks[item.block].result else {
            return Err(Diagnostic::new(format!("the program is built while {:?} still is", item.name)));
        };
        match &item.result {
            Some(ty) => writer.function(item, result, ty)?,
            None => writer.constant(item, result)?,
        }
    }
    Ok((writer.tree, imports))
}

struct Writer<'r> {
    record: &'r Record,
    in_place: Vec<bool>,
    /// The one that is being written.
    item: usize,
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

    fn function(&mut self, item: &Item, result: Operand, ty: &Written) -> Result<()> {
        self.text(if item.keyword == Keyword::Derivative { "derivative " } else { "fn " });
        let (name, mut params) = (self.text(&item.name), Vec::new());
        self.text("(");
        for parameter in &item.parameters {
            self.text(if parameter.data { "\n    data " } else { "\n    " });
            let name = self.name(parameter.name);
            self.text(": ");
            params.push(Param { name, data: parameter.data, ty: self.type_expr(&parameter.ty, 0)? });
            self.text(",");
        }
        self.text("\n) -> ");
        let ty = self.type_expr(ty, 0)?;
        self.text(" ");
        let definition = Definition { name, params, result: ty, body: self.block(item.block, Some(result))? };
        self.text("\n");
        let list = if item.keyword == Keyword::Derivative { &mut self.tree.rules } else { &mut self.tree.functions };
        list.push(definition);
        Ok(())
    }

    fn constant(&mut self, item: &Item, result: Operand) -> Result<()> {
        self.text("const ");
        let name = self.text(&item.name);
        self.text(" = ");
        let (binder, value) =
            (Binder { pattern: Pattern::Name(name), ty: None }, self.block(item.block, Some(result))?);
        self.text(";\n");
        self.tree.constants.push(Constant { name, binder, value });
        Ok(())
    }

    /// `depth` types are around it.
    fn type_expr(&mut self, ty: &Written, depth: usize) -> Result<TypeExpr> {
        let (start, inner) = (self.text(""), |this: &mut Self, ty| this.type_expr(ty, depth + 1));
        let kind = match ty {
            _ if depth > MAX_RANK => return Err(Diagnostic::new(format!("types nest {MAX_RANK} deep at most"))),
            Written::Tensor(_, dims) if dims.len() > MAX_RANK => {
                return Err(Diagnostic::new(format!("an array has {MAX_RANK} dimensions at most")));
            }
            Written::Tensor(element, dims) => {
                self.text(element.name());
                self.size_operations = Some(0);
                let sizes = if dims.is_empty() { Vec::new() } else { self.values("[", dims, "]")? };
                self.size_operations = None;
                TypeKind::Tensor(*element, sizes)
            }
            Written::Tuple(items) if items.is_empty() => return Err(Diagnostic::new(EMPTY_TUPLE)),
            Written::Tuple(items) => TypeKind::Tuple(self.list("(", items, ")", inner)?),
            Written::Function(params, result) => {
                TypeKind::Function(self.list("fn(", params, ") -> ", inner)?, Box::new(inner(self, result)?))
            }
        };
        Ok(TypeExpr { kind, span: self.since(start) })
    }

    fn block(&mut self, block: usize, result: Option<Operand>) -> Result<Id> {
        let (record, start, mut statements) = (self.record, self.text("{\n"), Vec::new());
        for &index in &record.blocks[block].steps {
            let step = &record.steps[index];
            if !self.in_place[index] {
                statements.push(match step.effect {
                    Effect::Statement => self.phrase(&step.phrase)?,
                    _ => self.named(index)?,
                });
                self.text(";");
                self.end_line(step);
            }
        }
        let tail = result.map(|result| self.value(result)).transpose()?;
        if let Some(Operand::Step(index)) = result {
            self.end_line(&record.steps[index]);
        }
        self.text("}");
        Ok(self.push(Kind::Block(statements, tail), start))
    }

    fn named(&mut self, step: usize) -> Result<Id> {
        let start = self.text("let ");
        let binder = Box::new(Binder { pattern: Pattern::Name(self.name(Operand::Step(step))), ty: None });
        self.text(" = ");
        let value = self.phrase(&self.record.steps[step].phrase)?;
        Ok(self.push(Kind::Let { mutable: false, binder, value }, start))
    }

    fn end_line(&mut self, step: &Step) {
        let file = step.location.file().replace(char::is_control, " ");
        self.text(&format!(" # {file}:{}\n", step.location.line()));
    }

    fn value(&mut self, operand: Operand) -> Result<Id> {
        let record = self.record;
        let (kind, span) = match operand {
            Operand::Real(value) => (Kind::Real(value), self.text(&format!("{value:?}"))),
            Operand::Int(value) => (Kind::Int(value), self.text(&value.to_string())),
            Operand::Bool(value) => return self.global(&value.to_string()),
            Operand::Step(index) if self.in_place[index] || self.size_operations.is_some() => {
                self.count_in_size(&record.steps[index])?;
                return self.phrase(&record.steps[index].phrase);
            }
            Operand::Name(name) if !self.sees(&record.names[name]) => {
                let (name, item) = (&record.names[name].text, &record.items[self.item].name);
                return Err(Diagnostic::new(format!(
                    "{item:?} uses {name:?}, which is a parameter of another function"
                )));
            }
            Operand::Name(_) | Operand::Bound(_) | Operand::Step(_) => (Kind::Name, self.name(operand)),
            Operand::Block(block) => return with_stack(|| self.block(block, record.blocks[block].result)),
            Operand::Part(part) => return self.phrase(&record.parts[part]),
        };
        Ok(self.tree.push(kind, span))
    }

    fn count_in_size(&mut self, step: &Step) -> Result<()> {
        let Some(count) = &mut self.size_operations else { return Ok(()) };
        *count += 1;
        let is_arithmetic =
            matches!(step.phrase.construct, Construct::Arithmetic(..) | Construct::Neg | Construct::Global(_));
        if is_arithmetic && *count <= MAX_SIZE_OPERATIONS {
            return Ok(());
        }
        Err(Diagnostic::new("a dimension must be a size, an int parameter, a whole number or a short formula in them"))
    }

    fn name(&mut self, operand: Operand) -> Span {
        match operand {
            Operand::Name(name) => self.text(&self.record.names[name].text),
            Operand::Bound(number) => self.text(&format!("_v{number}")),
            Operand::Step(index) => self.text(&format!("_{index}")),
            _ => unreachable!("nothing else has a name"),
        }
    }

    fn sees(&self, name: &Name) -> bool {
        name.owner.is_none_or(|owner| owner == self.item)
    }

    fn global(&mut self, name: &str) -> Result<Id> {
        if self.record.names.iter().any(|own| own.text == name && self.sees(own)) {
            return Err(Diagnostic::new(format!("{name:?} cannot be a name: the function also uses the global one")));
        }
        let span = self.text(name);
        Ok(self.tree.push(Kind::Name, span))
    }

    fn phrase(&mut self, Phrase { construct, operands }: &Phrase) -> Result<Id> {
        let start = self.text("");
        let kind = match (construct, &operands[..]) {
            (Construct::Global(name), _) => return self.global(name),
            (Construct::Get, &[variable]) => return self.value(variable),
            (Construct::Call(name), args) => Kind::Call(self.global(name)?, self.values("(", args, ")")?),
            (Construct::Apply, [callee, args @ ..]) => Kind::Call(self.value(*callee)?, self.values("(", args, ")")?),
            (&Construct::Arithmetic(symbol, operator), _) => {
                let [first, operand] = self.infix(symbol, operands)?;
                Kind::Chain(first, vec![Link { operator, operand, span: self.since(start) }])
            }
            (&Construct::Compare(symbol, comparison, swapped), _) => {
                Kind::Compare { comparison, swapped, operands: self.infix(symbol, operands)? }
            }
            (&Construct::Logic(symbol, decisive), _) => {
                Kind::Logic { decisive, operands: self.infix(symbol, operands)?.into() }
            }
            (Construct::Neg, _) => Kind::Neg(self.values("(-", operands, ")")?[0]),
            (Construct::Not, _) => Kind::Not(self.values("(not ", operands, ")")?[0]),
            (Construct::Index, [array, subscripts @ ..]) => {
                Kind::Index(self.value(*array)?, self.list("[", subscripts, "]", |this, &each| this.subscript(each))?)
            }
            (Construct::Array, items) => Kind::Array(self.values("[", items, "]")?),
            (Construct::Tuple, items @ [_, ..]) => Kind::Tuple(self.values("(", items, ")")?),
            (Construct::Comprehension, &[index, first, end, body]) => {
                let kind = Kind::Comprehension(self.after("[", body)?, self.clause(" for ", [index, first, end])?);
                self.text("]");
                kind
            }
            (Construct::Generator, _) => self.generator(operands)?,
            (Construct::For, &[index, first, end, body]) => {
                Kind::For(self.clause("for ", [index, first, end])?, self.after(" ", body)?)
            }
            (Construct::Closure, [parameters @ .., body]) => {
                let binder = |this: &mut Self, &name| Ok(Binder { pattern: Pattern::Name(this.name(name)), ty: None });
                Kind::Closure(self.list("|", parameters, "| ", binder)?, self.value(*body)?)
            }
            (Construct::If, [condition, then, otherwise @ ..]) => {
                let (condition, then) = (self.after("if ", *condition)?, self.after(" ", *then)?);
                Kind::If(condition, then, otherwise.first().map(|&arm| self.after(" else ", arm)).transpose()?)
            }
            (Construct::While, &[condition, body]) => {
                Kind::While(self.after("while ", condition)?, self.after(" ", body)?)
            }
            (Construct::Var | Construct::Unpack, [names @ .., value]) => {
                self.declaration(*construct == Construct::Var, names, *value)?
            }
            (&Construct::Assign(symbol, operator), [variable, subscripts @ .., value]) => {
                self.assignment((symbol, operator), *variable, subscripts, *value)?
            }
            (Construct::Slice | Construct::Step, _) => {
                return Err(Diagnostic::new(
                    "a slice stands only as a subscript, and `by` only on one or on a range's end",
                ));
            }
            _ => return Err(Diagnostic::new(EMPTY_TUPLE)),
        };
        Ok(self.push(kind, start))
    }

    /// A generator whose body is nothing but another has the clauses of both.
    fn generator(&mut self, operands: &[Operand]) -> Result<Kind> {
        let (record, mut levels) = (self.record, vec![operands]);
        while let Operand::Block(body) = levels[levels.len() - 1][3]
            && record.blocks[body].steps.iter().all(|&step| self.in_place[step])
            && let Some(inner) = record.blocks[body].result.and_then(|result| self.part(result, &Construct::Generator))
        {
            levels.push(inner);
        }
        let body = self.value(levels[levels.len() - 1][3])?;
        let clauses = levels.iter().map(|level| self.clause(" for ", [level[0], level[1], level[2]]));
        Ok(Kind::Generator(body, clauses.collect::<Result<_>>()?))
    }

    fn declaration(&mut self, mutable: bool, names: &[Operand], value: Operand) -> Result<Kind> {
        self.text(if mutable { "var " } else { "let " });
        let (start, name) = (self.text(""), |this: &mut Self, &name: &Operand| Ok(Pattern::Name(this.name(name))));
        let pattern = match mutable {
            true => name(self, &names[0])?,
            false => Pattern::Tuple(self.list("(", names, ")", name)?, self.since(start)),
        };
        Ok(Kind::Let { mutable, binder: Box::new(Binder { pattern, ty: None }), value: self.after(" = ", value)? })
    }

    fn assignment(
        &mut self,
        (symbol, operator): (&str, Option<Pointwise>),
        variable: Operand,
        list: &[Operand],
        value: Operand,
    ) -> Result<Kind> {
        let (start, variable) = (self.text(""), self.value(variable)?);
        let subscripts = if list.is_empty() {
            Vec::new()
        } else {
            vec![self.list("[", list, "]", |this, &each| this.subscript(each))?]
        };
        let place = self.since(start);
        let value = self.after(&format!(" {symbol} "), value)?;
        Ok(Kind::Assign(Box::new(Assignment { variable, subscripts, place, operator, value, is_restated: false })))
    }

    fn clause(&mut self, keyword: &str, [index, start, end]: [Operand; 3]) -> Result<Clause> {
        self.text(keyword);
        let (name, (end, step)) = (self.name(index), self.without_step(end));
        Ok(Clause { name, start: self.after(" in ", start)?, end: self.after("..", end)?, step: self.step(step)? })
    }

    fn subscript(&mut self, operand: Operand) -> Result<Id> {
        let (open, (unstepped, step)) = (self.text(""), self.without_step(operand));
        let (start, end) = match self.part(unstepped, &Construct::Slice) {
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

    /// The operands of a part of this construct.
    fn part(&self, operand: Operand, construct: &Construct) -> Option<&'r [Operand]> {
        let Operand::Part(part) = operand else { return None };
        Some(&self.record.parts[part]).filter(|part| part.construct == *construct).map(|part| &part.operands[..])
    }

    fn without_step(&self, operand: Operand) -> (Operand, Option<Operand>) {
        self.part(operand, &Construct::Step).map_or((operand, None), |operands| (operands[0], Some(operands[1])))
    }

    fn step(&mut self, step: Option<Operand>) -> Result<Option<Id>> {
        step.map(|step| self.after(" by ", step)).transpose()
    }

    fn infix(&mut self, symbol: &str, operands: &[Operand]) -> Result<[Id; 2]> {
        let both = [self.after("(", operands[0])?, self.after(&format!(" {symbol} "), operands[1])?];
        self.text(")");
        Ok(both)
    }

    fn values(&mut self, open: &str, items: &[Operand], close: &str) -> Result<Vec<Id>> {
        self.list(open, items, close, |this, &item| this.value(item))
    }

    fn list<'i, I, T>(
        &mut self,
        open: &str,
        items: &'i [I],
        close: &str,
        item: impl Fn(&mut Self, &'i I) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.text(open);
        let mut written = Vec::new();
        for each in items {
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
