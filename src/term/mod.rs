//! λLL^A terms, extended with arrays, stacks, calls and loops.
//!
//! ```text
//! block   ::= \params. binding* in results
//! binding ::= let outs = op args blocks
//! ```
//!
//! A term is in A-normal form and its binders are unique. Bindings are in evaluation order, so a pass is a loop over
//! them and recurses only into nested blocks. Tuples are flattened, and an array is a flat run of scalars that is
//! written in place.
//!
//! A *primal* term binds no map. A *mixed* block, `(!results, $f)`, has a linear map as its last result. The variables
//! that a map binds are tangents, and its bindings are `let&`s; it may read the primal variables in scope as factors,
//! indices and conditions. When the blocks of a call, a branch or a loop are mixed, so is the binding: its last
//! output is the map of the call, of the arm taken, or of all the iterations together (see [`Linear`]).

mod access;
mod affine;
mod arena;
mod batch;
mod check;
mod cost;
mod emit;
mod evaluate;
mod operands;
mod prim;
mod print;
mod range;
mod remarks;
mod table;
#[cfg(test)]
mod tests;
mod uses;

pub use access::{Accesses, IndexForm, Indexing, Row, Spread};
pub use affine::Affine;
pub use arena::Arena;
pub use batch::{batch, is_wide};
pub use check::check;
pub use emit::Emitter;
pub use evaluate::{Domain, Machine, Moment, Words, evaluate, room_for};
pub use prim::{Bitwise, Check, Comparison, Prim, Reduce};
pub use print::print;
pub use range::{Interval, Ranges};
pub use remarks::{Pullback, Remarks};
pub use table::{VarMap, VarSet};
pub use uses::{Effects, Footprint, needed_for};

use crate::error::Span;
use crate::ops::Operation;
use std::hash::{Hash, Hasher};
use std::ptr;

/// Recurses into a term, which nests as deep as its author likes, on a stack that grows.
pub fn deeper<R>(run: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(256 << 10, 4 << 20, run)
}

/// A closed or open term with its inputs, which are the block's parameters.
///
/// An input array is never written. A result that is an array is allocated by a binding of the outermost block, and
/// appears once among the results.
pub type Function<'a> = Block<'a>;

#[derive(Clone, Copy, Debug, Default)]
pub struct Block<'a> {
    pub params: &'a [Var],
    pub bindings: &'a [Binding<'a>],
    /// Scalars, and last a map if the block is mixed. Only a [`Function`] returns arrays.
    pub results: &'a [Atom],
}

#[derive(Clone, Copy, Debug)]
pub struct Binding<'a> {
    pub outs: &'a [Var],
    pub op: Op<'a>,
    pub args: &'a [Atom],
    pub blocks: &'a [Block<'a>],
    pub origin: Origin,
}

