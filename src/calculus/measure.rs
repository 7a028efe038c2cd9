//! The workload W (§3.5), safety (Def 4), and the least workload m of the quantitative system (Fig 6.1, Def 6).

use super::deeper;
use super::tree::{Pattern, Term, TermKind, Trees, Var};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Measure {
    /// W
    pub workload: u64,
    /// m. It is left out when a function other than a `let` copies an argument that has an arrow.
    pub quantitative: Option<u64>,
    pub safe: bool,
    /// Def 6: there is no work under a `!`.
    pub q_safe: bool,
}

pub fn measure(trees: &Trees, term: Term) -> Measure {
    let mut meter = Meter {
        measure: Measure { workload: 0, quantitative: Some(0), safe: true, q_safe: true },
        uses: vec![Uses::default(); trees.var_count()],
        left_halves: Vec::new(),
        clock: 0,
    };
    meter.visit(term, Context { copies: 1, banged: false });
    meter.measure
}

#[derive(Clone, Copy)]
struct Context {
    /// The product of the degrees k of the `let`s whose values this is in.
    copies: u64,
    banged: bool,
}

#[derive(Clone, Copy, Default)]
struct Uses {
    /// The sum of [`Context::copies`] over the uses.
    copies: u64,
    last: u64,
}

struct Meter {
    measure: Measure,
    /// By variable.
    uses: Vec<Uses>,
    /// For each `<M, N>` whose `N` is being visited, the times of the uses in `M`.
    left_halves: Vec<std::ops::Range<u64>>,
    clock: u64,
}

impl Meter {
    fn visit(&mut self, term: Term, context: Context) {
        deeper(|| match term.kind {
            TermKind::Var(var) => self.mention(var, context),
            TermKind::Numeral(_) | TermKind::Unit | TermKind::Top => {}
            TermKind::Primitive(_) | TermKind::Plus | TermKind::Times => self.charge(1, context),
            TermKind::Bang(inner) => self.visit(inner, Context { banged: true, ..context }),
            TermKind::Pair(a, b) | TermKind::Apply(a, b) => {
                self.visit(a, context);
                self.visit(b, context);
            }
            TermKind::With(a, b) => {
                let start = self.clock;
                self.visit(a, context);
                self.left_halves.push(start..self.clock);
                self.visit(b, context);
                self.left_halves.pop();
            }
            TermKind::Lambda(pattern, body) => {
                self.visit(body, context);
                if self.unbind(pattern, context) > context.copies {
                    self.measure.quantitative = None;
                }
            }
            TermKind::Lets(lets, body) => {
                self.visit(body, context);
                for binding in lets.iter().rev() {
                    let copies = self.unbind(binding.pattern, context);
                    self.visit(binding.value, Context { copies, ..context });
                }
            }
        })
    }

    fn mention(&mut self, var: Var, context: Context) {
        let uses = &mut self.uses[var.id];
        if var.ty.has_arrow && uses.copies > 0 {
            // If two halves share the variable, its last use in one and its first in the other are consecutive.
            let pair = self.left_halves.partition_point(|half| half.end <= uses.last);
            self.measure.safe &= !self.left_halves.get(pair).is_some_and(|half| half.contains(&uses.last));
        }
        *uses = Uses { copies: uses.copies.saturating_add(context.copies), last: self.clock };
        self.clock += 1;
    }

    /// Charges for the variables that went unmentioned, and gives the copies that the pattern's value must supply.
    fn unbind(&mut self, pattern: Pattern, context: Context) -> u64 {
        let mut most = context.copies;
        pattern.each_var(&mut |var| match std::mem::take(&mut self.uses[var.id]).copies {
            _ if var.banged => {}
            0 => self.charge(var.ty.weight, context),
            copies if var.ty.has_arrow => most = most.max(copies),
            _ => {}
        });
        most
    }

    fn charge(&mut self, weight: u64, context: Context) {
        let Measure { workload, quantitative, safe, q_safe } = &mut self.measure;
        *quantitative = quantitative.map(|m| m.saturating_add(weight.saturating_mul(context.copies)));
        if !context.banged {
            *workload = workload.saturating_add(weight);
        } else if weight > 0 {
            (*safe, *q_safe) = (false, false);
        }
    }
}
