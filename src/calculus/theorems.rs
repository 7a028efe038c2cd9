//! The workload of each stage of a term, and the two sides of each theorem about them.

use super::flat::{Flat, reals, write};
use super::measure::{Measure, measure};
use super::tree::Trees;
use crate::term::Arena;
use bumpalo::Bump;

/// A binary primitive gains two partial derivatives, two products and a sum.
const FORWARD_FACTOR: u64 = 6;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Workloads {
    /// The term as it is written.
    pub source: Measure,
    /// A general term has none.
    pub stages: Option<Stages>,
    /// The same with each operation in place of its expansion, if there is any.
    pub by_rules: Option<Stages>,
}

/// The stages from R on. R is `F P` for a primal term, and a mixed term itself; its map is `L -o H`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stages {
    /// For a primal term, anf(P) and E(P).
    pub primal: Option<(Measure, u64)>,
    pub mixed: Measure,
    pub unzipped: Measure,
    pub transposed: Measure,
    pub unzipped_transposed: Measure,
    /// W(L)
    pub domain: u64,
    /// W(H)
    pub codomain: u64,
}

/// What running a term showed.
#[derive(Clone, Copy, Debug)]
pub struct Observed {
    /// The flops of `T R` on a cotangent of ones, or the numeric steps of a general term.
    pub steps: u64,
    /// `T R` and `T (U R)` gave the same value and pullback.
    pub modes_agree: bool,
}

/// One row of the table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Theorem {
    pub name: &'static str,
    pub claim: &'static str,
    pub left: u64,
    pub right: u64,
    pub holds: bool,
}

impl Stages {
    /// Applies the passes, writes each result as a tree and measures it. `erased` is E(P).
    pub fn of<'f>(arena: &'f Arena, flat: &Flat<'f>, source: Measure, erased: u64) -> Self {
        let measure = |flat: &Flat| {
            let bump = Bump::new();
            let trees = Trees::new(&bump);
            measure(&trees, write(&trees, arena, flat).body)
        };
        let is_primal = flat.interface.map.is_none();
        let mixed = flat.mixed(arena);
        let unzipped = mixed.unzipped(arena);
        let (from, to) = mixed.interface.map.as_ref().expect("R is mixed");
        Self {
            primal: is_primal.then(|| (measure(&flat.anf()), erased)),
            mixed: if is_primal { measure(&mixed) } else { source },
            unzipped: measure(&unzipped),
            transposed: measure(&mixed.transposed(arena)),
            unzipped_transposed: measure(&unzipped.transposed(arena)),
            domain: reals(from) as u64,
            codomain: reals(to) as u64,
        }
    }

    /// W of each stage of a primal term, by name.
    pub fn workloads(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let later = [("forward", self.mixed), ("unzipped", self.unzipped), ("transposed", self.transposed)];
        let source = self.primal.map(|(anf, _)| ("source", anf));
        source.into_iter().chain(later).map(|(name, measure)| (name, measure.workload))
    }

    /// The theorems about U and T ask only for a mixed term, so they hold of the one that the operations' rules give.
    /// That about F does not: a rule may take more than six times its operation's flops.
    fn theorems_by_rules(&self) -> [Theorem; 3] {
        let [mixed, unzipped, transposed, both] =
            [self.mixed, self.unzipped, self.transposed, self.unzipped_transposed].map(|measure| measure.workload);
        let bound = |name, claim, left, right| Theorem { name, claim, left, right, holds: left <= right };
        let (pulled, pushed) = (transposed.saturating_add(self.domain), mixed.saturating_add(self.codomain));
        [
            bound("Thm 10 by rules", "W(U R) ≤ W(R)", unzipped, mixed),
            bound("Cor 4 by rules", "W(T R) + W(L) ≤ W(R) + W(H)", pulled, pushed),
            Theorem { holds: transposed == both, ..bound("Cor 5 by rules", "T R ∼ T (U R)", transposed, both) },
        ]
    }
}

impl Workloads {
    /// Each stage that the term has, by name.
    pub fn by_stage(&self) -> Vec<(&'static str, Measure)> {
        let mut named = vec![("source", self.source)];
        if let Some(stages) = &self.stages {
            named.extend(stages.primal.map(|_| ("forward", stages.mixed)));
            named.extend([("unzipped", stages.unzipped), ("transposed", stages.transposed)]);
        }
        named
    }

    /// The theorems whose conditions hold. `observed` is there when every input was given.
    pub fn theorems(&self, observed: Option<Observed>) -> Vec<Theorem> {
        let plain = |measure: Measure| (Some(measure.workload), measure.safe);
        let mut rows = self.bounds(
            observed,
            plain,
            [
                ("Prop 4", "steps ≤ W(T R)"),
                ("Thm 8", "W(F P) ≤ 6 W(anf P) + E(P)"),
                ("Thm 10", "W(U R) ≤ W(R)"),
                ("Cor 4", "W(T R) + W(L) ≤ W(R) + W(H)"),
            ],
        );
        if let Some(stages) = &self.stages {
            let (left, right) = (stages.transposed.workload, stages.unzipped_transposed.workload);
            let holds = left == right && observed.is_none_or(|observed| observed.modes_agree);
            rows.push(Theorem { name: "Cor 5", claim: "T R ∼ T (U R)", left, right, holds });
        }
        let quantitative = |measure: Measure| (measure.quantitative, measure.q_safe);
        rows.extend(self.bounds(
            observed,
            quantitative,
            [
                ("Prop 16", "steps ≤ m(T R)"),
                ("Thm 14", "m(F P) ≤ 6 m(anf P) + E(P)"),
                ("Thm 15", "m(U R) ≤ m(R)"),
                ("Cor 7", "m(T R) + W(L) ≤ m(R) + W(H)"),
            ],
        ));
        rows.extend(self.by_rules.iter().flat_map(Stages::theorems_by_rules));
        rows
    }

    /// The bounds on evaluation, F, U and T, in the system whose workload and safety `system` picks out.
    fn bounds(
        &self,
        observed: Option<Observed>,
        system: impl Fn(Measure) -> (Option<u64>, bool),
        titles: [(&'static str, &'static str); 4],
    ) -> Vec<Theorem> {
        let cost = |measure| system(measure).0;
        let cost_if_safe = |measure| cost(measure).filter(|_| system(measure).1);
        let stages = self.stages.as_ref();
        let run = stages.map_or(self.source, |stages| stages.transposed);
        let sides = [
            observed.map(|observed| observed.steps).zip(cost_if_safe(run)),
            stages.and_then(|stages| {
                let (anf, erased) = stages.primal?;
                Some((cost(stages.mixed)?, FORWARD_FACTOR * cost(anf)? + erased))
            }),
            stages.and_then(|stages| cost(stages.unzipped).zip(cost(stages.mixed))),
            stages.and_then(|stages| {
                let right = cost_if_safe(stages.mixed)?.saturating_add(stages.codomain);
                Some((cost(stages.transposed)?.saturating_add(stages.domain), right))
            }),
        ];
        let row = |((name, claim), sides): (_, Option<(u64, u64)>)| {
            sides.map(|(left, right)| Theorem { name, claim, left, right, holds: left <= right })
        };
        titles.into_iter().zip(sides).filter_map(row).collect()
    }
}
