//! F (Fig 5.1): from a primal term to the mixed term that pairs it with its derivative.
//!
//! ```text
//! F(let x = M in … r)  =  let (x, $f) = F(M) in … (r, $(\<θ>. let& x' = f <tangents of M's free variables> in … r'))
//! ```
//!
//! Tangents pass by name, and `let&` is never expanded, so the result is of linear size.

use super::activity::active_vars;
use super::rule;
use crate::ops;
use crate::ops::scalar::{Slope, slope};
use crate::pipeline::pass;
use crate::term::{
    Arena, Atom, Binding, Block, Emitter, Function, Linear, Op, Origin, Prim, Role, Type, Var, VarSet, Write,
};
use hashbrown::{HashMap, HashSet};

/// F, for the inputs marked in `wrt`. What does not depend on them gets no tangent.
///
/// The result has the same inputs and one more result, the map. It takes the tangents of the marked arrays, the
/// zeroed tangents of the real arrays among the results, and the tangents of the marked scalars. It gives the
/// tangents of the real scalars among the results.
pub fn forward<'a>(arena: &'a Arena, primal: Function<'a>, wrt: &[bool]) -> Function<'a> {
    let inputs = marked_inputs(arena, primal, wrt);
    pass(arena, "F", || Forward::new(arena, Some(active_vars(arena, primal, &inputs))).function(primal, &inputs))
}

/// F with no simplification: every real has a tangent, and every primitive a map of its own.
pub fn forward_literal<'a>(arena: &'a Arena, primal: Function<'a>) -> Function<'a> {
    let inputs = marked_inputs(arena, primal, &vec![true; primal.params.len()]);
    pass(arena, "F", || Forward::new(arena, None).function(primal, &inputs))
}

pub fn marked_inputs(arena: &Arena, primal: Function, wrt: &[bool]) -> Vec<Var> {
    let marked = primal.params.iter().zip(wrt).filter(|&(&input, &marked)| marked && arena.type_of(input).is_real());
    marked.map(|(&input, _)| input).collect()
}

struct Forward<'a> {
    arena: &'a Arena,
    /// `None` in the literal F.
    active: Option<VarSet>,
    /// The arrays that may change after a map has captured them.
    unsettled: HashSet<Var>,
    primal: Emitter<'a>,
    linear: Emitter<'a>,
}

/// The tangents of the map being written, by primal variable. One that is absent is zero.
#[derive(Default)]
struct Tangents(HashMap<Var, Atom>);

impl Tangents {
    fn of(&self, atom: impl Into<Atom>) -> Atom {
        atom.into().var().and_then(|var| self.0.get(&var).copied()).unwrap_or(Atom::ZERO)
    }
}

impl<'a> Forward<'a> {
    fn new(arena: &'a Arena, active: Option<VarSet>) -> Self {
        Self { arena, active, unsettled: HashSet::new(), primal: Emitter::new(arena), linear: Emitter::new(arena) }
    }

    fn is_active(&self, var: Var) -> bool {
        self.active.as_ref().map_or_else(|| self.arena.type_of(var).is_real(), |active| active.contains(var))
    }

    fn is_memory(&self, var: Var) -> bool {
        self.arena.type_of(var).is_memory()
    }

