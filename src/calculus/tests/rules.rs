//! The checker and the reducer, against the rules of Chapters 3 and 6 written out with no thought for speed.

use super::random::Random;
use super::{for_seeds, normal_form, parse};
use crate::calculus::linearity;
use crate::calculus::measure::measure;
use crate::calculus::print::print;
use crate::calculus::reduce::{Arithmetic, Numerals};
use crate::calculus::tree::{Let, Pattern, PatternKind, Term, TermKind, Trees, Var};
use crate::term::{Arena, Op, Prim};
use fastrand::Rng;
use std::cell::Cell;

fn vars<'a>(pattern: Pattern<'a>) -> Vec<Var<'a>> {
    let mut vars = Vec::new();
    pattern.each_var(&mut |var| vars.push(var));
    vars
}

/// The parts of a term. A `let` is an application.
fn parts<'a>(trees: &Trees<'a>, term: Term<'a>) -> Vec<Term<'a>> {
    match term.kind {
        TermKind::Bang(a) | TermKind::Lambda(_, a) => vec![a],
        TermKind::Pair(a, b) | TermKind::With(a, b) | TermKind::Apply(a, b) => vec![a, b],
        TermKind::Lets([first, rest @ ..], body) => {
            vec![trees.lambda(first.pattern, trees.lets(rest, body)), first.value]
        }
        _ => Vec::new(),
    }
}

fn rebuild<'a>(trees: &Trees<'a>, term: Term<'a>, parts: &[Term<'a>]) -> Term<'a> {
    match term.kind {
        TermKind::Bang(_) => trees.bang(parts[0]),
        TermKind::Lambda(pattern, _) => trees.lambda(pattern, parts[0]),
        TermKind::Pair(..) => trees.pair(parts[0], parts[1]),
        TermKind::With(..) => trees.with(parts[0], parts[1]),
        TermKind::Apply(..) | TermKind::Lets(..) => trees.apply(parts[0], parts[1]),
        _ => term,
    }
}

fn free<'a>(trees: &Trees<'a>, term: Term<'a>) -> Vec<Var<'a>> {
    let mut free: Vec<Var> = parts(trees, term).into_iter().flat_map(|part| free(trees, part)).collect();
    match term.kind {
        TermKind::Var(var) => free.push(var),
        TermKind::Lambda(pattern, _) => free.retain(|var| vars(pattern).iter().all(|bound| bound.id != var.id)),
        _ => {}
    }
    free.sort_by_key(|var| var.id);
    free.dedup_by_key(|var| var.id);
    free
}

/// Replaces variables. No binder in the term has one of them, and no value has a variable that the term binds.
fn substitute<'a>(trees: &Trees<'a>, term: Term<'a>, values: &[(Var<'a>, Term<'a>)]) -> Term<'a> {
    match term.kind {
        TermKind::Var(var) => values.iter().find(|value| value.0.id == var.id).map_or(term, |value| value.1),
        _ if free(trees, term).is_empty() => term,
        _ => rebuild(
            trees,
            term,
            &parts(trees, term).into_iter().map(|part| substitute(trees, part, values)).collect::<Vec<_>>(),
        ),
    }
}

/// Writes each `let& p = N in M` as `let <p, v…> = <N, v…> in M`.
fn expand<'a>(trees: &Trees<'a>, term: Term<'a>) -> Term<'a> {
    let parts: Vec<Term> = parts(trees, term).into_iter().map(|part| expand(trees, part)).collect();
    let (TermKind::Lets([Let { additive: true, .. }, ..], _), Some(TermKind::Lambda(pattern, body))) =
        (term.kind, parts.first().map(|part| part.kind))
    else {
        return rebuild(trees, term, &parts);
    };
    let carried: Vec<Var> = free(trees, parts[0]).into_iter().filter(|var| var.is_tangent()).collect();
    let fresh: Vec<Var> = carried.iter().map(|var| trees.variable(var.name, var.ty, false)).collect();
    let renaming: Vec<_> = carried.iter().zip(&fresh).map(|(&old, new)| (old, trees.var(new))).collect();
    let pattern = trees.with_pattern([pattern].into_iter().chain(fresh.iter().map(|var| trees.binder(var))));
    let value = trees.with_all([parts[1]].into_iter().chain(carried.iter().map(|var| trees.var(var))));
    trees.lets(&[Let::plain(pattern, value)], substitute(trees, body, &renaming))
}

