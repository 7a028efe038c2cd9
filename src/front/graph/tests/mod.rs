//! Random graphs, fused under shrunk thresholds, against their meaning and against their own listings.

mod dense;

use super::{Ends, Fused};
use crate::array::graph::{Access, Call, Function, Graph, Id, Op, Start, Table, reposition, variables};
use crate::array::{Pointwise, Reduction};
use crate::front::Source;
use crate::front::zg::{Given, Module};
use crate::ops::Unary;
use crate::term::{self, Arena, Atom, Comparison, Prim, Reduce, Scalar};
use crate::tuning::Tuning;
use dense::{Dense, position};
use std::sync::Arc;

const DIMS: [usize; 2] = [6, 4];
const ROWS: [i64; 6] = [4, 0, 4, 5, 2, 1];
const LESS: Pointwise = Pointwise::Compare(Comparison::Lt);

#[derive(Debug)]
struct Rows;

impl Table for Rows {
    fn element(&self, position: usize) -> Atom {
        Atom::Int(ROWS[position])
    }
}

/// Makes matrices of `DIMS` from others.
struct Maker {
    graph: Graph,
    random: fastrand::Rng,
    rows: Id,
    depth: usize,
}

impl Maker {
    /// The last of some more matrices. With `by_rows`, each row of one comes from that row of those in the pool.
    fn chain(&mut self, pool: &[Id], by_rows: bool) -> Id {
        let mut pool = pool.to_vec();
        for _ in 0..self.random.usize(1..8 - 2 * self.depth) {
            let a = pool[pool.len() - 1 - self.random.usize(..pool.len().min(2))];
            let b = pool[self.random.usize(..pool.len())];
            pool.push(match self.random.u8(..if by_rows { 2 } else { 5 }) {
                0 | 1 => self.within_rows(a, b),
                4 if self.depth < 2 => self.with_regions(a, &pool),
                _ => self.across_rows(a, b),
            });
        }
        pool[pool.len() - 1]
    }

    fn within_rows(&mut self, a: Id, b: Id) -> Id {
        let graph = &mut self.graph;
        match self.random.u8(..7) {
            0 => graph.pointwise(Pointwise::Sub, &[a, b]),
            1 => {
                let test = self.exceeds(a);
                self.graph.select([test, a, b])
            }
            2 => {
                let reduction = if self.random.bool() { Reduction::Sum } else { Reduction::Best(Reduce::Max) };
                let totals = graph.reduce(reduction, a, &[1]);
                let totals = graph.broadcast(totals, &DIMS, &[0]);
                self.wave(totals, b)
            }
            3 => graph.routine(Call::Plain(Function::Named("cumsum".into())), &[(a, 1)], &DIMS, Scalar::Real, 1),
            4 => self.splice(a, b, 1),
            _ => self.wave(a, b),
        }
    }

    fn across_rows(&mut self, a: Id, b: Id) -> Id {
        let graph = &mut self.graph;
        let starts = [Start { ints: graph.broadcast(self.rows, &DIMS, &[0]), len: DIMS[0] }];
        let access = Access::new(&DIMS, &starts, |at, row| vec![row[0].clone(), at[1].clone()]);
        match self.random.u8(..7) {
            0 => graph.view(a, &DIMS, |at| vec![at[0].clone() * -1 + 5, at[1].clone()]),
            1 => {
                let turned = graph.transpose(a, &[1, 0]);
                graph.reshape(turned, &DIMS)
            }
            2 => graph.gather(a, &DIMS, access, &starts),
            3 => self.splice(a, b, 0),
            4 => {
                let sums = [a, b].map(|terms| graph.reduce(Reduction::Sum, terms, &[0, 1]));
                let tenth = graph.literal(Atom::Real(0.1));
                let scaled = graph.pointwise(Pointwise::Mul, &[tenth, sums[1]]);
                let difference = graph.pointwise(Pointwise::Sub, &[sums[0], scaled]);
                self.wave(difference, a)
            }
            5 => {
                let (row, access) =
                    (graph.pick(b, 0, 2), Access::new(&DIMS[1..], &[], |at, _| vec![3.into(), at[0].clone()]));
                graph.update([a, row], Some(Pointwise::Mul.into()), (access, &[]), None)
            }
            _ => {
                let (operator, guard) = (self.random.bool().then(|| Pointwise::Add.into()), self.exceeds(b));
                self.graph.update([a, b], operator, (access, &starts), self.random.bool().then_some(guard))
            }
        }
    }

