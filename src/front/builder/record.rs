//! What a builder has been told, and its text.

use crate::error::Diagnostic;
use crate::front::shape::list;
use crate::front::zg::is_free_name;
use std::fmt::Write;
use std::panic::Location;

/// The most levels that are printed as one expression. Arrays fuse within one, but not across a `let`.
const MAX_HEIGHT: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operand {
    Real(f64),
    Int(i64),
    Bool(bool),
    /// A parameter or a size.
    Name(usize),
    /// A loop's index, a closure's parameter or a variable.
    Bound(usize),
    Node(usize),
    Block(usize),
    List(usize),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// It may be printed where it is used.
    Pure,
    /// It touches a variable, so it keeps its place in the order.
    Read,
    Statement,
}

struct Node {
    kind: Kind,
    form: &'static str,
    operands: Vec<Operand>,
    block: usize,
    location: &'static Location<'static>,
}

#[derive(Default)]
struct Block {
    nodes: Vec<usize>,
    result: Option<Operand>,
    touches_variables: bool,
}

struct Parameter {
    name: Operand,
    data: bool,
    element: &'static str,
    dims: Vec<Operand>,
}

pub struct Record {
    names: Vec<String>,
    parameters: Vec<Parameter>,
    nodes: Vec<Node>,
    /// The first is the function's body.
    blocks: Vec<Block>,
    lists: Vec<Vec<Operand>>,
    bound: usize,
    open: usize,
    mistake: Option<String>,
}

impl Default for Record {
    fn default() -> Self {
        let (names, parameters, nodes, lists) = Default::default();
        Self { names, parameters, nodes, lists, blocks: vec![Block::default()], bound: 0, open: 0, mistake: None }
    }
}

impl Record {
    pub fn refuse(&mut self, mistake: String) {
        self.mistake.get_or_insert(mistake);
    }

    pub fn name(&mut self, name: &str) -> Operand {
        if !is_free_name(name) || name.starts_with('_') {
            let rule = "a name starts with a letter, goes on with letters, digits and `_`, and is not built in";
            self.refuse(format!("{name:?} cannot be a name: {rule}"));
        }
        self.names.push(name.into());
        Operand::Name(self.names.len() - 1)
    }

    pub fn parameter(&mut self, name: &str, element: &'static str, dims: &[Operand]) -> Operand {
        let name = self.name(name);
        self.parameters.push(Parameter { name, data: false, element, dims: dims.to_vec() });
        name
    }

    pub fn mark_data(&mut self, name: Operand) {
        match self.parameters.iter_mut().rfind(|parameter| parameter.name == name) {
            Some(parameter) => parameter.data = true,
            None => self.refuse("only a parameter can be marked as data".into()),
        }
    }

    pub fn bound(&mut self) -> Operand {
        self.bound += 1;
        Operand::Bound(self.bound)
    }

    pub fn list(&mut self, items: Vec<Operand>) -> Operand {
        self.lists.push(items);
        Operand::List(self.lists.len() - 1)
    }

    pub fn push(
        &mut self,
        kind: Kind,
        form: &'static str,
        operands: Vec<Operand>,
        location: &'static Location,
    ) -> Operand {
        let touches =
            |operand: &Operand| matches!(*operand, Operand::Block(inner) if self.blocks[inner].touches_variables);
        let kind = if kind == Kind::Pure && operands.iter().any(touches) { Kind::Read } else { kind };
        self.blocks[self.open].touches_variables |= kind != Kind::Pure;
        self.blocks[self.open].nodes.push(self.nodes.len());
        self.nodes.push(Node { kind, form, operands, block: self.open, location });
        Operand::Node(self.nodes.len() - 1)
    }

    /// Starts a block, and gives the one to go back to.
    pub fn open(&mut self) -> usize {
        self.blocks.push(Block::default());
        std::mem::replace(&mut self.open, self.blocks.len() - 1)
    }

    pub fn close(&mut self, outer: usize, result: Option<Operand>) -> Operand {
        self.blocks[self.open].result = result;
        Operand::Block(std::mem::replace(&mut self.open, outer))
    }

    pub fn text(&self, result: Operand, dims: &[Operand]) -> Result<String, Diagnostic> {
        if let Some(mistake) = &self.mistake {
            return Err(Diagnostic::new(mistake));
        }
        let mut printer = Printer { record: self, in_place: self.in_place(result), out: "fn main(".into() };
        for parameter in &self.parameters {
            printer.out += if parameter.data { "\n    data " } else { "\n    " };
            printer.operand(parameter.name);
            printer.out += &format!(": {},", self.type_text(parameter.element, &parameter.dims)?);
        }
        printer.out += &format!("\n) -> {} ", self.type_text("real", dims)?);
        printer.block(0, Some(result));
        Ok(printer.out)
    }

