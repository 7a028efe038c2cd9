//! The array IR: shapes, element types, strided views, broadcasts and fusion, above the term.
//!
//! ```text
//! array ::= view(buffer, layout)      stored elements, at `offset + Σ strides[k] * index[k]`
//!         | positions(layout)         those positions themselves, as ints
//!         | fill(scalar)
//!         | map(operation, operands)  element by element, on scalars and on arrays of its own shape
//!         | rows(code, row)           a comprehension
//!         | items(values)             a literal
//! ```
//!
//! Making an array emits nothing. A slice, a transpose or a broadcast changes only the layouts at the leaves of its
//! operand, and loops are emitted where an array is stored or reduced: a whole expression is then one loop nest.
//!
//! A complex value is a pair, of its real and its imaginary parts. The front end has checked types and ranks, and the
//! IR checks sizes. It knows nothing of names or calls.

mod arrange;
mod assign;
mod blocks;
mod complex;
#[cfg_attr(not(feature = "python"), allow(dead_code, reason = "a tracer needs more of it than `.zg` does"))]
pub mod fuse;
#[cfg_attr(not(feature = "python"), allow(dead_code, unused_imports, reason = "likewise"))]
pub mod graph;
mod layout;
mod map;
mod operation;
mod pointwise;
mod product;
mod scalar;
pub mod shape;
mod statics;
mod store;
mod subscript;
mod value;
mod vector;

pub use layout::{Layout, View};
pub use map::broadcast_dims;
pub use pointwise::{Pointwise, Reduction};
pub use scalar::EMPTY_SUM;
pub use shape::{Shape, element_count};
pub use subscript::Subscript;
pub use value::{Callee, Elements, Value};

use crate::ad::rule::Orders;
use crate::error::{Diagnostic, Span};
use crate::term::{Arena, Atom, Block, Emitter, Op, Reduce, Var, Write};
use statics::Statics;

pub type Result<T> = std::result::Result<T, Diagnostic>;

/// Loops and branches inside one another once calls are inlined. Every later pass recurses this deep.
const MAX_BLOCK_DEPTH: usize = 256;
/// Elements of one array.
const MAX_ELEMENTS: usize = 1 << 36;

/// Builds arrays, and emits the term that computes them.
pub struct Ir<'a> {
    pub arena: &'a Arena,
    pub emitter: Emitter<'a>,
    pub statics: Statics,
    /// The derivatives that will be taken of the code at hand.
    pub orders: Orders,
    /// Whether the code at hand is sure to run, so that a check that must fail is an error now.
    certain: bool,
    /// That same fact, for each block around the code at hand.
    outer_blocks: Vec<bool>,
    /// Whether an arm of a `where` is being built. Storing one of its operands would compute elements that do not count.
    pub is_in_arm: bool,
    /// Whether what is emitted keeps the place in the source that was last set.
    pub keeps_place: bool,
    /// For each block of statements around the code at hand.
    deferred: Vec<fuse::Deferred<'a>>,
}

impl<'a> Ir<'a> {
    pub fn new(arena: &'a Arena) -> Self {
        Self {
            arena,
            emitter: Emitter::new(arena),
            statics: Statics::default(),
            orders: Orders::NONE,
            certain: true,
            outer_blocks: Vec::new(),
            is_in_arm: false,
            keeps_place: false,
            deferred: Vec::new(),
        }
    }

    pub fn block_depth(&self) -> usize {
        self.outer_blocks.len()
    }

    /// Starts a block, which `runs` if it is sure to when its parent does.
    pub fn open_block(&mut self, runs: bool) -> Result<()> {
        if self.block_depth() == MAX_BLOCK_DEPTH {
            let limit = format!("the limit is {MAX_BLOCK_DEPTH} levels, once calls are inlined");
            let error = self.error(format!("loops and branches are nested too deeply: {limit}"));
            return Err(error.help("a recursion must end by static ints; use `while` where the data decides"));
        }
        self.outer_blocks.push(self.certain);
        self.certain &= runs;
        self.emitter.open();
        Ok(())
    }

