//! Random kernels, thick with the hazards that fusing and reordering must respect, against the interpreter.

use super::{Answer, Backends, TestHost, Writer, one_nan};
use crate::error::Span;
use crate::kernel::{Index, Kernel, LANES, Opcode, Place, Reg, Scalar, Stmt};
use crate::ops::Unary;
use crate::term::{Check, Comparison, Prim};
use fastrand::Rng;

const LEN: usize = 210;
const PRIVATE_LEN: usize = 3;

/// What the statements at hand may mention.
#[derive(Clone)]
struct Scope {
    reals: Vec<Reg>,
    /// The reals that may be written again, with the number of masks around where each was declared.
    variables: Vec<(Reg, usize)>,
    /// Small uniform ints.
    counters: Vec<Scalar>,
    masks: usize,
    depth: usize,
}

struct Generator<'g> {
    random: &'g mut Rng,
    writer: Writer,
    first: Scalar,
    arrays: [Scalar; 3],
    indices: Scalar,
    private: Scalar,
    stacks: [Scalar; 2],
}

fn kernel(random: &mut Rng) -> Kernel {
    let mut writer = Writer::default();
    let ([end, a, b, c, indices], start) = (writer.params(), writer.constant(0));
    // A bound that is known makes for other code.
    let most = writer.constant([5, 40, 64, 100, u64::MAX >> 1, u64::MAX >> 1][random.usize(..6)]);
    let end = Scalar(writer.compute(Opcode::Prim(Prim::IntMin), &[end.into(), most.into()]).number() as u32);
    let [first, private, one_stack, another] = [(); 4].map(|()| writer.scalar());
    let total = writer.compute(Opcode::Move, &[start.into()]);
    let (reals, counters) = (vec![total, writer.constant(0.7f64.to_bits()).into()], vec![start, writer.constant(2)]);
    recurrence(&mut writer, random, a, end);
    let outer = std::mem::take(&mut writer.0.body);
    writer.0.body.extend([
        Stmt::LocalArray { dst: private, offset: 0 },
        Stmt::Zero { array: private, words: PRIVATE_LEN * LANES },
        Stmt::LocalStack { dst: one_stack, slot: 0 },
        Stmt::LocalStack { dst: another, slot: 1 },
    ]);
    let mut generator =
        Generator { random, writer, first, arrays: [a, b, c], indices, private, stacks: [one_stack, another] };
    let mut scope = Scope { reals, variables: vec![(total, 0)], counters, masks: 0, depth: 0 };
    for _ in 0..2 {
        let place = generator.shared(Index::Strided { first, stride: 1 });
        scope.reals.push(generator.writer.load(place));
    }
    generator.rows(&mut scope);
    let body = generator.body(&scope, 16);
    let mut kernel = generator.writer.0;
    let body = std::mem::replace(&mut kernel.body, outer).into_iter().chain(body).collect();
    kernel.body.push(Stmt::Blocks { first, start, end, reversed: random.bool(), body });
    Kernel { results: vec![Scalar(total.number() as u32)], local_words: PRIVATE_LEN * LANES, local_stacks: 2, ..kernel }
}

/// A scalar loop whose trips read and write their neighbours' elements.
fn recurrence(writer: &mut Writer, random: &mut Rng, array: Scalar, count: Scalar) {
    let ([start, most], index) =
        ([2, LEN as u64 - random.u64(1..4)].map(|bound| writer.constant(bound)), writer.scalar());
    let end = Scalar(writer.compute(Opcode::Prim(Prim::IntMin), &[count.into(), most.into()]).number() as u32);
    let body = writer.nested(|writer| {
        for add in [None, Some(Prim::Add)] {
            let places = [(); 3]
                .map(|()| Place { offset: random.i32(-1..3), ..super::shared(array, LEN, Index::Uniform(index)) });
            let args = [writer.load(places[0]), writer.load(places[1])];
            let difference = writer.compute(Opcode::Prim(Prim::Sub), &args);
            let value = writer.compute(Opcode::Prim(Prim::Unary(Unary::Cos)), &[difference]);
            writer.0.body.push(Stmt::Store { place: places[2], value, add });
        }
    });
    writer.0.body.push(Stmt::For { index, start, end, reversed: random.bool(), body });
}