/// Whether some derivation of Fig 3.1 uses up the pattern in the term.
fn consumes<'a>(trees: &Trees<'a>, pattern: Pattern<'a>, term: Term<'a>) -> bool {
    let absent =
        |pattern, term| free(trees, term).iter().all(|var| vars(pattern).iter().all(|bound| bound.id != var.id));
    let eliminated = match pattern.kind {
        PatternKind::Var(var) => var.banged || matches!(term.kind, TermKind::Var(used) if used.id == var.id),
        PatternKind::Unit => true,
        PatternKind::Pair(p, q) => consumes(trees, p, term) && consumes(trees, q, term),
        PatternKind::With(p, q) => {
            [(p, q), (q, p)].into_iter().any(|(p, q)| absent(q, term) && consumes(trees, p, term))
        }
    };
    eliminated
        || match (term.kind, &parts(trees, term)[..]) {
            (TermKind::Top | TermKind::Numeral(0.0), _) => true,
            (TermKind::With(a, b), _) => consumes(trees, pattern, a) && consumes(trees, pattern, b),
            (TermKind::Lambda(_, body), _) => consumes(trees, pattern, body),
            (_, &[a, b]) => {
                [(a, b), (b, a)].into_iter().any(|(a, b)| absent(pattern, b) && consumes(trees, pattern, a))
            }
            _ => false,
        }
}

fn derivable<'a>(trees: &Trees<'a>, term: Term<'a>) -> bool {
    let binder_fits =
        if let TermKind::Lambda(pattern, body) = term.kind { consumes(trees, pattern, body) } else { true };
    binder_fits && parts(trees, term).into_iter().all(|part| derivable(trees, part))
}

fn is_strong_value(term: Term) -> bool {
    match term.kind {
        TermKind::Bang(a) => is_strong_value(a),
        TermKind::Pair(a, b) | TermKind::With(a, b) => is_strong_value(a) && is_strong_value(b),
        TermKind::Apply(function, a) => matches!(function.kind, TermKind::Times) && is_strong_value(a),
        TermKind::Lets(..) => false,
        _ => true,
    }
}

fn matching<'a>(pattern: Pattern<'a>, value: Term<'a>) -> Vec<(Var<'a>, Term<'a>)> {
    match (pattern.kind, value.kind) {
        (PatternKind::Var(var), TermKind::Bang(inner)) if var.banged => vec![(var, inner)],
        (PatternKind::Var(var), _) => vec![(var, value)],
        (PatternKind::Pair(p, q) | PatternKind::With(p, q), TermKind::Pair(a, b) | TermKind::With(a, b)) => {
            [matching(p, a), matching(q, b)].concat()
        }
        _ => Vec::new(),
    }
}

/// The result of the safe step at the root, and whether that is numeric.
fn contract<'a>(trees: &Trees<'a>, term: Term<'a>) -> Option<(Term<'a>, bool)> {
    let is_ready = |term| is_strong_value(term) && free(trees, term).is_empty();
    let &[function, argument] = &parts(trees, term)[..] else { return None };
    if !matches!(term.kind, TermKind::Apply(..) | TermKind::Lets(..)) || !is_ready(argument) {
        return None;
    }
    let step = |op, operands: &[Term<'a>]| Numerals::new(&Arena::default()).step(trees, op, operands, term.span);
    Some(match function.kind {
        TermKind::Lambda(pattern, body) => (substitute(trees, body, &matching(pattern, argument)), false),
        TermKind::Primitive(primitive) => (trees.bang(step(primitive.op(), &argument.leaves())), true),
        TermKind::Plus => (step(Op::Prim(Prim::Plus), &argument.leaves()), true),
        TermKind::Apply(_, factor) if is_ready(function) => (step(Op::Prim(Prim::Scale), &[factor, argument]), true),
        _ => return None,
    })
}

/// One safe step, at a place chosen at random.
fn step<'a>(trees: &Trees<'a>, rng: &mut Rng, term: Term<'a>) -> Option<(Term<'a>, bool)> {
    let mut parts = parts(trees, term);
    let mut places: Vec<usize> = (0..=parts.len()).collect();
    rng.shuffle(&mut places);
    places.into_iter().find_map(|place| {
        let Some(&part) = parts.get(place) else { return contract(trees, term) };
        let numeric;
        (parts[place], numeric) = step(trees, rng, part)?;
        Some((rebuild(trees, term, &parts), numeric))
    })
}

