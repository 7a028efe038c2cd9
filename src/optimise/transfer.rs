//! Runs the backward half of a long loop with a narrow state in lanes, and on every core.
//!
//! That half is affine in the cotangents that it carries, so a segment of trips acts on them as a small matrix and a
//! vector. For one stretch of segments after another, from the last:
//!
//! ```text
//! in order      take the stretch's residuals off the tape, into tables
//! in parallel   find each segment's matrix and vector, by running it on unit cotangents and on none
//! in order      apply those, which gives the cotangents that enter each segment
//! in parallel   run each segment on its own cotangents, with its sums and its additions to arrays
//! ```
//!
//! Precondition: the body has no block, writes only by adding to arrays that it does not read, and uses what it carries
//! linearly. As with early pullback, a matrix may overflow or underflow where the cotangents would not, so the caller
//! must run again without this if a result is not finite.

use crate::ad::unless_large;
use crate::math::LANES;
use crate::term::{
    Arena, Atom, Binding, Block, Emitter, Function, Op, Origin, Prim, Ranges, Reduce, Role, Scalar, Type, Var, Write,
};
use crate::tuning::cost::{CHAINED_FLOP, LANE_FLOP, SCALAR_FLOP, TABLED_WORD};
use hashbrown::HashMap;

/// The function with such loops transformed, unless it has none.
pub fn transfer_segments<'a>(arena: &'a Arena, function: Function<'a>) -> Option<Function<'a>> {
    let (mut has_backward_loop, mut changed) = (false, false);
    function.walk(&mut |binding| has_backward_loop |= binding.op == Op::For { reversed: true });
    let ranges = has_backward_loop.then(|| Ranges::of_block(function))?;
    let transformed = outside_lanes(arena, function, &ranges, &mut changed);
    changed.then_some(transformed)
}

fn outside_lanes<'a>(arena: &'a Arena, block: Block<'a>, ranges: &Ranges, changed: &mut bool) -> Block<'a> {
    block.edit(arena, |binding, code| {
        if let Op::Parallel(_) = binding.op {
            code.push(binding);
        } else if let Some(chain) = Chain::of(arena, binding, ranges).filter(Chain::pays) {
            *changed = true;
            code.extend(chain.by_segments().bindings);
        } else {
            code.push(binding.map_blocks(arena, |inner| outside_lanes(arena, inner, ranges, changed)));
        }
    })
}

/// A backward loop. What it carries is state, a sum, or a constant that passes through.
struct Chain<'a> {
    arena: &'a Arena,
    whole: Binding<'a>,
    /// Positions among the carried values.
    state: Vec<usize>,
    sums: Vec<usize>,
    /// The values that depend on the state, each with the most operations on a path from it.
    depths: HashMap<Var, u32>,
    /// The most segments in a stretch.
    width: i64,
}

/// Each has an entry for every segment of a stretch.
struct Tables {
    /// For each pop of the body, by its output: a row for every step.
    residuals: HashMap<Var, Var>,
    /// The columns of the matrix, and then the vector.
    maps: Vec<Var>,
    entering: Vec<Var>,
}