    /// Ends a block, which has neither parameters nor results as yet.
    pub fn close_block(&mut self) -> Block<'a> {
        self.certain = self.outer_blocks.pop().expect("a block is open");
        self.emitter.close(&[], &[])
    }

    pub fn complete(&self, code: Block<'a>, params: &[Var], results: &[Atom]) -> Block<'a> {
        Block { params: self.arena.slice(params), results: self.arena.slice(results), ..code }
    }

    pub fn splice(&mut self, code: Block<'a>) {
        code.bindings.iter().for_each(|&binding| self.emitter.push(binding));
    }

    /// A parallel loop over `0..len`, with one of `reductions` for each result of its body.
    pub fn parallel(
        &mut self,
        len: usize,
        reductions: &[Reduce],
        body: impl FnOnce(&mut Self, Atom) -> Vec<Atom>,
    ) -> Vec<Atom> {
        let (start, end) = (Atom::Int(0), Atom::Int(len as i64));
        let index = self.emitter.index(start, end);
        let body = self.uncertain(&[index], |this| body(this, index.into()));
        self.emitter.parallel(start, end, body, reductions)
    }

    /// A sequential loop over `0..len`. Its body takes the index and the state, and gives the next state.
    pub fn sequential(
        &mut self,
        len: usize,
        initial: &[Atom],
        body: impl FnOnce(&mut Self, Atom, &[Atom]) -> Vec<Atom>,
    ) -> Vec<Atom> {
        let (start, end) = (Atom::Int(0), Atom::Int(len as i64));
        let mut params = vec![self.emitter.index(start, end)];
        params.extend(initial.iter().map(|&atom| self.arena.var_like(atom)));
        let atoms: Vec<Atom> = params.iter().map(|&param| param.into()).collect();
        let body = self.uncertain(&params, |this| body(this, atoms[0], &atoms[1..]));
        self.emitter.bind(initial, Op::For { reversed: false }, &[&[start, end], initial].concat(), &[body])
    }

    /// An `if`. `arm` is called with each value of the condition, and gives that arm's results.
    pub fn branch(&mut self, condition: Atom, mut arm: impl FnMut(&mut Self, bool) -> Vec<Atom>) -> Vec<Atom> {
        let arms = [true, false].map(|taken| self.uncertain(&[], |this| arm(this, taken)));
        self.emitter.bind(arms[0].results, Op::If, &[condition], &arms)
    }

    /// The value of an `if`, from the code and the value of each arm. The two values have one shape.
    ///
    /// A block returns scalars alone, so both arms write their arrays into buffers made before it.
    pub fn join(&mut self, condition: Atom, arms: [(Block<'a>, Value<'a>); 2]) -> Value<'a> {
        let shape = arms[0].1.shape(self.arena);
        let arrays = shape.leaves().into_iter().filter(|(_, dims)| !dims.is_empty());
        let buffers: Vec<View> = arrays.map(|(element, dims)| self.allocate(element, dims).0).collect();
        let results = arms.each_ref().map(|(_, value)| value.scalars().collect::<Vec<_>>());
        let differs: Vec<bool> = results[0].iter().zip(&results[1]).map(|(a, b)| a != b).collect();
        let blocks = [0, 1].map(|side| {
            self.emitter.open();
            self.splice(arms[side].0);
            let arrays = arms[side].1.leaves().into_iter().filter(|leaf| !leaf.dims().is_empty());
            arrays.zip(&buffers).for_each(|(array, buffer)| self.write(Write::Init, buffer, array));
            let varying = results[side].iter().zip(&differs).filter(|pair| *pair.1).map(|pair| *pair.0);
            self.emitter.close(&[], &varying.collect::<Vec<_>>())
        });
        let mut outs = self.emitter.bind(blocks[0].results, Op::If, &[condition], &blocks).into_iter();
        let joined = results[0].iter().zip(differs);
        let mut scalars = joined.filter_map(|(&same, differs)| if differs { outs.next() } else { Some(same) });
        let mut buffers = buffers.into_iter().map(|view| view.buffer.into());
        let leaves = shape.leaves().into_iter();
        Value::assemble(
            &shape,
            &mut leaves.filter_map(|(_, dims)| if dims.is_empty() { scalars.next() } else { buffers.next() }),
        )
    }

    /// Emits a sequential loop, unless it computes ints from static ints alone: then they are static too.
    pub fn repeat(&mut self, like: &[Atom], op: Op<'a>, args: &[Atom], body: Block<'a>) -> Vec<Atom> {
        self.statics.run(op, args, &[body]).unwrap_or_else(|| self.emitter.bind(like, op, args, &[body]))
    }

    /// A block that may not run, so that no check in it fails before the program does.
    fn uncertain(&mut self, params: &[Var], results: impl FnOnce(&mut Self) -> Vec<Atom>) -> Block<'a> {
        let certain = std::mem::take(&mut self.certain);
        self.emitter.open();
        let results = results(self);
        self.certain = certain;
        self.emitter.close(params, &results)
    }

    /// Emits arithmetic whose weight another binding carries.
    fn weightless<T>(&mut self, build: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.emitter.origin.weightless, true);
        let built = build(self);
        self.emitter.origin.weightless = outer;
        built
    }

    /// Sets the place in the source of what is emitted next.
    pub fn at(&mut self, span: Span) {
        if !self.keeps_place {
            self.emitter.origin.span = span;
        }
    }

    pub fn span(&self) -> Span {
        self.emitter.origin.span
    }

    pub fn error(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(message).at(self.span())
    }
}

/// A size of 0 counts as 1, so that no stride overflows either.
pub fn limit_elements(dims: &[usize], span: Span) -> Result<()> {
    if dims.iter().fold(1usize, |count, &dim| count.saturating_mul(dim.max(1))) <= MAX_ELEMENTS {
        return Ok(());
    }
    let limit = format!("the limit is {MAX_ELEMENTS} elements");
    Err(Diagnostic::new(format!("an array of size [{}] is too large: {limit}", shape::list(dims))).at(span))
}
