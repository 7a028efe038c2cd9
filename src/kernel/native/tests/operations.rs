//! Each instruction against its scalar definition, on awkward values, at awkward lengths.

use super::{Backends, TestHost, Writer, one_nan, shared};
use crate::error::Span;
use crate::kernel::{Fault, Kernel, Opcode, Reg, Stmt};
use crate::ops::{Binary, Unary};
use crate::term::{Atom, Bitwise, Check, Comparison, Prim, Reduce, Scalar};

const LEN: usize = 256;
const COUNTS: [usize; 6] = [0, 1, 63, 64, 65, LEN];

#[rustfmt::skip]
const REALS: [f64; 16] = [
    1.5, f64::NAN, 0.0, -0.0, f64::INFINITY, f64::NEG_INFINITY, 5e-324, -1e-310, f64::MAX, 0.1, -0.5, -2.7, 3.0, 1e-200,
    i64::MAX as f64, i64::MIN as f64,
];
const INTS: [i64; 16] = [
    5,
    1,
    -1,
    -7,
    49,
    64,
    (1 << 50) - 1,
    -(1 << 50),
    0,
    2,
    i64::MAX,
    i64::MIN,
    i64::MIN + 1,
    1 << 32,
    -2,
    (1 << 53) + 1,
];

/// Three arrays, whose first two hold every pair of the values, and one for results.
fn operands(types: [Scalar; 3]) -> Vec<Vec<u64>> {
    let value = |ty, k: usize| match ty {
        Scalar::Real => REALS[k % 16].to_bits(),
        Scalar::Int => INTS[k % 16] as u64,
        Scalar::Bool => k as u64 % 2,
    };
    let pick: [fn(usize) -> usize; 3] = [|i| i, |i| i / 16, |i| i * 7 + i / 16 * 3];
    let arrays = types.into_iter().zip(pick).map(|(ty, pick)| (0..LEN).map(|i| value(ty, pick(i))).collect());
    arrays.chain([vec![7; LEN]]).collect()
}

/// A loop over three arrays, which stores what `write` gives in a fourth.
fn elementwise(lanes: bool, write: impl FnOnce(&mut Writer, [Reg; 3]) -> Reg) -> Kernel {
    let mut writer = Writer::default();
    let [count, a, b, c, out] = writer.params();
    writer.each(count, lanes, |writer, index| {
        let args = [a, b, c].map(|array| writer.load(shared(array, LEN, index)));
        let value = write(writer, args);
        writer.0.body.push(Stmt::Store { place: shared(out, LEN, index), value, add: None });
    });
    writer.0
}

fn every_operation() -> Vec<(Opcode, [Scalar; 3])> {
    use Prim::{Abs, Add, Ceil, Div, Floor, Guard, Max, Min, Mul, Sign, Sqrt, Sub, ToInt};
    use Prim::{And, IntAdd, IntDiv, IntMax, IntMin, IntMod, IntMul, IntSub, Not, Or, Select, ToReal};
    let comparisons = [Comparison::Eq, Comparison::Ne, Comparison::Lt, Comparison::Le];
    let math = [Prim::Unary(Unary::Log), Prim::Binary(Binary::Pow)];
    let on_reals = [Add, Sub, Mul, Div, Sqrt, Abs, Sign, Floor, Ceil, Min, Max, Guard, ToInt, Prim::ToBits];
    let on_reals = on_reals.into_iter().chain(math).chain(comparisons.map(Prim::Compare)).map(Opcode::Prim);
    let on_reals = on_reals.chain([Opcode::Move, Opcode::MulAdd, Opcode::MulSub, Opcode::SubMul]);
    let on_ints = [IntAdd, IntSub, IntMul, IntDiv, IntMod, IntMin, IntMax, ToReal];
    use Bitwise::{ShiftLeft, ShiftRight, ShiftRightLogical, Xor};
    let bitwise = [Bitwise::And, Bitwise::Or, Xor, ShiftLeft, ShiftRight, ShiftRightLogical, Bitwise::Mul];
    let on_ints = on_ints
        .into_iter()
        .chain(bitwise.map(Prim::Bits))
        .chain([Prim::FromBits])
        .chain(comparisons.map(Prim::IntCompare));
    (on_reals.map(|op| (op, [Scalar::Real; 3])))
        .chain(on_ints.map(|prim| (Opcode::Prim(prim), [Scalar::Int; 3])))
        .chain([And, Or, Not].map(|prim| (Opcode::Prim(prim), [Scalar::Bool; 3])))
        .chain([(Opcode::Prim(Select), [Scalar::Bool, Scalar::Real, Scalar::Real])])
        .collect()
}

