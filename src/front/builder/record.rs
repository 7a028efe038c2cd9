//! What a builder has been told.

use crate::array::Pointwise;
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
    Step(usize),
    Block(usize),
    /// A piece of syntax that is no value, such as a slice, and so stands wherever it is used.
    Part(usize),
}

/// A construct of the language. Each comment lists its operands.
#[derive(Clone, Debug, PartialEq)]
pub enum Construct {
    /// The arguments.
    Call(String),
    /// The function, then the arguments.
    Apply,
    /// The name of a constant or a function.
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
    /// The parameters, then the body.
    Closure,
    /// The condition, and one arm or two.
    If,
    /// The condition and the body.
    While,
    /// The name and the value.
    Var,
    /// The names, then the tuple.
    Unpack,
    /// The variable, the subscripts, then the value. With its symbol.
    Assign(&'static str, Option<Pointwise>),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Effect {
    /// It may stand where it is used.
    Pure,
    /// It touches a variable, so it keeps its place in the order.
    Read,
    Statement,
}

pub struct Phrase {
    pub construct: Construct,
    pub operands: Vec<Operand>,
}

pub struct Step {
    pub effect: Effect,
    pub phrase: Phrase,
    block: usize,
    pub location: &'static Location<'static>,
}

#[derive(Default)]
pub struct Block {
    pub steps: Vec<usize>,
    pub result: Option<Operand>,
    touches_variables: bool,
}

/// A type, whose dimensions are operands.
#[derive(Clone, Debug)]
pub enum Written {
    Tensor(Element, Vec<Operand>),
    Tuple(Vec<Written>),
    Function(Vec<Written>, Box<Written>),
}

pub struct Parameter {
    pub name: Operand,
    pub data: bool,
    pub ty: Written,
}

pub struct Name {
    pub text: String,
    /// The item that has it as a parameter. A size belongs to each that uses it.
    pub owner: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Keyword {
    Function,
    Derivative,
    Constant,
}

/// What stands at the top of a program.
pub struct Item {
    pub keyword: Keyword,
    pub name: String,
    pub parameters: Vec<Parameter>,
    pub block: usize,
    /// Of a function or a rule. That of `main` is given when the program is built.
    pub result: Option<Written>,
}

impl Item {
    pub fn new(keyword: Keyword, name: &str) -> Self {
        Self { keyword, name: name.into(), parameters: Vec::new(), block: 0, result: None }
    }
}

pub struct Record {
    pub imports: Vec<String>,
    pub names: Vec<Name>,
    /// The first is `main`.
    pub items: Vec<Item>,
    pub steps: Vec<Step>,
    /// The first is the body of `main`.
    pub blocks: Vec<Block>,
    pub parts: Vec<Phrase>,
    bound: usize,
    open: Open,
    pub mistake: Option<String>,
}

/// The item and the block that are being built.
#[derive(Clone, Copy, Default)]
pub struct Open {
    item: usize,
    block: usize,
}

impl Default for Record {
    fn default() -> Self {
        let (imports, names, steps, parts, mistake, open) = Default::default();
        let (items, blocks) = (vec![Item::new(Keyword::Function, "main")], vec![Block::default()]);
        Self { imports, names, items, steps, blocks, parts, bound: 0, open, mistake }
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

    pub fn size(&mut self, name: &str) -> Operand {
        self.name(name, None)
    }

    pub fn parameter(&mut self, name: &str, ty: Written) -> Operand {
        if self.items[self.open.item].keyword == Keyword::Constant {
            self.refuse(format!("a constant has no parameters, but one is declared in it: {name:?}"));
        }
        let name = self.name(name, Some(self.open.item));
        self.items[self.open.item].parameters.push(Parameter { name, data: false, ty });
        name
    }

    fn name(&mut self, text: &str, owner: Option<usize>) -> Operand {
        self.check_name(text);
        self.names.push(Name { text: text.into(), owner });
        Operand::Name(self.names.len() - 1)
    }

    pub fn mark_data(&mut self, name: Operand) {
        let mut parameters = self.items.iter_mut().flat_map(|item| &mut item.parameters);
        match parameters.rfind(|parameter| parameter.name == name) {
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

    pub fn push(&mut self, effect: Effect, phrase: Phrase, location: &'static Location) -> Operand {
        let effect =
            if effect == Effect::Pure && self.touches_variables(&phrase.operands) { Effect::Read } else { effect };
        self.blocks[self.open.block].touches_variables |= effect != Effect::Pure;
        self.blocks[self.open.block].steps.push(self.steps.len());
        self.steps.push(Step { effect, phrase, block: self.open.block, location });
        Operand::Step(self.steps.len() - 1)
    }

    /// Starts a block, and gives what to go back to.
    pub fn open(&mut self) -> Open {
        self.blocks.push(Block::default());
        let inner = Open { block: self.blocks.len() - 1, ..self.open };
        std::mem::replace(&mut self.open, inner)
    }

    pub fn close(&mut self, outer: Open, result: Option<Operand>) -> Operand {
        self.blocks[self.open.block].touches_variables |= self.touches_variables(result.as_slice());
        self.blocks[self.open.block].result = result;
        Operand::Block(std::mem::replace(&mut self.open, outer).block)
    }

    /// Starts an item and its block, and gives what to go back to.
    pub fn enter(&mut self, item: Item) -> Open {
        self.check_name(&item.name);
        let outer = self.open();
        self.open.item = self.items.len();
        self.items.push(Item { block: self.open.block, ..item });
        outer
    }

    pub fn leave(&mut self, outer: Open, result: Operand, ty: Option<Written>) {
        self.items[self.open.item].result = ty;
        self.close(outer, Some(result));
    }

    /// Which steps stand where they are used: the pure and shallow ones with one use, in their own block.
    pub fn in_place(&self, result: Operand) -> Vec<bool> {
        let mut uses = vec![0usize; self.steps.len()];
        let results = self.blocks.iter().enumerate().map(|(index, block)| (block.result.as_slice(), index));
        let operands = self.steps.iter().map(|step| (&step.phrase.operands[..], step.block));
        let lists = operands.chain(results).chain([(std::slice::from_ref(&result), 0)]);
        for (used, block) in lists.flat_map(|(list, block)| self.flat(list).into_iter().map(move |used| (used, block)))
        {
            if let Operand::Step(used) = used {
                uses[used] += if self.steps[used].block == block { 1 } else { 2 };
            }
        }
        let mut heights = vec![0; self.steps.len()];
        for (index, step) in self.steps.iter().enumerate() {
            let height = |operand| match operand {
                Operand::Step(used) => heights[used],
                Operand::Block(_) => MAX_HEIGHT / 2,
                _ => 0,
            };
            let height = 1 + self.flat(&step.phrase.operands).into_iter().map(height).max().unwrap_or(0);
            heights[index] =
                if step.effect == Effect::Pure && uses[index] == 1 && height < MAX_HEIGHT { height } else { 0 };
        }
        heights.into_iter().map(|height| height > 0).collect()
    }

    /// Whether a block among the operands does.
    fn touches_variables(&self, operands: &[Operand]) -> bool {
        let touches = |operand| matches!(operand, Operand::Block(inner) if self.blocks[inner].touches_variables);
        self.flat(operands).into_iter().any(touches)
    }

    /// The operands, in no order, with those of each part in its place.
    fn flat(&self, operands: &[Operand]) -> Vec<Operand> {
        let (mut flat, mut pending) = (Vec::new(), operands.to_vec());
        while let Some(operand) = pending.pop() {
            match operand {
                Operand::Part(part) => pending.extend(&self.parts[part].operands),
                _ => flat.push(operand),
            }
        }
        flat
    }
}
