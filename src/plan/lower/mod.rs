//! Lowers the bindings of a node to kernels.
//!
//! `value` selects instructions for primitives, `memory` for arrays and stacks, `control` for branches and loops, and
//! `product` for matrix products. `owned` describes the arrays that have owners, and `ledger` itemises the flops for a profile.

mod control;
mod ledger;
mod memory;
mod owned;
mod product;
mod select;
mod value;

pub use ledger::{Ledger, Place};
pub use owned::{Owned, Twin, add_twins};

use super::{Cut, Plan};
use crate::kernel::{Counts, Kernel, Opcode, Reg, Scalar, Stmt};
use crate::ops::Launch;
use crate::term::{Arena, Atom, Binding, Block, Op, Prim, Role, Var, VarMap, VarSet};
use hashbrown::HashMap;
use ledger::Items;
use value::Value;

/// A parallel loop that is cut into chunks. Its kernel takes a chunk's range first, and gives its reductions.
#[derive(Debug)]
pub struct Fork {
    pub kernel: usize,
    pub cut: Cut,
    /// Neighbouring chunks may not run at once.
    pub alternates: bool,
    /// No two may.
    pub is_in_order: bool,
    pub reductions: Vec<Prim>,
    /// The arguments that each chunk adds to a copy of: position, length and addition.
    pub accumulators: Vec<(usize, usize, Prim)>,
    /// Those that only groups of chunks have a copy of.
    pub owned: Option<Owned>,
    /// The positions of the arguments that are stacks.
    pub stacks: Vec<usize>,
}

impl Fork {
    /// The additions that merge two halves.
    pub fn merge_flops(&self) -> u64 {
        (self.accumulators.iter().map(|&(_, len, _)| len).sum::<usize>() + self.reductions.len()) as u64
    }

    /// Takes the right half's results into the left half's.
    pub fn combine(&self, left: &mut [u64], right: &[u64]) {
        for ((left, &right), prim) in left.iter_mut().zip(right).zip(&self.reductions) {
            *left = prim.apply([*left, right, 0]);
        }
    }
}

pub struct Lowering<'l, 'a> {
    arena: &'a Arena,
    plan: &'l Plan<'a>,
    /// The variables that are used once, in the block that binds them.
    fusible: VarSet,
    varying: VarSet,
    pub kernels: Vec<Kernel>,
    pub forks: Vec<Fork>,
    pub launches: Vec<Launch>,
    pub ledger: Option<Ledger>,
}

impl<'l, 'a> Lowering<'l, 'a> {
    pub fn new(arena: &'a Arena, plan: &'l Plan<'a>) -> Self {
        let mut uses = vec![0; arena.var_count()];
        count_uses(&plan.function, 1, &mut vec![0; arena.var_count()], &mut uses);
        let mut fusible = VarSet::default();
        plan.function
            .walk(&mut |b| b.outs.iter().filter(|out| uses[out.index()] == 1).for_each(|&out| fusible.insert(out)));
        Self {
            arena,
            plan,
            fusible,
            varying: VarSet::default(),
            kernels: Vec::new(),
            forks: Vec::new(),
            launches: Vec::new(),
            ledger: arena.keeps_remarks().then(Ledger::default),
        }
    }

    /// Adds a kernel that gives `exports`, and says which it is and what it takes. Nodes come in topological order.
    ///
    /// The arrays and stacks that the bindings create outlive the kernel, so it takes their addresses too.
    pub fn node(&mut self, bindings: &[&Binding<'a>], exports: &[Var]) -> (usize, Vec<Var>) {
        let mut builder = Builder::new(self);
        for binding in bindings {
            match binding.op {
                Op::Alloc { zeroed } => builder.clear(binding.out(), zeroed),
                Op::Stack => {}
                _ => builder.binding(binding),
            }
        }
        builder.finish(exports)
    }
}

/// A use from a deeper block counts double.
fn count_uses(block: &Block, depth: u32, depths: &mut [u32], uses: &mut [u32]) {
    let note = |atoms: &[Atom], depths: &[u32], uses: &mut [u32]| {
        for var in atoms.iter().filter_map(|atom| atom.var()) {
            uses[var.index()] += if depths[var.index()] == depth { 1 } else { 2 };
        }
    };
    for binding in block.bindings {
        note(binding.args, depths, uses);
        binding.blocks.iter().for_each(|inner| count_uses(inner, depth + 1, depths, uses));
        binding.outs.iter().for_each(|out| depths[out.index()] = depth);
    }
    note(block.results, depths, uses);
}

/// The statements of one body so far.
#[derive(Default)]
struct Body {
    stmts: Vec<Stmt>,
    /// The flops of one run that no statement counts yet: uniform, and per lane.
    flops: [Counts; 2],
    items: Items,
    /// The sums over lanes that have been taken, by register.
    sums: HashMap<u32, Scalar>,
}

/// Writes one kernel.
struct Builder<'b, 'l, 'a> {
    lowering: &'b mut Lowering<'l, 'a>,
    kernel: Kernel,
    body: Body,
    values: VarMap<Value>,
    constants: HashMap<u64, Scalar>,
    /// The variables from outside, which are the kernel's last parameters.
    imports: Vec<Var>,
    in_lanes: bool,
}