/// What a binding does. Each variant gives its form as `outs = op(args) blocks`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op<'a> {
    /// `y = p(x…)`. Pure and total: whatever can go wrong is a separate [`Op::Check`].
    Prim(Prim),
    /// `y = d1_…d2_…p(x…)`: a partial derivative, with its order in each operand.
    Partial(Prim, [u8; 2]),
    /// `check(x…)` ends the run with an error, or gives a warning, unless its condition holds.
    Check(Check),
    /// `a = alloc`. Unless it is zeroed, each element is written by [`Write::Init`] before it is read.
    Alloc { zeroed: bool },
    /// `y = load(a, i)`. Out of range it gives 0; the error belongs to a check.
    Load,
    /// `store(a, i, x)`. Out of range it does nothing.
    Store(Write),
    /// `operation(a…)`, on whole arrays. [`Binding::operands`] says what it does to each.
    Operation(&'a Operation),
    /// `s = stack`, empty. Its pops mirror its pushes, in loops of the same shape that run the other way.
    Stack,
    /// `push(s, x)`
    Push,
    /// `y = pop(s)`
    Pop,
    /// `y… = call { y… }`: a subroutine's body where it is called, by name. An empty name is a plain nested `let`.
    Call(&'a str),
    /// `y… = if(c) { y… } { y… }`
    If,
    /// `x… = for(start, end, x…) { \i, x…. x… }`
    For { reversed: bool },
    /// `trips, x… = while(c, x…) { \trip, x…. c, x… }`: the body gives the condition for the next trip.
    While,
    /// `y… = parallel(start, end) { \i. y… }`, each `y` reduced over the iterations.
    ///
    /// An outer array is either only read, or only added to, or each of its elements belongs to one iteration.
    Parallel(Parallel<'a>),
    /// `opaque(a) { … } { … }`: the tangent of the array `a` goes through the first block, and its cotangent through the
    /// second, in place. Running it does nothing. The second need not be linear, so it must get each cotangent as it
    /// is: not scaled, and not added to another. In a map, each block takes `a` as its parameter.
    Opaque,
    /// `f = map { \a'…, x'…. y'… }`: `$(\<…>. …)`. Tangent arrays and stacks come first, and change in place.
    Map(Linear),
    /// `y'… = apply(f, a'…, x'…)`
    Apply,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Write {
    /// The first access to this element since its array was allocated.
    Init,
    Replace,
    Add,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Parallel<'a> {
    /// One for each result but the map. Only a sum has a derivative.
    pub reductions: &'a [Reduce],
    /// Shared by a loop and those derived from it. They are cut up alike, so that pops meet their pushes.
    pub family: u32,
    /// The order matters to stacks alone.
    pub reversed: bool,
}

/// How the maps of a loop's iterations make up the map of the loop.
///
/// The first `carried` scalar results of one iteration's map are the first scalar arguments of the next. The other
/// arguments go to every iteration, and the other results are added up. Transposing keeps this form.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Linear {
    pub carried: u32,
    /// The maps apply from the last iteration to the first.
    pub transposed: bool,
    /// The loop runs to its end and stacks its maps before any of them applies.
    pub unzipped: bool,
}

/// Where a binding came from, and what its flop counts as.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Origin {
    pub span: Span,
    pub role: Role,
    /// Part of the expansion of a primitive whose one flop another binding carries.
    pub weightless: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Role {
    #[default]
    Primal,
    Tangent,
    /// Work that the plan adds: recomputing, merging, and scaling after an early pullback.
    Overhead,
}

/// A variable, whose type and name are in its [`Arena`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Var(u32);

impl Var {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Scalar {
    Real,
    Int,
    Bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    Scalar(Scalar),
    Array(Scalar, usize),
    Stack(Scalar),
    Map,
}

impl Type {
    pub const REAL: Self = Self::Scalar(Scalar::Real);
    pub const INT: Self = Self::Scalar(Scalar::Int);
    pub const BOOL: Self = Self::Scalar(Scalar::Bool);

    /// The scalar that it is, or holds.
    pub fn element(self) -> Option<Scalar> {
        match self {
            Self::Scalar(scalar) | Self::Array(scalar, _) | Self::Stack(scalar) => Some(scalar),
            Self::Map => None,
        }
    }

    /// Whether it is made of reals, and so can have a tangent.
    pub fn is_real(self) -> bool {
        self.element() == Some(Scalar::Real)
    }

    /// Whether it changes in place.
    pub fn is_memory(self) -> bool {
        matches!(self, Self::Array(..) | Self::Stack(_))
    }

    /// The number of scalars in it, where that is static.
    pub fn size(self) -> usize {
        match self {
            Self::Scalar(_) => 1,
            Self::Array(_, len) => len,
            Self::Stack(_) | Self::Map => 0,
        }
    }
}

/// An operand. Two reals are equal when their bits are.
#[derive(Clone, Copy, Debug)]
pub enum Atom {
    Var(Var),
    Real(f64),
    Int(i64),
    Bool(bool),
}

impl Atom {
    /// The zero tangent, which passes treat as a symbol.
    pub const ZERO: Self = Self::Real(0.0);
    pub const ONE: Self = Self::Real(1.0);

    pub fn var(self) -> Option<Var> {
        if let Self::Var(var) = self { Some(var) } else { None }
    }

    pub fn int(self) -> Option<i64> {
        if let Self::Int(value) = self { Some(value) } else { None }
    }

    /// A constant as a machine word: a real's bits, an int, or 0 or 1.
    pub fn word(self) -> Option<u64> {
        match self {
            Self::Var(_) => None,
            Self::Real(value) => Some(value.to_bits()),
            Self::Int(value) => Some(value as u64),
            Self::Bool(value) => Some(value.into()),
        }
    }

    pub fn from_word(scalar: Scalar, word: u64) -> Self {
        match scalar {
            Scalar::Real => Self::Real(f64::from_bits(word)),
            Scalar::Int => Self::Int(word as i64),
            Scalar::Bool => Self::Bool(word != 0),
        }
    }
}

impl From<Var> for Atom {
    fn from(var: Var) -> Self {
        Self::Var(var)
    }
}

impl PartialEq for Atom {
    fn eq(&self, other: &Self) -> bool {
        std::mem::discriminant(self) == std::mem::discriminant(other)
            && self.var() == other.var()
            && self.word() == other.word()
    }
}

impl Eq for Atom {}

impl Hash for Atom {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.var().map(|var| var.0.into()).or(self.word()).unwrap_or_default());
    }
}

impl<'a> Binding<'a> {
    pub fn is_loop(&self) -> bool {
        matches!(self.op, Op::For { .. } | Op::While | Op::Parallel(_))
    }

    /// Whether it is a load, or a primitive that takes no flop.
    pub fn is_free(&self) -> bool {
        self.op == Op::Load || matches!(self.op, Op::Prim(prim) if !prim.is_flop())
    }

    /// The trips of a counted loop, if they are known and there are any.
    pub fn static_trips(&self) -> Option<i64> {
        let [start, end] = self.is_counted().then(|| self.range())?;
        end.int()?.checked_sub(start.int()?).filter(|&trips| trips > 0)
    }

    /// Likewise, of a parallel loop that starts at 0.
    pub fn trips_from_zero(&self) -> Option<i64> {
        self.static_trips().filter(|_| matches!(self.op, Op::Parallel(_)) && self.start() == Atom::Int(0))
    }

    /// Whether it adds or subtracts ints, or multiplies one by a constant.
    pub fn is_affine(&self) -> bool {
        matches!(
            (self.op, self.args),
            (Op::Prim(Prim::IntAdd | Prim::IntSub), _) | (Op::Prim(Prim::IntMul), [_, Atom::Int(_)])
        )
    }

    /// Those of a parallel loop; anything else has none.
    pub fn reductions(&self) -> &'a [Reduce] {
        if let Op::Parallel(parallel) = self.op { parallel.reductions } else { &[] }
    }

    /// The binding with other blocks, or itself if they are its own.
    pub fn with_blocks(self, arena: &'a Arena, blocks: &[Block<'a>]) -> Self {
        let is_same = |(a, b): (&Block, &Block)| {
            ptr::eq(a.params, b.params) && ptr::eq(a.bindings, b.bindings) && ptr::eq(a.results, b.results)
        };
        if self.blocks.iter().zip(blocks).all(is_same) { self } else { Self { blocks: arena.slice(blocks), ..self } }
    }

    pub fn map_blocks(self, arena: &'a Arena, map: impl FnMut(Block<'a>) -> Block<'a>) -> Self {
        self.with_blocks(arena, &self.blocks.iter().copied().map(map).collect::<Vec<_>>())
    }

    /// Whether the two share all their parts.
    fn is(&self, other: &Self) -> bool {
        ptr::eq(self.outs, other.outs)
            && ptr::eq(self.args, other.args)
            && ptr::eq(self.blocks, other.blocks)
            && (self.op, self.origin) == (other.op, other.origin)
    }

    /// Whether it is an [`Op::Opaque`], or has one within it.
    pub fn has_opaque(&self) -> bool {
        self.op == Op::Opaque || self.blocks.iter().flat_map(|block| block.bindings).any(Binding::has_opaque)
    }

    /// The number of bindings, this one and those nested in it.
    pub fn size(&self) -> usize {
        1 + self.blocks.iter().flat_map(|block| block.bindings).map(Binding::size).sum::<usize>()
    }

    /// Visits this binding and all those nested in it, outer ones first.
    pub fn walk(&self, visit: &mut impl FnMut(&Binding<'a>)) {
        visit(self);
        self.blocks.iter().for_each(|block| block.walk(visit));
    }
}