    fn with_regions(&mut self, a: Id, pool: &[Id]) -> Id {
        self.depth += 1;
        let result = match self.random.u8(..4) {
            0 => self.branch(a, pool),
            1 => self.until_counted(a, pool),
            _ => self.scan(a, pool),
        };
        self.depth -= 1;
        result
    }

    fn branch(&mut self, a: Id, pool: &[Id]) -> Id {
        let total = self.graph.reduce(Reduction::Sum, a, &[0, 1]);
        let test = self.exceeds(total);
        let index = self.graph.convert(test, Scalar::Int);
        let arms = [(); 2].map(|()| {
            let arm = self.graph.region();
            let inside = [self.graph.within(arm, pool[0]), self.graph.within(arm, a)];
            (arm, vec![self.chain(&inside, false)])
        });
        self.graph.branch(index, arms.into())[0]
    }

    /// Four trips on two matrices, each of which takes a column and gives one.
    fn scan(&mut self, a: Id, pool: &[Id]) -> Id {
        let (columns, by_rows) = (self.graph.transpose(pool[0], &[1, 0]), self.random.bool());
        let iteration = self.graph.open_loop(&[pool[self.random.usize(..pool.len())], a], Some(4), self.random.bool());
        let column = self.graph.row(&iteration, columns);
        let column = self.graph.broadcast(column, &DIMS, &[0]);
        let next = self.chain(&[&[a, column], &iteration.carried[..]].concat(), by_rows);
        let other = iteration.carried[self.random.usize(..2)];
        let output = self.graph.pick(other, 1, 1);
        let ends = self.graph.close_loop(iteration, &[other, next, output]);
        let stacked = self.graph.transpose(ends[2], &[1, 0]);
        let both = self.graph.pointwise(Pointwise::Add, &[stacked, ends[0]]);
        self.wave(both, ends[1])
    }

    /// Each row has a number of trips of its own.
    fn until_counted(&mut self, a: Id, pool: &[Id]) -> Id {
        let ([zero, one], by_rows) = ([0, 1].map(|int| self.graph.literal(Atom::Int(int))), self.random.bool());
        let first = self.graph.pointwise(LESS, &[zero, self.rows]);
        let iteration = self.graph.open_loop(&[first, self.rows, a], None, false);
        let left = self.graph.pointwise(Pointwise::Sub, &[iteration.carried[1], one]);
        let results =
            [self.graph.pointwise(LESS, &[zero, left]), left, self.chain(&[pool[0], iteration.carried[2]], by_rows)];
        let ends = self.graph.close_loop(iteration, &results);
        let left = self.graph.broadcast(ends[1], &DIMS, &[0]);
        self.graph.pointwise(Pointwise::Add, &[ends[2], left])
    }

    /// The end of one, and then the start of another.
    fn splice(&mut self, a: Id, b: Id, axis: usize) -> Id {
        let at = self.random.usize(..DIMS[axis]);
        let pieces = [self.graph.cut(a, axis, at, DIMS[axis] - at), self.graph.cut(b, axis, 0, at)];
        self.graph.concat(&pieces, axis)
    }

    fn wave(&mut self, a: Id, b: Id) -> Id {
        let sum = self.graph.pointwise(Pointwise::Add, &[a, b]);
        self.graph.pointwise(Pointwise::Real(Prim::Unary(Unary::Sin)), &[sum])
    }

    fn exceeds(&mut self, a: Id) -> Id {
        let level = self.graph.literal(Atom::Real(0.123));
        self.graph.pointwise(LESS, &[level, a])
    }
}