impl Generator<'_> {
    fn emit(&mut self, stmt: Stmt) {
        self.writer.0.body.push(stmt);
    }

    /// Mostly a recent one.
    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        let oldest = if self.random.bool() { items.len().saturating_sub(3) } else { 0 };
        items[self.random.usize(oldest..items.len())]
    }

    fn real(&mut self, scope: &Scope, lanes: bool) -> Reg {
        self.pick(&scope.reals.iter().copied().filter(|reg| reg.is_lanes() == lanes).collect::<Vec<_>>())
    }

    /// Compares the lanes' own numbers with a scalar, at times where they wrap.
    fn ramp_truth(&mut self) -> Reg {
        let shift = [0, 0, -3i64 as u64, i64::MAX as u64 - 20][self.random.usize(..4)];
        let words = [shift, 1, shift.wrapping_add(self.random.u64(..70))];
        let [shift, step, bound] = words.map(|word| Reg::from(self.writer.constant(word)));
        let first = self.writer.compute(Opcode::Prim(Prim::IntAdd), &[self.first.into(), shift]);
        let mut args = [self.writer.compute(Opcode::Iota, &[first, step]), bound];
        self.random.shuffle(&mut args);
        let comparison = [Comparison::Eq, Comparison::Ne, Comparison::Lt, Comparison::Le][self.random.usize(..4)];
        self.writer.compute(Opcode::Prim(Prim::IntCompare(comparison)), &args)
    }

    /// Loads neighbouring columns.
    fn rows(&mut self, scope: &mut Scope) {
        let stride = self.random.i64(2..4);
        let place = self.shared(Index::Strided { first: self.first, stride });
        scope.reals.extend((0..self.random.i32(2..6)).map(|offset| self.writer.load(Place { offset, ..place })));
    }

    fn truth(&mut self, scope: &Scope, lanes: bool) -> Reg {
        if lanes && self.random.bool() {
            let (args, prim) =
                ([self.ramp_truth(), self.ramp_truth()], [Prim::And, Prim::Or, Prim::Not][self.random.usize(..3)]);
            return self.writer.compute(Opcode::Prim(prim), &args[..prim.arity()]);
        }
        let args = [self.real(scope, lanes), self.real(scope, false)];
        self.writer.compute(Opcode::Prim(Prim::Compare(Comparison::Le)), &args)
    }

    fn shared(&mut self, index: Index) -> Place {
        Place {
            array: self.arrays[self.random.usize(..3)],
            len: LEN,
            private: false,
            index,
            offset: self.random.i32(-1..2),
        }
    }

    fn varying_index(&mut self) -> Index {
        let index = Index::Strided { first: self.first, stride: 1 };
        Index::Varying(self.writer.load(super::shared(self.indices, LEN, index)).number() as u32)
    }

    fn place(&mut self, scope: &Scope) -> Place {
        let (uniform, first) = (Index::Uniform(self.pick(&scope.counters)), self.first);
        let (private, index) = match self.random.u8(..14) {
            0..4 => (true, uniform),
            4 => (true, self.varying_index()),
            5..8 => (false, uniform),
            8 => (false, self.varying_index()),
            9 => (false, Index::Strided { first, stride: self.random.i64(-2..4) }),
            _ => (false, Index::Strided { first, stride: 1 }),
        };
        let shared = self.shared(index);
        if private { Place { array: self.private, len: PRIVATE_LEN, private, ..shared } } else { shared }
    }

    fn body(&mut self, scope: &Scope, length: usize) -> Vec<Stmt> {
        let (outer, mut scope) =
            (std::mem::take(&mut self.writer.0.body), Scope { depth: scope.depth + 1, ..scope.clone() });
        (0..length).for_each(|_| self.statement(&mut scope));
        self.effect(&mut scope);
        std::mem::replace(&mut self.writer.0.body, outer)
    }

    fn statement(&mut self, scope: &mut Scope) {
        let value = match self.random.u8(..if scope.depth < 3 { 24 } else { 19 }) {
            0..5 => {
                let ops = [Opcode::MulAdd, Opcode::Prim(Prim::Sub), Opcode::Prim(Prim::Mul), Opcode::Prim(Prim::Max)];
                let (op, args) = (ops[self.random.usize(..4)], [(); 3].map(|()| self.pick(&scope.reals)));
                self.writer.compute(op, &args[..op.arity()])
            }
            5 => {
                let arg = self.pick(&scope.reals);
                self.writer.compute(Opcode::Prim(Prim::Unary(Unary::Sin)), &[arg])
            }
            6 => {
                let args = [self.truth(scope, true), self.pick(&scope.reals), self.pick(&scope.reals)];
                self.writer.compute(Opcode::Prim(Prim::Select), &args)
            }
            7..11 => {
                let place = self.place(scope);
                self.writer.load(place)
            }
            11 => self.reduction(scope),
            12 => {
                let (variable, initial) = (self.writer.register(true), self.pick(&scope.reals));
                scope.variables.push((variable, scope.masks));
                self.writer.compute_into(variable, Opcode::Move, &[initial])
            }
            13..18 => return self.effect(scope),
            18 => return self.accounting(scope),
            19 => {
                let (stack, value) = (self.stacks[self.random.usize(..2)], self.pick(&scope.reals));
                self.emit(Stmt::Push { stack, value });
                (0..self.random.usize(..4)).for_each(|_| self.statement(scope));
                let dst = self.writer.register(value.is_lanes());
                self.emit(Stmt::Pop { dst, stack });
                dst
            }
            20 => return self.branch(scope),
            _ => return self.repeat(scope),
        };
        scope.reals.push(value);
    }

    fn reduction(&mut self, scope: &Scope) -> Reg {
        let (dst, value) = (self.writer.scalar(), self.real(scope, true).number() as u32);
        let factor = self.random.bool().then(|| self.pick(&scope.reals));
        self.emit(Stmt::Reduce { prim: Prim::Add, unit: 0, dst, value, factor });
        dst.into()
    }

    /// A store, or a new value for a variable.
    fn effect(&mut self, scope: &mut Scope) {
        if self.random.bool() {
            let (place, add) = (self.place(scope), (self.random.u8(..3) > 0).then_some(Prim::Add));
            let is_scalar = !place.private && matches!(place.index, Index::Uniform(_));
            let value = if is_scalar { self.reduction(scope) } else { self.real(scope, true) };
            return self.emit(Stmt::Store { place, value, add });
        }
        let (variable, masks) = self.pick(&scope.variables);
        let term = if variable.is_lanes() { self.pick(&scope.reals) } else { self.reduction(scope) };
        if variable.is_lanes() && masks < scope.masks {
            let src = self.writer.compute(Opcode::Prim(Prim::Sub), &[term, variable]);
            self.emit(Stmt::Blend { dst: variable.number() as u32, src });
        } else {
            self.writer.compute_into(variable, Opcode::Prim(Prim::Sub), &[term, variable]);
        }
    }

    /// A count, or a check that fails for the last lanes of the longest run.
    fn accounting(&mut self, scope: &Scope) {
        if self.random.bool() {
            let times = self.pick(&scope.counters);
            return self.emit(Stmt::Count { uniform: [1, 0, 2], varying: [3, 5, 0], times, meter: None });
        }
        let [step, len] = [1, self.random.u64(180..200)].map(|word| self.writer.constant(word).into());
        let (a, span) = (
            self.writer.compute(Opcode::Iota, &[self.first.into(), step]),
            Span { start: 0, end: self.random.u32(..) },
        );
        self.emit(Stmt::Check { check: Check::Index, a, b: len, span });
    }

    fn branch(&mut self, scope: &Scope) {
        let lanes = self.random.u8(..4) > 0;
        let (condition, inner) =
            (self.truth(scope, lanes), Scope { masks: scope.masks + usize::from(lanes), ..scope.clone() });
        let ([yes, no], condition) = ([4, 2].map(|length| self.body(&inner, length)), condition.number() as u32);
        if !lanes {
            return self.emit(Stmt::If { condition: Scalar(condition), yes, no });
        }
        self.emit(Stmt::Masked { condition, wanted: true, body: yes });
        self.emit(Stmt::Masked { condition, wanted: false, body: no });
    }

    fn repeat(&mut self, scope: &Scope) {
        let (index, start, end) = (self.writer.scalar(), self.pick(&scope.counters), self.writer.constant(3));
        let (inner, length) =
            (Scope { counters: [&scope.counters[..], &[index]].concat(), ..scope.clone() }, self.random.usize(..5));
        let (body, reversed) = (self.body(&inner, length), self.random.bool());
        self.emit(Stmt::For { index, start, end, reversed, body });
    }
}