#[test]
fn the_checker_accepts_just_what_fig_3_1_derives() {
    let verdicts = [Cell::new(0), Cell::new(0)];
    for_seeds(3000, |trees, rng| {
        let term = Random::new(trees, rng).any_term();
        let (found, expected) = (linearity::check(trees, term), derivable(trees, expand(trees, term)));
        assert_eq!(found.is_ok(), expected, "{found:?}\n{}", print(trees.open(&[], term)));
        verdicts[usize::from(expected)].update(|count| count + 1);
    });
    let [rejected, accepted] = verdicts.map(Cell::into_inner);
    assert!(rejected < 10 * accepted && accepted < 10 * rejected, "{accepted} accepted, {rejected} rejected");
}

fn well_typed<'a>(trees: &Trees<'a>, rng: &mut Rng) -> Term<'a> {
    if rng.u8(..8) == 0 {
        let mixed = Random::new(trees, rng).mixed_term();
        if mixed.body.size < 150 {
            let given = |input: &Var<'a>| {
                Let::plain(trees.binder(input), trees.bang(trees.value(input.ty, &mut || trees.numeral(0.5))))
            };
            return trees.lets(&mixed.inputs.iter().map(given).collect::<Vec<_>>(), mixed.body);
        }
    }
    let mut terms = std::iter::repeat_with(|| Random::new(trees, rng).any_term());
    terms.find(|term| term.size > 8 && linearity::check(trees, term).is_ok()).unwrap()
}

/// Thm 4, Prop 3, Lemmas 23 and 46, Thm 13, and then Props 4 and 16 and confluence.
#[test]
fn safe_steps_keep_types_and_safety_and_pay_for_each_flop() {
    for_seeds(400, |trees, rng| {
        let written = well_typed(trees, rng);
        let (text, first) = (print(trees.open(&[], written)), measure(trees, written));
        let (mut term, mut before, mut numeric_steps) = (expand(trees, written), first, 0);
        assert_eq!(measure(trees, term), first, "`let&` weighs as its expansion does\n{text}");
        while let Some((next, numeric)) = step(trees, rng, term) {
            let (after, flop) = (measure(trees, next), u64::from(numeric));
            assert!(next.ty == term.ty && linearity::check(trees, next).is_ok(), "{text}");
            assert!(!before.safe || after.safe && after.workload + flop <= before.workload, "{text}");
            assert!(!before.q_safe || after.q_safe, "{text}");
            if let (true, Some(m), Some(n)) = (before.q_safe, before.quantitative, after.quantitative) {
                assert!(n + flop <= m, "m went from {m} to {n}\n{text}");
            }
            (term, before, numeric_steps) = (next, after, numeric_steps + flop);
        }
        let reduced = normal_form(trees, trees.open(&[], written), &[]);
        for steps in [numeric_steps, reduced.steps.primal + reduced.steps.tangent] {
            assert!(!first.safe || steps <= first.workload, "{text}");
            assert!(!first.q_safe || first.quantitative.is_none_or(|m| steps <= m), "{text}");
        }
        let normal = expand(trees, parse(trees, &print(trees.open(&[], reduced.term))).body);
        assert!(reduced.closed && normal.ty == term.ty && step(trees, rng, normal).is_none(), "{text}");
        assert_eq!(measure(trees, normal).workload, before.workload, "{text}");
        assert!(term.ty.has_arrow || normal.reals() == term.reals(), "{text}");
    });
}

#[test]
fn what_is_printed_reads_back() {
    for_seeds(500, |trees, rng| {
        let term = well_typed(trees, rng);
        let text = print(trees.open(&[], term));
        let again = parse(trees, &text).body;
        assert!(again.ty == term.ty && measure(trees, again) == measure(trees, term), "{text}");
        let words = |text: &str| text.split_whitespace().collect::<String>();
        assert_eq!(words(&print(trees.open(&[], again))), words(&text));
    });
}
