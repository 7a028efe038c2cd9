//! Decides whether a sum of bounded multiples can be zero.
//!
//! Indices into a rectangular array are numbers in a mixed radix, so the largest coefficient leaves its variable few
//! values that the rest could make up for. The search tries those, and goes on to the next coefficient.

use super::affine::Bounds;
use std::cmp::Reverse;

/// A longer search gives up, and says that the sum may be zero.
const MOST_STEPS: u32 = 200;

/// `Σ coefficient × variable`, with no two variables related.
#[derive(Clone, Default)]
pub struct Sum {
    /// The coefficients are positive and fall.
    terms: Vec<(i128, Bounds)>,
}

impl Sum {
    /// Two variables with one coefficient act as one whose bounds are the sum of theirs.
    pub fn add(&mut self, coefficient: i128, variable: Bounds) {
        if coefficient == 0 {
            return;
        }
        let (size, variable) = (coefficient.abs(), variable.times(coefficient.signum()));
        match self.terms.binary_search_by_key(&Reverse(size), |term| Reverse(term.0)) {
            Ok(at) => self.terms[at].1 = self.terms[at].1.plus(variable),
            Err(at) => self.terms.insert(at, (size, variable)),
        }
    }

    /// False only if no values of the variables give `target`.
    pub fn may_equal(&self, target: i128) -> bool {
        search(&self.terms, target, &mut 0)
    }
}

fn search(terms: &[(i128, Bounds)], target: i128, steps: &mut u32) -> bool {
    let Some((&(coefficient, variable), rest)) = terms.split_first() else { return target == 0 };
    if target % terms.iter().map(|term| term.0).fold(0, gcd) != 0 {
        return false;
    }
    let others = rest.iter().map(|&(size, variable)| variable.times(size)).fold(Bounds::point(0), Bounds::plus);
    let least = target.saturating_sub(others.high).saturating_add(coefficient - 1).div_euclid(coefficient);
    let most = target.saturating_sub(others.low).div_euclid(coefficient);
    (least.max(variable.low)..=most.min(variable.high)).any(|value| {
        *steps += 1;
        *steps > MOST_STEPS || search(rest, target.saturating_sub(coefficient.saturating_mul(value)), steps)
    })
}

pub fn gcd(a: i128, b: i128) -> i128 {
    if b == 0 { a.abs() } else { gcd(b, a % b) }
}