/// A run that faults leaves its arrays and counts in no known state.
fn outcome(answer: &Answer) -> Result<(Vec<u64>, [u64; 3]), &String> {
    let words = answer.ending.as_ref()?.iter().chain(answer.arrays[..3].iter().flatten());
    Ok((words.copied().map(one_nan).collect(), answer.flops))
}

/// `ZIPGRAD_KERNEL_BATCHES` asks for more than one batch.
#[test]
fn random_kernels_give_the_interpreters_bits() {
    for seed in 0..std::env::var("ZIPGRAD_KERNEL_BATCHES").map_or(1, |seeds| seeds.parse().unwrap()) {
        let mut random = Rng::with_seed(seed);
        let backends = Backends::new((0..10).map(|_| kernel(&mut random)).collect());
        let mut arrays: Vec<Vec<u64>> =
            (0..3).map(|_| (0..LEN).map(|_| (2.0 * random.f64() - 1.0).to_bits()).collect()).collect();
        let indices = [-2..LEN as i64 + 2, 0..PRIVATE_LEN as i64];
        arrays.push((0..LEN).map(|k| random.i64(indices[k % 2].clone()) as u64).collect());
        for (number, kernel) in backends.kernels.iter().enumerate() {
            for count in [0, 1, 13, 63, 64, 65, 170, LEN] {
                let answers = backends.run(number, count, &arrays, &mut TestHost::default());
                for answer in &answers[1..] {
                    let agrees = outcome(answer) == outcome(&answers[0]);
                    assert!(agrees, "{} differs with seed {seed} at length {count}:\n{kernel}", answer.backend);
                }
            }
        }
    }
}