/// The same function for one seed, whatever the table.
fn random_graph(seed: u64, tuning: Tuning) -> (Graph, Ends) {
    let mut graph = Graph::new(tuning);
    let (input, rows) = (graph.input(&DIMS, Scalar::Real), graph.constant(Arc::new(Rows), ROWS.len(), Scalar::Int));
    let mut maker = Maker { graph, random: fastrand::Rng::with_seed(seed), rows, depth: 0 };
    let first = maker.chain(&[input], false);
    let results = vec![maker.chain(&[input, first], false), first];
    (maker.graph, Ends { inputs: vec![input], results })
}

fn run(module: &Module, input: &[f64]) -> Vec<f64> {
    let (arena, given) = (Arena::default(), vec![Given::Missing; module.signature("main").unwrap().parameters.len()]);
    let resolved = module.resolve("main", &given, &[]).unwrap();
    let function = module.elaborate(&arena, "main", &resolved, Default::default()).unwrap().function;
    assert_eq!(term::check(&arena, function), Ok(()));
    let words = [input.iter().map(|real| real.to_bits()).collect(), ROWS.map(|row| row as u64).to_vec()];
    term::evaluate(&arena, function, &words[..function.params.len()])
        .unwrap()
        .concat()
        .into_iter()
        .map(f64::from_bits)
        .collect()
}

#[test]
fn a_fused_graph_and_its_listing_mean_what_the_graph_does() {
    let input: Vec<f64> = (1..=24).map(|k| f64::from(k * k).sin()).collect();
    let (mut batched, mut merged, mut in_place) = (0, 0, 0);
    for seed in 0..200 {
        let (plain, ends) = random_graph(seed, Tuning::default());
        let mut dense = Dense { graph: &plain, values: [(ends.inputs[0], input.clone())].into() };
        let expected: Vec<f64> = ends.results.iter().flat_map(|&result| dense.value(result)).collect();

        let mut random = fastrand::Rng::with_seed(seed);
        let (graph, ends) = random_graph(seed, Tuning::shrunk(|count| random.usize(..count)));
        let fused = Arc::new(Fused::new(&graph, &ends, &[]));
        let text = &fused.listing.text;
        for module in [Module::around(Arc::clone(&fused), &Source::new("graph.zg", text)), Module::parse(text)] {
            let found = run(&module.unwrap(), &input);
            let is_close = found.iter().zip(&expected).all(|(a, b)| (a - b).abs() <= 1e-9 * b.abs().max(1.0));
            assert!(is_close && found.len() == expected.len(), "seed {seed}: {found:?} is not {expected:?}\n{text}");
        }

        let written =
            |is_sought: fn(&Op) -> bool| fused.listing.spans.keys().filter(|&&id| is_sought(&graph[id].op)).count();
        let ensembles = written(|op| matches!(op, Op::Ensemble { .. }));
        batched += usize::from(ensembles > 0);
        merged +=
            usize::from(ensembles == 0 && graph.tuning.smallest_batch > 6 && graph.node_count() > plain.node_count());
        // Each of these is a variable of its own, unless it has taken over the one that it starts from.
        let cells = fused.listing.spans.keys().map(|&id| match &graph[id].op {
            Op::Update { .. } => 1,
            Op::Loop(repeated) => repeated.outcomes.len(),
            _ => 0,
        });
        in_place += usize::from(text.matches("var ").count() < cells.sum());
    }
    assert!(batched > 10 && merged > 10 && in_place > 0, "{batched} batched, {merged} merged, {in_place} in place");
}

#[test]
fn a_reshape_finds_each_element() {
    let shapes: [&[usize]; 7] = [&[24], &[6, 4], &[4, 6], &[2, 3, 4], &[1, 24, 1], &[3, 1, 8], &[2, 2, 2, 3]];
    for (from, to) in shapes.into_iter().flat_map(|from| shapes.map(|to| (from, to))) {
        let there = reposition(&variables(from.iter().copied()), from, to);
        for at in 0..24 {
            let found: Vec<_> = there.iter().map(|index| index.substitute(&position(at, from))).collect();
            assert_eq!(found, position(at, to), "from {from:?} to {to:?}");
        }
        // Flattening again leaves no division.
        assert_eq!(reposition(&there, to, &[24]), reposition(&variables(from.iter().copied()), from, &[24]));
    }
}