    fn function(mut self, primal: Function<'a>, inputs: &[Var]) -> Function<'a> {
        self.unsettled = primal.unsettled_arrays();
        let (mut params, scalars): (Vec<Var>, Vec<Var>) = inputs.iter().partition(|&&input| self.is_memory(input));
        let mut outputs = Vec::new();
        for &result in primal.results.iter().filter(|&&result| self.arena.type_of(result).is_real()) {
            match result {
                Atom::Var(array) if self.is_memory(array) => params.push(array),
                _ => outputs.push(result),
            }
        }
        params.extend(scalars);
        rule::after_derivative(self.arena, self.block(primal, &params, &outputs, 0))
    }

    /// Pairs a block with the map from the tangents of `inputs` to those of `outputs`.
    fn block(&mut self, block: Block<'a>, inputs: &[Var], outputs: &[Atom], carried: usize) -> Block<'a> {
        let origin = self.linear.origin;
        let params: Vec<Var> = inputs.iter().map(|&input| self.tangent_var(input)).collect();
        let mut tangents = Tangents(inputs.iter().copied().zip(params.iter().map(|&param| param.into())).collect());
        self.primal.open();
        self.linear.open();
        block.bindings.iter().for_each(|binding| self.binding(binding, &mut tangents));
        let results: Vec<Atom> = outputs.iter().map(|&output| tangents.of(output)).collect();
        (self.primal.origin, self.linear.origin) = (origin, origin);
        self.close_pair(block.params, block.results, &params, &results, carried)
    }

    /// Ends the open primal block and the open map as one mixed block.
    fn close_pair(&mut self, params: &[Var], values: &[Atom], ins: &[Var], outs: &[Atom], carried: usize) -> Block<'a> {
        let body = self.linear.close(ins, outs);
        let linear = Linear { carried: carried as u32, ..Linear::default() };
        let map = self.primal.bind_one(Type::Map, Op::Map(linear), &[], &[body]);
        self.primal.close(params, &[values, &[map.into()]].concat())
    }

    fn tangent_var(&self, primal: Var) -> Var {
        let tangent = self.arena.var_like(primal);
        self.arena.share_name(primal, tangent);
        tangent
    }

    fn binding(&mut self, binding: &Binding<'a>, tangents: &mut Tangents) {
        self.primal.origin = binding.origin;
        let role = if binding.origin.role == Role::Primal { Role::Tangent } else { binding.origin.role };
        self.linear.origin = Origin { role, ..binding.origin };
        let written = || binding.effects().writes.iter().any(|&memory| self.is_active(memory));
        // The literal F gives a map even to the primitives that only decide a condition.
        let is_opened = self.active.is_none() && (binding.is_loop() || matches!(binding.op, Op::If | Op::Call(_)));
        if !is_opened && !binding.outs.iter().any(|&out| self.is_active(out)) && !written() {
            return self.primal.push(*binding);
        }
        match binding.op {
            Op::Prim(prim) | Op::Partial(prim, _) if self.active.is_none() && prim.is_primitive() => {
                self.literal_primitive(binding, prim, tangents);
            }
            Op::Prim(_) | Op::Partial(..) => self.primitive(binding, tangents),
            Op::Alloc { .. } | Op::Stack | Op::Load | Op::Store(_) | Op::Push | Op::Pop => {
                self.memory(binding, tangents)
            }
            Op::Opaque => {
                let blocks = rule::for_map(&mut self.primal, binding, |array| self.unsettled.contains(&array));
                self.linear.bind(&[], Op::Opaque, &[tangents.of(binding.subject())], &blocks);
            }
            Op::Operation(operation) => ops::forward(
                operation,
                binding,
                [&mut self.primal, &mut self.linear],
                |array| tangents.of(array).var(),
                |array| self.unsettled.contains(&array),
            ),
            _ => self.compound(binding, tangents),
        }
    }

    /// `y' = d1_p(x…) *. x1' +. d2_p(x…) *. x2'`, straight into the enclosing map.
    fn primitive(&mut self, binding: &Binding<'a>, tangents: &mut Tangents) {
        self.primal.push(*binding);
        let (y, args) = (binding.out(), binding.args);
        let tangent = if let (Op::Prim(Prim::Select), &[condition, yes, no]) = (binding.op, args) {
            self.linear.prim(Prim::Select, &[condition, tangents.of(yes), tangents.of(no)])
        } else {
            let terms: Vec<Atom> =
                (0..args.len()).filter_map(|k| self.term(binding, k, tangents.of(args[k]))).collect();
            terms.into_iter().reduce(|a, b| self.linear.prim(Prim::Plus, &[a, b])).unwrap_or(Atom::ZERO)
        };
        tangents.0.insert(y, tangent);
    }

    /// The part of a primitive's tangent that comes from operand `k`.
    fn term(&mut self, binding: &Binding<'a>, k: usize, tangent: Atom) -> Option<Atom> {
        tangent.var()?;
        let Slope { value, constant } = match binding.op {
            Op::Prim(prim) => slope(&mut self.primal, prim, k, binding.args, binding.out().into())?,
            _ => Slope { value: self.symbolic_partial(binding, k), constant: Atom::ONE },
        };
        let origin = self.linear.origin;
        let scaled = [value, constant].into_iter().filter(|&factor| factor != Atom::ONE).fold(tangent, |u, factor| {
            // A sign belongs to the partial, or to the subtraction that it becomes.
            self.linear.origin.weightless = origin.weightless || factor == Atom::Real(-1.0);
            self.linear.prim(Prim::Scale, &[factor, u])
        });
        self.linear.origin = origin;
        Some(scaled)
    }

    fn symbolic_partial(&mut self, binding: &Binding<'a>, k: usize) -> Atom {
        let (prim, mut orders) = match binding.op {
            Op::Partial(prim, orders) => (prim, orders),
            Op::Prim(prim) => (prim, [0, 0]),
            _ => unreachable!("only primitives have partials"),
        };
        orders[k] += 1;
        self.primal.bind_one(Type::REAL, Op::Partial(prim, orders), binding.args, &[]).into()
    }

    /// `let (!y, $f) = (let !w = d1_p x in (p x, $(\u. w *. u))) in …`
    fn literal_primitive(&mut self, binding: &Binding<'a>, prim: Prim, tangents: &mut Tangents) {
        self.primal.open();
        self.linear.open();
        let params: Vec<Var> = (0..prim.arity()).map(|_| self.arena.var(Type::REAL)).collect();
        let mut tangent = None;
        for (k, &u) in params.iter().enumerate() {
            let w = self.symbolic_partial(binding, k);
            let term = self.linear.prim(Prim::Scale, &[w, u.into()]);
            tangent = Some(tangent.map_or(term, |sum| self.linear.prim(Prim::Plus, &[sum, term])));
        }
        let y = self.primal.bind_one(Type::REAL, binding.op, binding.args, &[]);
        let pair = self.close_pair(&[], &[y.into()], &params, tangent.as_slice(), 0);
        let call = Binding { op: Op::Call(""), args: &[], ..*binding };
        let args: Vec<Atom> = binding.args.iter().map(|&arg| tangents.of(arg)).collect();
        self.bind_pair(&call, &[pair], &args, binding.outs, tangents);
    }

    /// Arrays and stacks are linear already: the tangent does to its own copy what the primal does.
    fn memory(&mut self, binding: &Binding<'a>, tangents: &mut Tangents) {
        self.primal.push(*binding);
        let mut args: Vec<Atom> = binding.args.iter().map(|&arg| tangents.of(arg)).collect();
        if let (Op::Load | Op::Store(_), [_, index, ..]) = (binding.op, &mut args[..]) {
            *index = binding.index();
        }
        let given = binding.outs.first().is_some_and(|out| tangents.0.contains_key(out));
        let adds_nothing = binding.op == Op::Store(Write::Add) && tangents.of(binding.stored()) == Atom::ZERO;
        if given || adds_nothing || args.first() == Some(&Atom::ZERO) {
            return;
        }
        let outs: Vec<Var> = binding.outs.iter().map(|&out| self.tangent_var(out)).collect();
        tangents.0.extend(binding.outs.iter().zip(&outs).map(|(&out, &tangent)| (out, tangent.into())));
        self.linear.push(self.arena.binding(&outs, binding.op, &args, &[], self.linear.origin));
    }

    /// A call, a branch or a loop: each of its blocks becomes a pair, and so does the whole.
    fn compound(&mut self, binding: &Binding<'a>, tangents: &mut Tangents) {
        let inner = Binding { args: &[], ..*binding };
        let free = inner.free_vars().into_iter().filter(|var| tangents.0.contains_key(var));
        let (mut inputs, shared): (Vec<Var>, Vec<Var>) = free.partition(|&var| self.is_memory(var));
        let mut args: Vec<Atom> = inputs.iter().map(|&memory| tangents.of(memory)).collect();
        let memories = inputs.len();
        if binding.is_loop() {
            let carried = binding.carried();
            for (&param, &init) in carried.params.iter().zip(carried.inits).filter(|&(&p, _)| self.is_active(p)) {
                inputs.push(param);
                args.push(tangents.of(init));
            }
        }
        let carried = inputs.len() - memories;
        args.extend(shared.iter().map(|&var| tangents.of(var)));
        inputs.extend(shared);
        let active: Vec<usize> = (0..binding.outs.len()).filter(|&k| self.is_active(binding.outs[k])).collect();
        let pair = |block: &Block<'a>| {
            let outputs: Vec<Atom> = active.iter().map(|&k| block.results[k]).collect();
            self.block(*block, &inputs, &outputs, carried)
        };
        let blocks: Vec<Block> = binding.blocks.iter().map(pair).collect();
        let outs: Vec<Var> = active.iter().map(|&k| binding.outs[k]).collect();
        self.bind_pair(binding, &blocks, &args, &outs, tangents);
    }

    /// `let (outs, $f) = binding` with mixed blocks, and `let& outs' = f args` in the enclosing map.
    fn bind_pair(
        &mut self,
        binding: &Binding<'a>,
        blocks: &[Block<'a>],
        args: &[Atom],
        outs: &[Var],
        tangents: &mut Tangents,
    ) {
        let map = self.arena.var(Type::Map);
        if let Op::Call(name) = binding.op
            && !name.is_empty()
        {
            self.arena.suggest_name(map, &format!("d_{name}"));
        }
        let pair = [binding.outs, &[map]].concat();
        self.primal.push(self.arena.binding(&pair, binding.op, binding.args, blocks, binding.origin));
        let results: Vec<Var> = outs.iter().map(|&out| self.tangent_var(out)).collect();
        tangents.0.extend(outs.iter().zip(&results).map(|(&out, &tangent)| (out, tangent.into())));
        let args = [&[map.into()], args].concat();
        self.linear.push(self.arena.binding(&results, Op::Apply, &args, &[], self.linear.origin));
    }
}
