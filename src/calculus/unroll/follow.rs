//! Finds a term's itinerary by running it, with one bit of memory for each primitive.

use super::symbols::{Arguments, Sink, Value, run};
use crate::calculus::primitive::Primitive;
use crate::calculus::weigh::Itinerary;
use crate::error::{Diagnostic, Span};
use crate::term::{Arena, Binding, Function};

pub fn follow<'a>(arena: &'a Arena, function: Function<'a>, arguments: Arguments) -> Result<Itinerary, Diagnostic> {
    let mut following = Following::default();
    let results = run(arena, function, arguments, &mut following)?;
    results.iter().for_each(|&result| following.mention(result));
    let Following { mut itinerary, symbols, mentioned } = following;
    itinerary.erased = symbols - mentioned.iter().map(|bits| u64::from(bits.count_ones())).sum::<u64>();
    Ok(itinerary)
}

#[derive(Default)]
struct Following {
    itinerary: Itinerary,
    symbols: u64,
    /// One bit for each symbol.
    mentioned: Vec<u64>,
}

impl Following {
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

impl Sink for Following {
    fn input(&mut self) -> Result<u64, Diagnostic> {
        Ok(self.symbol())
    }

    fn primitive(&mut self, _: Primitive, operands: &[Value], _: Span) -> Result<u64, Diagnostic> {
        operands.iter().for_each(|&operand| self.mention(operand));
        Ok(self.symbol())
    }

    fn passage(&mut self, compound: &Binding, counts: [u64; 2]) {
        self.itinerary.add(compound, counts);
    }
}