impl<'a> Chain<'a> {
    fn of(arena: &'a Arena, whole: Binding<'a>, ranges: &Ranges) -> Option<Self> {
        let tuning = &arena.tuning;
        if whole.op != (Op::For { reversed: true }) || ranges.trips(&whole) < tuning.transferred_trips {
            return None;
        }
        let (body, carried, effects) = (whole.body(), whole.carried(), whole.effects());
        let is_plain = |binding: &Binding| match binding.op {
            Op::Prim(_) | Op::Load | Op::Pop => true,
            Op::Store(Write::Add) => !effects.reads.contains(&binding.subject()),
            _ => false,
        };
        let is_real = |&param: &Var| arena.type_of(param) == Type::REAL;
        if body.bindings.len() > tuning.transferred_size
            || !body.bindings.iter().all(is_plain)
            || !carried.params.iter().all(is_real)
        {
            return None;
        }
        let uses = |var: Var| {
            let operands = body.bindings.iter().flat_map(|binding| binding.args).chain(body.results);
            operands.filter(|&&operand| operand == var.into()).count()
        };
        let is_sum = |&k: &usize| {
            let (param, next) = (carried.params[k], carried.nexts[k].var());
            let adds = |binding: &Binding| match binding.op {
                Op::Prim(Prim::Plus | Prim::Add) => next == Some(binding.out()) && binding.args.contains(&param.into()),
                Op::Prim(Prim::Sub) => next == Some(binding.out()) && binding.args[0] == param.into(),
                _ => false,
            };
            body.bindings.iter().any(adds) && uses(param) == 1 && next.is_some_and(|next| uses(next) == 1)
        };
        let changing = (0..carried.params.len()).filter(|&k| carried.nexts[k] != carried.params[k].into());
        let (sums, state): (Vec<usize>, Vec<usize>) = changing.partition(is_sum);

        let mut depths: HashMap<Var, u32> = state.iter().map(|&k| (carried.params[k], 0)).collect();
        for binding in body.bindings {
            let depth = |atom: &Atom| depths.get(&atom.var()?).copied();
            let Some(deepest) = binding.args.iter().filter_map(depth).max() else { continue };
            let is_linear = match (binding.op, binding.args) {
                (Op::Prim(Prim::Plus | Prim::Add | Prim::Sub | Prim::Neg | Prim::Select) | Op::Store(_), _) => true,
                (Op::Prim(Prim::Scale), [factor, _]) => depth(factor).is_none(),
                _ => false,
            };
            is_linear.then(|| depths.extend(binding.outs.iter().map(|&out| (out, deepest + 1))))?;
        }
        // A range that varies is at most about twice its mean.
        let segments = (2.0 * ranges.trips(&whole)) as u64 / tuning.segment_trips as u64;
        let width = (segments.next_multiple_of(LANES as u64) as i64).clamp(1, tuning.stretch_segments);
        Some(Self { arena, whole, state, sums, depths, width })
    }

    fn is_linear(&self, atom: Atom) -> bool {
        atom.var().is_some_and(|var| self.depths.contains_key(&var))
    }

    fn pops(&self) -> impl Iterator<Item = &'a Binding<'a>> {
        self.whole.body().bindings.iter().filter(|binding| binding.op == Op::Pop)
    }

    /// In order a trip waits for its longest chain, or for all its flops.
    fn pays(&self) -> bool {
        let (tuning, (mut linear, mut other, mut words)) = (&self.arena.tuning, (0.0, 0.0, 0.0));
        for binding in self.whole.body().bindings {
            match binding.op {
                Op::Prim(_) if self.is_linear(binding.out().into()) => linear += 1.0,
                Op::Prim(prim) if prim.is_flop() => other += prim.cost(),
                Op::Pop => words += 1.0,
                Op::Load | Op::Store(_) if binding.index().var().is_some() => words += 1.0,
                _ => {}
            }
        }
        let nexts = self.state.iter().filter_map(|&k| self.whole.carried().nexts[k].var());
        let longest = nexts.filter_map(|next| self.depths.get(&next)).max().map_or(0.0, |&depth| depth.into());
        let in_order = f64::max(CHAINED_FLOP * longest, SCALAR_FLOP * (linear + other));
        let by_segments = TABLED_WORD * words + LANE_FLOP * (2.0 * other + (self.state.len() + 2) as f64 * linear);
        (1..=tuning.transferred_state).contains(&self.state.len()) && by_segments < tuning.transfer_must_take * in_order
    }

