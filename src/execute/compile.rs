//! From a primal term to an executable.

use super::backend::Switch;
use super::census::Books;
use super::{Buffer, Executable, Node, Source};
use crate::ad::careful_operation;
use crate::error::Diagnostic;
use crate::kernel::Bytecode;
use crate::ops::Launch;
use crate::optimise::{Stage, prune};
use crate::pipeline::optimise;
use crate::plan::dag::{self, Dag};
use crate::plan::lower::{Lowering, add_twins};
use crate::plan::{Care, plan};
use crate::runtime::TaskGraph;
use crate::term::{Arena, Atom, Binding, Function, Op, Role, Type, Var, VarMap, VarSet};
use hashbrown::HashMap;
use petgraph::algo::toposort;
use petgraph::visit::EdgeRef;

impl Executable {
    /// Compiles a closed term with no map among its results. With `barrier`, no tangent node starts before every
    /// primal node has ended.
    pub fn compile<'a>(arena: &'a Arena, function: Function<'a>, barrier: bool) -> Result<Self, Diagnostic> {
        Self::compile_with_care(arena, function, barrier, Care::Nowhere)
    }

    pub fn compile_with_care<'a>(
        arena: &'a Arena,
        mut function: Function<'a>,
        barrier: bool,
        care: Care,
    ) -> Result<Self, Diagnostic> {
        let mut careful_operations = Vec::new();
        if care != Care::Nowhere {
            function = function.rewrite(arena, &mut |binding, code| {
                let careful = careful_operation(arena, &binding).filter(|_| care.is_taken_at(binding.origin.span));
                careful_operations.extend(careful.map(|careful| careful.origin.span));
                code.push(careful.unwrap_or(binding));
            });
        }
        let (mut plan, dag) = plan(arena, optimise(arena, prune(arena, function), Stage::Final), barrier);
        plan.care = care;
        let refusals: Vec<Diagnostic> = plan.refusals.iter().map(|refusal| refusal.describe()).collect();
        if arena.tuning.is_strict && !refusals.is_empty() {
            let causes: Vec<&str> = refusals.iter().map(|refusal| refusal.message.as_str()).collect();
            let message = format!("the verifier refuses the plan: {}", causes.join("; "));
            return Err(Diagnostic { message, ..refusals[0].clone() });
        }
        let _span = tracing::debug_span!("pass", name = "lower").entered();
        let function = plan.function;
        let order = toposort(&dag, None).expect("a node depends on earlier bindings alone");
        let crossing = crossing_vars(&dag, function);
        let mut slots = Slots::default();
        function.params.iter().for_each(|&param| _ = slots.of(param));

        let mut lowering = Lowering::new(arena, &plan);
        let (mut nodes, mut temporaries, mut longest_call) = (Vec::new(), Vec::new(), 0f64);
        for fragment in order.iter().map(|&node| &dag[node]) {
            let outs = fragment.bindings.iter().flat_map(|binding| binding.outs).copied();
            let (memory, mut exports): (Vec<Var>, Vec<Var>) = outs.partition(|&out| arena.type_of(out).is_memory());
            let is_temporary = |&var: &Var| !function.results.contains(&var.into());
            temporaries.extend(memory.into_iter().filter(is_temporary).map(|var| (slots.of(var), arena.type_of(var))));
            exports.retain(|&out| crossing.contains(out));
            let forks = lowering.forks.len();
            let (kernel, imports) = lowering.node(&fragment.bindings, &exports);
            longest_call = longest_call.max(if lowering.forks.len() == forks { fragment.time } else { 0.0 });
            let [imports, exports] = [imports, exports].map(|vars| vars.into_iter().map(|var| slots.of(var)).collect());
            nodes.push(Node { kind: fragment.kind, span: fragment.span, kernel, imports, exports });
        }
        let mut source = |atom: Atom| match atom {
            Atom::Var(var) => Source::Slot(slots.of(var)),
            constant => Source::Constant(constant.word().unwrap_or_default()),
        };
        let outputs = function.results.iter().map(|&result| (source(result), arena.type_of(result))).collect();

        let buffers = buffers(
            &temporaries,
            plan.buffers.iter().map(|arrays| arrays.iter().map(|&array| slots.of(array)).collect()),
        );
        let is_primal_array = |b: &&Binding| matches!(b.op, Op::Alloc { .. }) && b.origin.role == Role::Primal;
        let primal_arrays = function.bindings.iter().filter(is_primal_array).map(|b| slots.of(b.out())).collect();

        let position: HashMap<_, usize> = order.iter().enumerate().map(|(position, &node)| (node, position)).collect();
        let edges: Vec<_> =
            dag.edge_references().map(|edge| (position[&edge.source()], position[&edge.target()])).collect();
        let (work, span) = dag::work_and_span(&dag);
        let books =
            lowering.ledger.take().map(|ledger| Books::new(arena, &plan, order.iter().map(|&node| &dag[node]), ledger));
        let Lowering { mut kernels, mut forks, launches, .. } = lowering;
        let first_twin = kernels.len();
        add_twins(&arena.tuning, &mut forks, &mut kernels);
        Ok(Self {
            tasks: TaskGraph::new(nodes.len(), edges.iter().copied()),
            is_parallel: !forks.is_empty()
                || launches.iter().any(Launch::is_shared)
                || work - span > arena.tuning.shared_time / 2.0,
            is_checked: arena.tuning.is_checked,
            bytecode: kernels.iter().map(Bytecode::new).collect(),
            switch: Switch::new(&kernels[..first_twin], work, longest_call),
            twin_switch: Switch::new(&kernels[first_twin..], work, 0.0),
            first_twin,
            inputs: function.params.iter().map(|&param| arena.type_of(param)).collect(),
            slots: slots.count,
            spare_workspaces: Default::default(),
            fired: arena.all_fired(),
            refusals,
            careful_operations,
            books: books.map(Box::new),
            nodes,
            edges,
            kernels,
            forks,
            launches,
            outputs,
            temporaries,
            buffers,
            primal_arrays,
        })
    }
}

/// A buffer for each list of slots that take turns, and one for each other array.
fn buffers(temporaries: &[(usize, Type)], shared: impl Iterator<Item = Vec<usize>>) -> Vec<Buffer> {
    let arrays = || temporaries.iter().filter(|(_, ty)| matches!(ty, Type::Array(..)));
    let mut lens: HashMap<usize, usize> = arrays().map(|&(slot, ty)| (slot, ty.size())).collect();
    let mut buffer =
        |slots: Vec<usize>| Some(Buffer { len: slots.iter().filter_map(|slot| lens.remove(slot)).max()?, slots });
    shared.chain(arrays().map(|&(slot, _)| vec![slot])).filter_map(&mut buffer).collect()
}

/// Numbers variables as they come.
#[derive(Default)]
struct Slots {
    numbers: VarMap<usize>,
    count: usize,
}

impl Slots {
    fn of(&mut self, var: Var) -> usize {
        self.numbers.get(var).unwrap_or_else(|| {
            self.numbers.insert(var, self.count);
            self.count += 1;
            self.count - 1
        })
    }
}

/// The results, and the variables that a node uses but does not define.
fn crossing_vars(dag: &Dag, function: Function) -> VarSet {
    let mut crossing = VarSet::default();
    function.results.iter().for_each(|&result| crossing.insert(result));
    for fragment in dag.node_weights() {
        let mut own = VarSet::default();
        for binding in &fragment.bindings {
            binding.free_vars().into_iter().filter(|&var| !own.contains(var)).for_each(|var| crossing.insert(var));
            binding.outs.iter().for_each(|&out| own.insert(out));
        }
    }
    crossing
}