fn define(op: Opcode, words: [u64; 3]) -> u64 {
    let [a, b, c] = words.map(f64::from_bits);
    match op {
        Opcode::Move | Opcode::Iota => words[0],
        Opcode::MulAdd => a.mul_add(b, c).to_bits(),
        Opcode::MulSub => a.mul_add(b, -c).to_bits(),
        Opcode::SubMul => (-a).mul_add(b, c).to_bits(),
        Opcode::CuredMul => unreachable!("it needs a cure, so the tests of whole programs have it"),
        Opcode::Prim(prim) => prim.apply(words),
    }
}

#[test]
fn every_operation_has_its_scalar_meaning() {
    let cases: Vec<_> = every_operation().into_iter().flat_map(|case| [(case, false), (case, true)]).collect();
    let kernel =
        |&((op, _), lanes): &((Opcode, _), _)| elementwise(lanes, |w, args| w.compute(op, &args[..op.arity()]));
    let backends = Backends::new(cases.iter().map(kernel).collect());
    for (number, &((op, types), lanes)) in cases.iter().enumerate() {
        let is_int = matches!(op, Opcode::Prim(prim) if prim.result() == Some(Scalar::Int));
        let (arrays, plain) = (operands(types), |word| if is_int { word } else { one_nan(word) });
        for count in COUNTS {
            for answer in backends.run(number, count, &arrays, &mut TestHost::default()) {
                for (i, &found) in answer.arrays[3].iter().enumerate() {
                    let args = [0, 1, 2].map(|k| arrays[k][i]);
                    let expected = if i < count { define(op, args) } else { 7 };
                    assert_eq!(plain(found), plain(expected), "{op:?} {args:x?}, lanes {lanes}, {}", answer.backend);
                }
            }
        }
    }
}

#[test]
fn a_check_reports_the_first_element_that_fails() {
    let checks = [Check::Index, Check::Add, Check::Sub, Check::Mul, Check::Div, Check::ToInt, Check::NonEmpty];
    let (cases, span): (Vec<_>, _) =
        (checks.into_iter().flat_map(|check| [(check, false), (check, true)]).collect(), Span { start: 3, end: 9 });
    let kernel = |&(check, lanes): &(Check, bool)| {
        elementwise(lanes, |writer, [a, b, _]| {
            writer.0.body.push(Stmt::Check { check, a, b, span });
            a
        })
    };
    let backends = Backends::new(cases.iter().map(kernel).collect());
    for (number, &(check, _)) in cases.iter().enumerate() {
        let awkward = operands([if check == Check::ToInt { Scalar::Real } else { Scalar::Int }; 3]);
        // One pair at a time, among pairs that pass, and at times beyond the end.
        for at in 0..LEN {
            let (mut arrays, count) = (vec![vec![1; LEN], vec![2; LEN], vec![0; LEN], vec![0; LEN]], 250);
            let operands = [0, 1].map(|k| awkward[k][at]);
            [arrays[0][at], arrays[1][at]] = operands;
            let fails = at < count && !check.holds(operands[0], operands[1]);
            let expected = fails.then(|| format!("{:?}", Fault::Check { check, operands, span }));
            for answer in backends.run(number, count, &arrays, &mut TestHost::default()) {
                assert_eq!(answer.ending.err(), expected, "{check:?} {operands:x?}, {}", answer.backend);
            }
        }
    }
}