impl<'a> Block<'a> {
    /// Replaces every binding at any depth, inner ones first, by what `replace` appends.
    pub fn rewrite(&self, arena: &'a Arena, replace: &mut impl FnMut(Binding<'a>, &mut Vec<Binding<'a>>)) -> Self {
        self.edit(arena, |binding, code| {
            let binding = binding.map_blocks(arena, |block| block.rewrite(arena, replace));
            replace(binding, code);
        })
    }

    /// Replaces each of its own bindings by what `replace` appends. A block that does not change is not copied.
    pub fn edit(&self, arena: &'a Arena, mut replace: impl FnMut(Binding<'a>, &mut Vec<Binding<'a>>)) -> Self {
        let mut code = Vec::new();
        for (position, binding) in self.bindings.iter().enumerate() {
            replace(*binding, &mut code);
            if !matches!(code[..], [only] if only.is(binding)) {
                let mut all = Vec::with_capacity(self.bindings.len() + code.len());
                all.extend(self.bindings[..position].iter().chain(&code));
                self.bindings[position + 1..].iter().for_each(|&later| replace(later, &mut all));
                return Self { bindings: arena.adopt(all), ..*self };
            }
            code.clear();
        }
        *self
    }

    /// Visits every binding at any depth, outer ones first.
    pub fn walk(&self, visit: &mut impl FnMut(&Binding<'a>)) {
        self.bindings.iter().for_each(|binding| binding.walk(visit));
    }
}