impl<'b, 'l, 'a> Builder<'b, 'l, 'a> {
    fn new(lowering: &'b mut Lowering<'l, 'a>) -> Self {
        let (values, constants) = (VarMap::default(), HashMap::new());
        Self {
            lowering,
            kernel: Kernel::default(),
            body: Body::default(),
            values,
            constants,
            imports: Vec::new(),
            in_lanes: false,
        }
    }

    fn finish(mut self, results: &[Var]) -> (usize, Vec<Var>) {
        self.kernel.results = results.iter().map(|&result| self.scalar_of(result.into())).collect();
        self.count_once();
        self.kernel.body = self.body.stmts;
        self.lowering.kernels.push(self.kernel);
        (self.lowering.kernels.len() - 1, self.imports)
    }

    fn fresh(&mut self, lanes: bool) -> Reg {
        let number = self.kernel.registers as u32;
        self.kernel.registers += 1;
        if lanes { Reg::Lanes(number) } else { Reg::Scalar(number) }
    }

    fn fresh_scalar(&mut self) -> Scalar {
        Scalar(self.fresh(false).number() as u32)
    }

    fn param(&mut self) -> Scalar {
        let param = self.fresh_scalar();
        self.kernel.params.push(param);
        param
    }

    fn constant(&mut self, word: u64) -> Scalar {
        self.constants.get(&word).copied().unwrap_or_else(|| {
            let reg = self.fresh_scalar();
            self.kernel.constants.push((reg, word));
            *self.constants.entry(word).or_insert(reg)
        })
    }

    fn value(&mut self, atom: Atom) -> Value {
        let Atom::Var(var) = atom else { return self.constant(atom.word().unwrap_or_default()).into() };
        self.values.get(var).unwrap_or_else(|| {
            self.imports.push(var);
            let param = self.param().into();
            self.values.insert(var, param);
            param
        })
    }

    fn emit(&mut self, stmt: Stmt) {
        self.body.stmts.push(stmt);
    }

    fn compute_into(&mut self, dst: Reg, op: Opcode, args: &[Reg]) -> Reg {
        self.emit(Stmt::Compute { op, dst, args: std::array::from_fn(|k| *args.get(k).unwrap_or(&args[0])) });
        dst
    }

    fn compute(&mut self, op: Opcode, args: &[Reg]) -> Reg {
        let dst = self.fresh(args.iter().any(|arg| arg.is_lanes()));
        self.compute_into(dst, op, args)
    }

    fn note_flop(&mut self, role: Role, varying: bool) {
        self.body.flops[usize::from(varying)][role as usize] += 1;
    }

    /// Counts flops that ran `times` over.
    fn count(&mut self, [uniform, varying]: [Counts; 2], items: Items, times: impl FnOnce(&mut Self) -> Scalar) {
        if [uniform, varying] != [Counts::default(); 2] {
            let (times, meter) = (times(self), self.meter([uniform, varying], items));
            self.emit(Stmt::Count { uniform, varying, times, meter });
        }
    }

    fn count_once(&mut self) {
        let (flops, items) = (std::mem::take(&mut self.body.flops), std::mem::take(&mut self.body.items));
        self.count(flops, items, |this| this.constant(1));
    }

    /// Writes a nested body, whose flops are left for the caller to count.
    fn nested(&mut self, write: impl FnOnce(&mut Self)) -> Body {
        let outer = std::mem::take(&mut self.body);
        write(self);
        std::mem::replace(&mut self.body, outer)
    }

    /// Writes a nested body that counts its own flops.
    fn counted(&mut self, write: impl FnOnce(&mut Self)) -> Vec<Stmt> {
        let body = self.nested(|this| {
            write(this);
            this.count_once();
        });
        body.stmts
    }

    fn block(&mut self, block: &Block<'a>) -> Vec<Value> {
        block.bindings.iter().for_each(|binding| self.binding(binding));
        block.results.iter().map(|&result| self.value(result)).collect()
    }

    fn binding(&mut self, binding: &Binding<'a>) {
        self.open_item(binding);
        self.select(binding);
        self.close_item(binding);
    }

    fn select(&mut self, binding: &Binding<'a>) {
        match binding.op {
            Op::Prim(prim) => self.primitive(prim, binding),
            Op::Check(check) => {
                let [a, b] = binding.pair().map(|operand| self.reg_of(operand));
                self.emit(Stmt::Check { check, a, b, span: binding.origin.span });
            }
            Op::Alloc { .. } | Op::Stack | Op::Load | Op::Store(_) | Op::Push | Op::Pop => self.memory(binding),
            Op::If => self.branch(binding),
            Op::While => self.repeat_while(binding),
            Op::Parallel(parallel) if !self.in_lanes => self.parallel(binding, parallel),
            Op::Parallel(_) if self.move_rows(binding).is_some() => {}
            Op::Parallel(_) => self.with_products(binding),
            Op::For { .. } => {
                let range = binding.range().map(|bound| self.value(bound));
                self.sequential(binding, range);
            }
            Op::Operation(operation) => self.launch(operation, binding),
            Op::Partial(..) | Op::Call(_) | Op::Opaque | Op::Map(_) | Op::Apply => {
                unreachable!("optimising leaves no {:?}", binding.op)
            }
        }
    }
}