#[test]
fn reductions_keep_their_order() {
    let monoids =
        [Reduce::Sum, Reduce::Min, Reduce::Max].map(|r| [Scalar::Real, Scalar::Int].map(|ty| (r.monoid(ty), ty)));
    let plain = monoids.as_flattened().iter().map(|&(monoid, ty)| (monoid, ty, false));
    let cases: Vec<_> = plain.chain([((Prim::Add, Atom::ZERO), Scalar::Real, true)]).collect();
    let kernel = |&((prim, unit), _, is_dot): &((Prim, Atom), Scalar, bool)| {
        let mut writer = Writer::default();
        let ([count, a, b], dst, unit) = (writer.params(), writer.scalar(), unit.word().unwrap());
        writer.each(count, true, |writer, index| {
            let [value, factor] = [a, b].map(|array| writer.load(shared(array, 64, index)));
            let (value, factor) = (value.number() as u32, is_dot.then_some(factor));
            writer.0.body.push(Stmt::Reduce { prim, unit, dst, value, factor });
        });
        Kernel { results: vec![dst], ..writer.0 }
    };
    let (backends, mut random) = (Backends::new(cases.iter().map(kernel).collect()), fastrand::Rng::with_seed(1));
    for (number, &((prim, unit), ty, is_dot)) in cases.iter().enumerate() {
        for (count, awkward_share) in (1..=64).flat_map(|count| [(count, 0.0), (count, 0.1), (count, 1.0)]) {
            let mut value = |_| match ty {
                Scalar::Real if random.f64() >= awkward_share => (random.f64() - 0.5).to_bits(),
                Scalar::Real => REALS[random.usize(if awkward_share < 1.0 { 0..16 } else { 2..4 })].to_bits(),
                _ => random.u64(..),
            };
            let arrays: [Vec<u64>; 2] = [0, 1].map(|_| (0..64).map(&mut value).collect());
            let mut partial = [unit.word().unwrap(); 8];
            for (lane, (&a, &b)) in arrays[0].iter().zip(&arrays[1]).enumerate().take(count) {
                let so_far = partial[lane % 8];
                partial[lane % 8] =
                    if is_dot { define(Opcode::MulAdd, [a, b, so_far]) } else { prim.apply([so_far, a, 0]) };
            }
            for (k, distance) in [4, 2, 1].into_iter().flat_map(|distance| (0..distance).map(move |k| (k, distance))) {
                partial[k] = prim.apply([partial[k], partial[k + distance], 0]);
            }
            let plain = |word| if ty == Scalar::Real { one_nan(word) } else { word };
            for answer in backends.run(number, count, &arrays, &mut TestHost::default()) {
                assert_eq!(
                    plain(answer.ending.unwrap()[0]),
                    plain(partial[0]),
                    "{prim:?} of {count}, {}",
                    answer.backend
                );
            }
        }
    }
}

#[test]
fn the_host_is_heard() {
    let forking = |fork| {
        let mut writer = Writer::default();
        let ([count], sum) = (writer.params(), writer.scalar());
        writer.0.body.push(Stmt::Fork {
            fork: crate::kernel::Job::Loop(fork),
            args: vec![count, count],
            results: vec![sum],
        });
        Kernel { results: vec![sum, count, sum], ..writer.0 }
    };
    let mut endless = Writer::default();
    let [condition] = endless.params();
    endless.0.body.push(Stmt::While { condition, body: Vec::new() });
    let mut backends = Backends::new(vec![forking(0), forking(1), forking(2), endless.0]);
    for (kernel, expected) in [(0, Ok(vec![42, 21, 42])), (1, Err("Memory".into())), (3, Err("Cancelled".into()))] {
        for answer in backends.run(kernel, 21, &[], &mut TestHost(true.into())) {
            assert_eq!(answer.ending, expected, "{}", answer.backend);
        }
    }
    // The interpreter is given a kernel that passes, so that the panic is the one that has to cross the C.
    backends.kernels[2] = forking(0);
    let run = std::panic::AssertUnwindSafe(|| backends.run(2, 21, &[], &mut TestHost::default()));
    assert_eq!(std::panic::catch_unwind(run).is_err(), !backends.libraries.is_empty());
}