    /// The trips past the last whole segment run as they did, and then the stretches.
    fn by_segments(&self) -> Block<'a> {
        let (arena, whole, tuning) = (self.arena, self.whole, &self.arena.tuning);
        let (zero, length, width) = (Atom::Int(0), Atom::Int(tuning.segment_trips), Atom::Int(self.width));
        let mut emit = Emitter::new(arena);
        emit.origin = whole.origin;
        let trips = emit.prim(Prim::IntSub, &[whole.end(), whole.start()]);
        let trips = emit.prim(Prim::IntMax, &[trips, zero]);
        let segments = emit.prim(Prim::IntDiv, &[trips, length]);
        let covered = emit.prim(Prim::IntMul, &[segments, length]);
        let rest = [emit.prim(Prim::IntAdd, &[whole.start(), covered]), whole.end()];
        let entering = self.repeat(&mut emit, rest, whole.carried().inits, |emit, trip, carried| {
            emit.inline(whole.body(), &[&[trip], carried].concat())
        });

        let tables = self.tables(&mut emit);
        // Only the last run of the body keeps its roles.
        emit.origin.role = Role::Overhead;
        let padded = emit.prim(Prim::IntAdd, &[segments, Atom::Int(self.width - 1)]);
        let stretches = emit.prim(Prim::IntDiv, &[padded, width]);
        let results = self.repeat(&mut emit, [zero, stretches], &entering, |emit, stretch, carried| {
            let done = emit.prim(Prim::IntMul, &[stretch, width]);
            let left = emit.prim(Prim::IntSub, &[segments, done]);
            let count = emit.prim(Prim::IntMin, &[left, width]);
            let offset = emit.prim(Prim::IntMul, &[done, length]);
            let first = emit.prim(Prim::IntAdd, &[whole.start(), offset]);
            self.stretch(emit, &tables, first, count, carried)
        });
        // The last loop is the one that gives the results, so it takes the old outputs.
        let mut code = emit.close(&[], &results).bindings.to_vec();
        code.last_mut().expect("it was just emitted").outs = whole.outs;
        arena.block(&[], &code, &[])
    }

    /// Takes what is carried back through `count` segments, the first of which starts at trip `first`.
    fn stretch(
        &self,
        emit: &mut Emitter<'a>,
        tables: &Tables,
        first: Atom,
        count: Atom,
        carried: &[Atom],
    ) -> Vec<Atom> {
        let (order, zero, tuning) = (self.state.len(), Atom::Int(0), &self.arena.tuning);
        let Tables { maps, entering, .. } = tables;
        self.take_off_tape(emit, tables, count);

        self.each_segment(emit, count, 0, |emit, segment| {
            let unit = |at: usize| if at / order == at % order { Atom::ONE } else { Atom::ZERO };
            let units: Vec<Atom> = (0..maps.len()).map(unit).collect();
            let map = self.repeat(emit, [zero, Atom::Int(tuning.segment_trips)], &units, |emit, step, columns| {
                let trip = Trip::new(self, emit, tables, [first, segment, step]);
                trip.on_columns(emit, carried, columns)
            });
            maps.iter().zip(map).for_each(|(&table, entry)| emit.store(Write::Replace, table, segment, entry));
            Vec::new()
        });
        let state: Vec<Atom> = self.state.iter().map(|&k| carried[k]).collect();
        let leaving = self.repeat(emit, [zero, count], &state, |emit, segment, state| {
            entering.iter().zip(state).for_each(|(&table, &value)| emit.store(Write::Replace, table, segment, value));
            let factors: Vec<Atom> = state.iter().map(|&value| unless_large(emit, value)).collect();
            let row = |row: usize| {
                let constant = emit.load(maps[order * order + row], segment);
                factors.iter().enumerate().fold(constant, |sum, (column, &factor)| {
                    let entry = emit.load(maps[column * order + row], segment);
                    let term = emit.prim(Prim::Scale, &[entry, factor]);
                    emit.prim(Prim::Plus, &[sum, term])
                })
            };
            (0..order).map(row).collect()
        });

        let totals = self.each_segment(emit, count, self.sums.len(), |emit, segment| {
            let mut own = carried.to_vec();
            self.state.iter().zip(entering).for_each(|(&k, &table)| own[k] = emit.load(table, segment));
            self.sums.iter().for_each(|&k| own[k] = Atom::ZERO);
            let ends = self.repeat(emit, [zero, Atom::Int(tuning.segment_trips)], &own, |emit, step, carried| {
                Trip::new(self, emit, tables, [first, segment, step]).whole(emit, carried)
            });
            self.sums.iter().map(|&k| ends[k]).collect()
        });
        let mut results = carried.to_vec();
        self.state.iter().zip(leaving).for_each(|(&k, value)| results[k] = value);
        self.sums.iter().zip(totals).for_each(|(&k, total)| results[k] = emit.prim(Prim::Plus, &[carried[k], total]));
        results
    }

    fn tables(&self, emit: &mut Emitter<'a>) -> Tables {
        let (order, rows) = (self.state.len(), (self.arena.tuning.segment_trips * self.pitch()) as usize);
        let mut table = |pop: &Binding| {
            let element = self.arena.type_of(pop.out()).element().unwrap_or(Scalar::Real);
            (pop.out(), emit.alloc(element, rows, true))
        };
        let residuals = self.pops().map(&mut table).collect();
        let mut by_segment =
            |count: usize| (0..count).map(|_| emit.alloc(Scalar::Real, self.width as usize, true)).collect();
        Tables { residuals, maps: by_segment((order + 1) * order), entering: by_segment(order) }
    }

    /// The same step of neighbouring segments lies side by side, for the lanes.
    fn take_off_tape(&self, emit: &mut Emitter<'a>, tables: &Tables, count: Atom) {
        let (tuning, zero) = (&self.arena.tuning, Atom::Int(0));
        self.repeat(emit, [zero, count], &[], |emit, segment, _| {
            self.repeat(emit, [zero, Atom::Int(tuning.segment_trips)], &[], |emit, step, _| {
                let place = self.place(emit, segment, step);
                for pop in self.pops() {
                    let residual = emit.bind(&[pop.out().into()], Op::Pop, pop.args, &[])[0];
                    emit.store(Write::Replace, tables.residuals[&pop.out()], place, residual);
                }
                Vec::new()
            })
        });
    }

    /// A cache line more than a power of two spreads a segment's steps over the cache's sets.
    fn pitch(&self) -> i64 {
        self.width + 8
    }

    fn place(&self, emit: &mut Emitter<'a>, segment: Atom, step: Atom) -> Atom {
        let row = emit.prim(Prim::IntMul, &[step, Atom::Int(self.pitch())]);
        emit.prim(Prim::IntAdd, &[row, segment])
    }

    /// A backward loop.
    fn repeat(
        &self,
        emit: &mut Emitter<'a>,
        [start, end]: [Atom; 2],
        inits: &[Atom],
        body: impl FnOnce(&mut Emitter<'a>, Atom, &[Atom]) -> Vec<Atom>,
    ) -> Vec<Atom> {
        let carried = inits.iter().map(|&init| self.arena.var_like(init));
        let params: Vec<Var> = [emit.index(start, end)].into_iter().chain(carried).collect();
        let atoms: Vec<Atom> = params.iter().map(|&param| param.into()).collect();
        emit.open();
        let nexts = body(emit, atoms[0], &atoms[1..]);
        let body = emit.close(&params, &nexts);
        emit.bind(inits, Op::For { reversed: true }, &[&[start, end], inits].concat(), &[body])
    }

    /// A parallel loop that adds up so many results.
    fn each_segment(
        &self,
        emit: &mut Emitter<'a>,
        count: Atom,
        sums: usize,
        body: impl FnOnce(&mut Emitter<'a>, Atom) -> Vec<Atom>,
    ) -> Vec<Atom> {
        let segment = emit.index(Atom::Int(0), count);
        emit.open();
        let terms = body(emit, segment.into());
        let body = emit.close(&[segment], &terms);
        emit.parallel(Atom::Int(0), count, body, &vec![Reduce::Sum; sums])
    }
}

/// Writes a copy of the body, for one step of one segment.
struct Trip<'t, 'a> {
    chain: &'t Chain<'a>,
    /// What stands for the body's variables.
    values: HashMap<Var, Atom>,
}

impl<'t, 'a> Trip<'t, 'a> {
    fn new(chain: &'t Chain<'a>, emit: &mut Emitter<'a>, tables: &Tables, [first, segment, step]: [Atom; 3]) -> Self {
        let before = emit.prim(Prim::IntMul, &[segment, Atom::Int(chain.arena.tuning.segment_trips)]);
        let offset = emit.prim(Prim::IntAdd, &[before, step]);
        let mut values = HashMap::from([(chain.whole.counter(), emit.prim(Prim::IntAdd, &[first, offset]))]);
        let place = chain.place(emit, segment, step);
        values.extend(chain.pops().map(|pop| (pop.out(), emit.load(tables.residuals[&pop.out()], place))));
        Self { chain, values }
    }

    fn value(&self, atom: Atom) -> Atom {
        atom.var().and_then(|var| self.values.get(&var).copied()).unwrap_or(atom)
    }

    fn copy(&mut self, emit: &mut Emitter<'a>, binding: &Binding<'a>, args: &[Atom], role: Role) {
        let outs: Vec<Var> = binding.outs.iter().map(|&out| emit.arena.var_like(out)).collect();
        self.values.extend(binding.outs.iter().copied().zip(outs.iter().map(|&out| Atom::Var(out))));
        emit.push(emit.arena.binding(&outs, binding.op, args, &[], Origin { role, ..binding.origin }));
    }

    /// Copies the chosen bindings as they are, on these carried values.
    fn run(&mut self, emit: &mut Emitter<'a>, carried: &[Atom], role: impl Fn(&Binding) -> Option<Role>) {
        self.values.extend(self.chain.whole.carried().params.iter().copied().zip(carried.iter().copied()));
        for binding in self.chain.whole.body().bindings.iter().filter(|binding| binding.op != Op::Pop) {
            let args: Vec<Atom> = binding.args.iter().map(|&arg| self.value(arg)).collect();
            role(binding).into_iter().for_each(|role| self.copy(emit, binding, &args, role));
        }
    }

    fn whole(mut self, emit: &mut Emitter<'a>, carried: &[Atom]) -> Vec<Atom> {
        self.run(emit, carried, |binding| Some(binding.origin.role));
        self.chain.whole.carried().nexts.iter().map(|&next| self.value(next)).collect()
    }

    /// The next columns of a segment's matrix, and its next vector. Only that gets the terms that are not linear.
    fn on_columns(mut self, emit: &mut Emitter<'a>, constants: &[Atom], columns: &[Atom]) -> Vec<Atom> {
        let (chain, carried) = (self.chain, self.chain.whole.carried());
        let (columns, vector) = columns.split_at(columns.len() - chain.state.len());
        let mut with_vector = constants.to_vec();
        chain.state.iter().zip(vector).for_each(|(&k, &entry)| with_vector[k] = entry);
        self.run(emit, &with_vector, |binding| (!binding.outs.is_empty()).then_some(Role::Overhead));
        let vector: Vec<Atom> = chain.state.iter().map(|&k| self.value(carried.nexts[k])).collect();

        let mut nexts = Vec::new();
        for column in columns.chunks(chain.state.len()) {
            self.values.extend(chain.state.iter().map(|&k| carried.params[k]).zip(column.iter().copied()));
            let term = |this: &Self, atom: Atom| if chain.is_linear(atom) { this.value(atom) } else { Atom::ZERO };
            let is_linear = |binding: &&Binding| binding.outs.iter().any(|&out| chain.is_linear(out.into()));
            for binding in chain.whole.body().bindings.iter().filter(is_linear) {
                let (factors, terms) =
                    binding.args.split_at(usize::from(matches!(binding.op, Op::Prim(Prim::Scale | Prim::Select))));
                let factors = factors.iter().map(|&factor| self.value(factor));
                let args: Vec<Atom> = factors.chain(terms.iter().map(|&atom| term(&self, atom))).collect();
                self.copy(emit, binding, &args, Role::Overhead);
            }
            nexts.extend(chain.state.iter().map(|&k| term(&self, carried.nexts[k])));
        }
        [nexts, vector].concat()
    }
}
