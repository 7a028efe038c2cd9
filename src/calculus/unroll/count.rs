//! Weighs the unrolled term and its stages, without writing any of them.

use super::machine::{Arguments, Sink, Value, run};
use crate::calculus::measure::Measure;
use crate::calculus::primitive::Primitive;
use crate::calculus::theorems::{Stages, Workloads};
use crate::error::Diagnostic;
use crate::term::{Arena, Function, Origin};

/// The workloads of the unrolled term, with one bit of memory for each of its primitives.
///
/// F gives a unary primitive 3 and a binary one 6, and erases the tangent of each unused real. U keeps that. T turns
/// each `+.` into a copy and each further use of a tangent into a `+.`, which changes W by W(H) − W(L).
pub fn count(arena: &Arena, function: Function, arguments: Arguments) -> Result<Workloads, Diagnostic> {
    let mut counting = Counting::default();
    let results = run(arena, function, arguments, &mut counting)?;
    results.iter().for_each(|&result| counting.mention(result));
    let Counting { inputs, primitives: [unary, binary], symbols, mentioned } = counting;
    let erased = symbols - mentioned.iter().map(|bits| u64::from(bits.count_ones())).sum::<u64>();
    let safe = |workload| Measure { workload, quantitative: Some(workload), safe: true, q_safe: true };
    let (source, forward, outputs) =
        (safe(unary + binary), safe(3 * unary + 6 * binary + erased), results.len() as u64);
    let transposed = safe(forward.workload + outputs - inputs);
    let stages = Stages {
        primal: Some((source, erased)),
        mixed: forward,
        unzipped: forward,
        transposed,
        unzipped_transposed: transposed,
        domain: inputs,
        codomain: outputs,
    };
    Ok(Workloads { source, stages: Some(stages) })
}

#[derive(Default)]
struct Counting {
    inputs: u64,
    /// The unary ones and the binary ones.
    primitives: [u64; 2],
    symbols: u64,
    /// One bit for each symbol.
    mentioned: Vec<u64>,
}

impl Counting {
    fn mention(&mut self, value: Value) {
        if let Some(k) = value.symbol.checked_sub(1) {
            self.mentioned[(k / 64) as usize] |= 1 << (k % 64);
        }
    }

    fn symbol(&mut self) -> u64 {
        if self.symbols.is_multiple_of(64) {
            self.mentioned.push(0);
        }
        self.symbols += 1;
        self.symbols
    }
}

impl Sink for Counting {
    fn input(&mut self) -> Result<u64, Diagnostic> {
        self.inputs += 1;
        Ok(self.symbol())
    }

    fn primitive(&mut self, _: Primitive, operands: &[Value], _: Origin) -> Result<u64, Diagnostic> {
        operands.iter().for_each(|&operand| self.mention(operand));
        self.primitives[operands.len() - 1] += 1;
        Ok(self.symbol())
    }
}
