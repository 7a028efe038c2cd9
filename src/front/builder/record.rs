//! What a builder has been told.

use crate::front::zg::ast::{Element, Operator};
use crate::front::zg::is_name;
use crate::term::Comparison;
use std::panic::Location;

/// The most levels that make one expression. Arrays fuse within one, but not across a `let`.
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
    /// A piece of syntax that is no value, such as a slice, and so stands wherever it is used.
    Part(usize),
}

/// A construct of the language. Each comment lists its operands.
#[derive(Clone, Debug, PartialEq)]
pub enum Form {
    /// The arguments.
    Call(String),
    /// The name of a built-in or an imported constant.
    Global(String),
    /// Left and right, as for the next two. Each has its symbol.
    Arithmetic(&'static str, Operator),
    /// With whether its operands change places.
    Compare(&'static str, Comparison, bool),
    /// With the value that decides it.
    Logic(&'static str, bool),
    Neg,
    Not,
    /// A variable.
    Get,
    /// The array, then the subscripts.
    Index,
    /// A start and an end, or neither.
    Slice,
    /// A slice or the end of a range, then the step.
    Step,
    Array,
    Tuple,
    /// The index, the start, the end and the body, as for the next two.
    Comprehension,
    Generator,
    For,
    /// The parameter and the body.
    Closure,
    /// The condition, and one arm or two.
    If,
    /// The condition and the body.
    While,
    /// The name and the value.
    Var,
    /// The names, then the tuple.
    Unpack,
    /// The variable, the subscripts, then the value.
    Assign {
        adds: bool,
    },
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// It may stand where it is used.
    Pure,
    /// It touches a variable, so it keeps its place in the order.
    Read,
    Statement,
}

pub struct Phrase {
    pub form: Form,
    pub operands: Vec<Operand>,
}

pub struct Node {
    pub kind: Kind,
    pub phrase: Phrase,
    block: usize,
    pub location: &'static Location<'static>,
}

#[derive(Default)]
pub struct Block {
    pub nodes: Vec<usize>,
    pub result: Option<Operand>,
    touches_variables: bool,
}

pub struct Parameter {
    pub name: Operand,
    pub data: bool,
    pub element: Element,
    pub dims: Vec<Operand>,
}

pub struct Record {
    pub imports: Vec<String>,
    pub names: Vec<String>,
    pub parameters: Vec<Parameter>,
    pub nodes: Vec<Node>,
    /// The first is the function's body.
    pub blocks: Vec<Block>,
    pub parts: Vec<Phrase>,
    bound: usize,
    open: usize,
    pub mistake: Option<String>,
}

impl Default for Record {
    fn default() -> Self {
        let (imports, names, parameters, nodes, parts, mistake) = Default::default();
        Self { imports, names, parameters, nodes, parts, mistake, blocks: vec![Block::default()], bound: 0, open: 0 }
    }
}

impl Record {
    pub fn refuse(&mut self, mistake: String) {
        self.mistake.get_or_insert(mistake);
    }

    /// Names that start with `_` are kept for the builder's own.
    pub fn check_name(&mut self, name: &str) {
        if !is_name(name) || name.starts_with('_') {
            let rule = "a name starts with a letter, goes on with letters, digits and `_`, and is no keyword";
            self.refuse(format!("{name:?} cannot be a name: {rule}"));
        }
    }

    pub fn name(&mut self, name: &str) -> Operand {
        self.check_name(name);
        self.names.push(name.into());
        Operand::Name(self.names.len() - 1)
    }

    pub fn parameter(&mut self, name: &str, element: Element, dims: &[Operand]) -> Operand {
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

    pub fn part(&mut self, phrase: Phrase) -> Operand {
        self.parts.push(phrase);
        Operand::Part(self.parts.len() - 1)
    }

    pub fn push(&mut self, kind: Kind, phrase: Phrase, location: &'static Location) -> Operand {
        let touches = |operand| matches!(operand, Operand::Block(inner) if self.blocks[inner].touches_variables);
        let kind = if kind == Kind::Pure && self.flat(&phrase).into_iter().any(touches) { Kind::Read } else { kind };
        self.blocks[self.open].touches_variables |= kind != Kind::Pure;
        self.blocks[self.open].nodes.push(self.nodes.len());
        self.nodes.push(Node { kind, phrase, block: self.open, location });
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

    /// Which nodes stand where they are used: the pure and shallow ones with one use, in their own block.
    pub fn in_place(&self, result: Operand) -> Vec<bool> {
        let mut uses = vec![0usize; self.nodes.len()];
        let results = self.blocks.iter().enumerate().filter_map(|(index, block)| Some((block.result?, index)));
        let operands =
            self.nodes.iter().flat_map(|node| self.flat(&node.phrase).into_iter().map(|used| (used, node.block)));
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
            let height = 1 + self.flat(&node.phrase).into_iter().map(height).max().unwrap_or(0);
            heights[index] =
                if node.kind == Kind::Pure && uses[index] == 1 && height < MAX_HEIGHT { height } else { 0 };
        }
        heights.into_iter().map(|height| height > 0).collect()
    }

    /// The operands, in no order, with those of each part in its place.
    fn flat(&self, phrase: &Phrase) -> Vec<Operand> {
        let (mut flat, mut pending) = (Vec::new(), phrase.operands.clone());
        while let Some(operand) = pending.pop() {
            match operand {
                Operand::Part(part) => pending.extend(&self.parts[part].operands),
                _ => flat.push(operand),
            }
        }
        flat
    }
}