    fn type_text(&self, element: &str, dims: &[Operand]) -> Result<String, Diagnostic> {
        let size = |dim: &Operand| match *dim {
            Operand::Name(name) => Ok(self.names[name].clone()),
            Operand::Int(size) => Ok(size.to_string()),
            _ => Err(Diagnostic::new("a dimension must be a size, an int parameter or a whole number")),
        };
        let sizes = dims.iter().map(size).collect::<Result<Vec<_>, _>>()?;
        Ok(if sizes.is_empty() { element.into() } else { format!("{element}[{}]", list(sizes)) })
    }

    /// Which nodes are printed where they are used: the pure and shallow ones with one use, in their own block.
    fn in_place(&self, result: Operand) -> Vec<bool> {
        let mut uses = vec![0usize; self.nodes.len()];
        let results = self.blocks.iter().enumerate().filter_map(|(index, block)| Some((block.result?, index)));
        let operands = self.nodes.iter().flat_map(|node| self.flat(&node.operands).map(|used| (used, node.block)));
        for (used, block) in operands.chain(results).chain([(result, 0)]) {
            if let Operand::Node(used) = used {
                uses[used] += if self.nodes[used].block == block { 1 } else { 2 };
            }
        }
        let mut heights = vec![0; self.nodes.len()];
        for (index, node) in self.nodes.iter().enumerate() {
            let height = |operand| match operand {
                Operand::Node(used) => heights[used],
                Operand::Block(_) => MAX_HEIGHT / 2,
                _ => 0,
            };
            let height = 1 + self.flat(&node.operands).map(height).max().unwrap_or(0);
            heights[index] =
                if node.kind == Kind::Pure && uses[index] == 1 && height < MAX_HEIGHT { height } else { 0 };
        }
        heights.into_iter().map(|height| height > 0).collect()
    }

    /// The operands, with each list replaced by its items.
    fn flat<'r>(&'r self, operands: &'r [Operand]) -> impl Iterator<Item = Operand> {
        let items = |operand: &'r Operand| match *operand {
            Operand::List(list) => &self.lists[list][..],
            _ => std::slice::from_ref(operand),
        };
        operands.iter().flat_map(items).copied()
    }
}

struct Printer<'r> {
    record: &'r Record,
    in_place: Vec<bool>,
    out: String,
}

impl Printer<'_> {
    fn block(&mut self, block: usize, result: Option<Operand>) {
        self.out += "{\n";
        for &index in &self.record.blocks[block].nodes {
            let node = &self.record.nodes[index];
            if !self.in_place[index] {
                if node.kind != Kind::Statement {
                    self.write(format_args!("let _{index} = "));
                }
                self.node(node);
                self.out += ";";
                self.end_line(node);
            }
        }
        if let Some(result) = result {
            self.operand(result);
            if let Operand::Node(index) = result {
                self.end_line(&self.record.nodes[index]);
            }
        }
        self.out += "}";
    }

    fn end_line(&mut self, node: &Node) {
        let file = node.location.file().replace(char::is_control, " ");
        self.write(format_args!(" # {file}:{}\n", node.location.line()));
    }

    fn node(&mut self, node: &Node) {
        for (position, piece) in node.form.split('$').enumerate() {
            self.out += piece;
            if let Some(&operand) = node.operands.get(position) {
                self.operand(operand);
            }
        }
    }

    fn operand(&mut self, operand: Operand) {
        let record = self.record;
        match operand {
            Operand::Real(value) if value.is_nan() => self.out += "(inf - inf)",
            Operand::Real(value) => self.write(format_args!("{value:?}")),
            Operand::Int(i64::MIN) => self.write(format_args!("({} - 1)", i64::MIN + 1)),
            Operand::Int(value) => self.write(format_args!("{value}")),
            Operand::Bool(value) => self.write(format_args!("{value}")),
            Operand::Name(name) => self.out += &record.names[name],
            Operand::Bound(number) => self.write(format_args!("_v{number}")),
            Operand::Node(index) if self.in_place[index] => self.node(&record.nodes[index]),
            Operand::Node(index) => self.write(format_args!("_{index}")),
            Operand::Block(block) => {
                stacker::maybe_grow(256 << 10, 4 << 20, || self.block(block, record.blocks[block].result));
            }
            Operand::List(list) => {
                for &item in &record.lists[list] {
                    self.operand(item);
                    self.out += ", ";
                }
            }
        }
    }

    fn write(&mut self, text: std::fmt::Arguments) {
        self.out.write_fmt(text).expect("a string takes any text");
    }
}
