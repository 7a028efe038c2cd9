//! Builds terms binding by binding.

use super::{
    Arena, Atom, Binding, Block, Check, Function, Op, Origin, Parallel, Prim, Ranges, Reduce, Scalar, Type, Var, Write,
};
use hashbrown::HashMap;

/// Appends to the innermost open block.
///
/// It folds ints and bools, so that a static int is an [`Atom::Int`], and drops the checks that it can prove. Real
/// arithmetic stays as written, since the workload counts it.
pub struct Emitter<'a> {
    pub arena: &'a Arena,
    /// Given to each new binding.
    pub origin: Origin,
    bindings: Vec<Binding<'a>>,
    /// Where each open block starts in `bindings`.
    starts: Vec<usize>,
    ranges: Ranges,
}

impl<'a> Emitter<'a> {
    pub fn new(arena: &'a Arena) -> Self {
        Self { arena, origin: Origin::default(), bindings: Vec::new(), starts: Vec::new(), ranges: Ranges::default() }
    }

    /// Starts a nested block.
    pub fn open(&mut self) {
        self.starts.push(self.bindings.len());
    }

    /// Ends the innermost open block, or the outermost one if none is open.
    pub fn close(&mut self, params: &[Var], results: &[Atom]) -> Block<'a> {
        let start = self.starts.pop().unwrap_or(0);
        if start == 0 {
            let bindings = self.arena.adopt(std::mem::take(&mut self.bindings));
            return Block { bindings, ..self.arena.block(params, &[], results) };
        }
        let block = self.arena.block(params, &self.bindings[start..], results);
        self.bindings.truncate(start);
        block
    }

    /// Appends a binding as it is.
    pub fn push(&mut self, binding: Binding<'a>) {
        self.bindings.push(binding);
    }

    /// Appends a binding with a fresh output of the same type as each of `like`.
    pub fn bind(&mut self, like: &[Atom], op: Op<'a>, args: &[Atom], blocks: &[Block<'a>]) -> Vec<Atom> {
        let outs: Vec<Var> = like.iter().map(|&atom| self.arena.var_like(atom)).collect();
        self.push(self.arena.binding(&outs, op, args, blocks, self.origin));
        outs.into_iter().map(Atom::Var).collect()
    }

    /// Appends a binding with one output.
    pub fn bind_one(&mut self, ty: Type, op: Op<'a>, args: &[Atom], blocks: &[Block<'a>]) -> Var {
        let out = self.arena.var(ty);
        self.push(self.arena.binding(&[out], op, args, blocks, self.origin));
        out
    }

    pub fn prim(&mut self, prim: Prim, args: &[Atom]) -> Atom {
        debug_assert_eq!(args.len(), prim.arity(), "{prim:?}");
        let folded = if prim.is_flop() { None } else { prim.fold(args) };
        folded.or_else(|| int_identity(prim, args)).unwrap_or_else(|| {
            let ty = prim.result_type(self.arena, args);
            let out = self.bind_one(ty, Op::Prim(prim), args, &[]);
            self.ranges.note_prim(out, prim, args);
            out.into()
        })
    }

    /// Of all that `build` appends, only the last flop weighs.
    pub fn as_one_flop<T>(&mut self, build: impl FnOnce(&mut Self) -> T) -> T {
        let (first, weightless) = (self.bindings.len(), std::mem::replace(&mut self.origin.weightless, true));
        let built = build(self);
        self.origin.weightless = weightless;
        let is_flop = |binding: &&mut Binding| matches!(binding.op, Op::Prim(prim) if prim.is_flop());
        self.bindings[first..].iter_mut().rfind(is_flop).into_iter().for_each(|last| last.origin = self.origin);
        built
    }

    pub fn check(&mut self, check: Check, a: Atom, b: Atom) {
        if !self.ranges.proves(check, a, b) {
            self.bind(&[], Op::Check(check), &[a, b], &[]);
        }
    }

    pub fn alloc(&mut self, element: Scalar, len: usize, zeroed: bool) -> Var {
        self.bind_one(Type::Array(element, len), Op::Alloc { zeroed }, &[], &[])
    }

    pub fn load(&mut self, array: Var, index: Atom) -> Atom {
        let element = self.arena.type_of(array).element().expect("a load reads an array");
        self.bind_one(Type::Scalar(element), Op::Load, &[array.into(), index], &[]).into()
    }

    pub fn store(&mut self, write: Write, array: Var, index: Atom, value: Atom) {
        self.bind(&[], Op::Store(write), &[array.into(), index, value], &[]);
    }

    /// A fresh variable for the index of a loop over `start..end`.
    pub fn index(&mut self, start: Atom, end: Atom) -> Var {
        let index = self.arena.var(Type::INT);
        self.ranges.note_index(index, start, end);
        index
    }

    /// Appends a parallel loop of a new family.
    pub fn parallel(&mut self, start: Atom, end: Atom, body: Block<'a>, reductions: &[Reduce]) -> Vec<Atom> {
        let parallel =
            Parallel { reductions: self.arena.slice(reductions), family: self.arena.family(), reversed: false };
        self.bind(body.results, Op::Parallel(parallel), &[start, end], &[body])
    }

    /// Appends a parallel loop over `0..len` that has effects alone.
    pub fn each(&mut self, len: usize, body: impl FnOnce(&mut Self, Atom)) {
        let (start, end) = (Atom::Int(0), Atom::Int(len as i64));
        let index = self.index(start, end);
        self.open();
        body(self, index.into());
        let body = self.close(&[index], &[]);
        self.parallel(start, end, body, &[]);
    }

    /// Appends the `width` trips of a parallel loop from `row * width` on, and gives its reductions over them.
    pub fn row_of(&mut self, each: &Binding<'a>, row: Var, width: i64) -> Vec<Atom> {
        self.origin = each.origin;
        if width == 1 {
            return self.inline(each.body(), &[row.into()]);
        }
        let width = Atom::Int(width);
        let (first, column) = (self.prim(Prim::IntMul, &[row.into(), width]), self.index(Atom::Int(0), width));
        self.open();
        let index = self.prim(Prim::IntAdd, &[first, column.into()]);
        let terms = self.inline(each.body(), &[index]);
        let body = self.close(&[column], &terms);
        self.parallel(Atom::Int(0), width, body, each.reductions())
    }

    /// Appends a copy of `body` within parallel loops that have the indices and the ranges of `loops`.
    pub fn nest<'l>(&mut self, loops: impl DoubleEndedIterator<Item = &'l Binding<'l>>, mut body: Block<'a>) {
        for each in loops.rev() {
            self.open();
            let (params, [start, end]) = (self.arena.slice(&[each.counter()]), each.range());
            self.parallel(start, end, Block { params, ..body }, &[]);
            body = self.close(&[], &[]);
        }
        self.inline(body, &[]);
    }

    /// The position of the present trips of `loops` in a table with one entry for each, the last loop's side by side.
    pub fn position<'l>(&mut self, loops: impl IntoIterator<Item = &'l Binding<'l>>) -> Atom {
        loops.into_iter().fold(Atom::Int(0), |position, each| {
            let rows = self.prim(Prim::IntMul, &[position, Atom::Int(each.static_trips().unwrap_or(1))]);
            let [start, _] = each.range();
            let column = self.prim(Prim::IntSub, &[each.counter().into(), start]);
            self.prim(Prim::IntAdd, &[rows, column])
        })
    }

    /// `Σ coefficient * variable + constant`
    pub fn linear(&mut self, terms: &[(Var, i64)], constant: i64) -> Atom {
        let sum = terms.iter().fold(Atom::Int(0), |sum, &(var, scale)| {
            let term = self.prim(Prim::IntMul, &[var.into(), Atom::Int(scale)]);
            self.prim(Prim::IntAdd, &[sum, term])
        });
        self.prim(Prim::IntAdd, &[sum, Atom::Int(constant)])
    }

    /// A fresh array with the elements of `array`.
    pub fn copy(&mut self, array: Var) -> Var {
        let copy = self.arena.var_like(array);
        self.copy_as(array, copy);
        copy
    }

    /// Binds `copy` to such an array.
    pub fn copy_as(&mut self, array: Var, copy: Var) {
        self.push(self.arena.binding(&[copy], Op::Alloc { zeroed: false }, &[], &[], self.origin));
        self.each(self.arena.type_of(array).size(), |emitter, index| {
            let element = emitter.load(array, index);
            emitter.store(Write::Init, copy, index, element);
        });
    }

    /// Appends a copy of the function's bindings with `args` for its inputs, and gives its results.
    pub fn inline(&mut self, function: Function<'a>, args: &[Atom]) -> Vec<Atom> {
        let mut renamed = function.params.iter().copied().zip(args.iter().copied()).collect();
        self.append_renamed(function, &mut renamed)
    }

    fn append_renamed(&mut self, block: Block<'a>, renamed: &mut HashMap<Var, Atom>) -> Vec<Atom> {
        let arena = self.arena;
        let rename = |atoms: &[Atom], renamed: &HashMap<Var, Atom>| -> Vec<Atom> {
            atoms.iter().map(|&atom| atom.var().and_then(|var| renamed.get(&var).copied()).unwrap_or(atom)).collect()
        };
        let refresh = |vars: &[Var], renamed: &mut HashMap<Var, Atom>| -> Vec<Var> {
            let fresh: Vec<Var> = vars.iter().map(|&var| arena.var_like(var)).collect();
            vars.iter().zip(&fresh).for_each(|(&var, &copy)| arena.share_name(var, copy));
            renamed.extend(vars.iter().copied().zip(fresh.iter().map(|&var| Atom::Var(var))));
            fresh
        };
        for binding in block.bindings {
            let args = rename(binding.args, renamed);
            let mut blocks = Vec::new();
            for &inner in binding.blocks {
                let params = refresh(inner.params, renamed);
                self.open();
                let results = self.append_renamed(inner, renamed);
                blocks.push(self.close(&params, &results));
            }
            self.push(arena.binding(&refresh(binding.outs, renamed), binding.op, &args, &blocks, binding.origin));
        }
        rename(block.results, renamed)
    }
}

fn int_identity(prim: Prim, args: &[Atom]) -> Option<Atom> {
    match (prim, args) {
        (Prim::IntAdd, &[Atom::Int(0), x]) | (Prim::IntAdd | Prim::IntSub, &[x, Atom::Int(0)]) => Some(x),
        (Prim::IntMul, &[Atom::Int(1), x]) | (Prim::IntMul | Prim::IntDiv, &[x, Atom::Int(1)]) => Some(x),
        _ => None,
    }
}
