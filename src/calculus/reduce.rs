//! Safe reduction (§3.5) to normal form: `(\p. M) V` steps only when `V` is a closed strong value.
//!
//! The order is innermost first, under binders too. Substitutions wait in an environment, so a chain of `let`s takes
//! linear time. A closed normal form is a strong value (Lemma 19), so closedness is all that a redex asks.

use super::deeper;
use super::primitive::Primitive;
use super::tree::{Let, OpenTerm, Pattern, PatternKind, Term, TermKind, Trees, Var};
use crate::ad::expand_partial;
use crate::error::{Diagnostic, Span};
use crate::term::{Arena, Function, Op, Origin, Prim, evaluate};
use hashbrown::{HashMap, HashSet};

/// The steps, numeric or not, after which a reduction is given up, unless its caller says otherwise.
pub const STEP_LIMIT: u64 = 20_000_000;

/// The most nodes in a normal form, and the most bytes on the way to it. A step can double a term.
const SIZE_LIMIT: u32 = 1 << 26;
const MEMORY_LIMIT: usize = 4 << 30;
/// How often the system is asked whether it has memory left.
const STEPS_PER_CHECK: u64 = 1 << 15;

pub struct Reduced<'a> {
    pub term: Term<'a>,
    pub closed: bool,
    pub steps: Steps,
}

/// The numeric steps of a reduction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Steps {
    /// Those of primitives.
    pub primal: u64,
    /// Those of `+.` and `*.`.
    pub tangent: u64,
}

/// Takes a numeric step, on closed terms of type `R`.
pub trait Arithmetic<'a> {
    fn step(&mut self, trees: &Trees<'a>, op: Op<'static>, operands: &[Term<'a>], span: Span) -> Term<'a>;
}

/// Reduces a term with `values` for its inputs. One that has none stays free. A value's reals count as closed.
pub fn reduce<'a>(
    trees: &Trees<'a>,
    term: OpenTerm<'a>,
    values: &[Option<Term<'a>>],
    arithmetic: &mut impl Arithmetic<'a>,
    step_limit: u64,
) -> Result<Reduced<'a>, Diagnostic> {
    let (slots, trail, closed, numeric_steps) = Default::default();
    let memory_limit = trees.bump.allocated_bytes().saturating_add(MEMORY_LIMIT);
    let mut reducer =
        Reducer { trees, arithmetic, slots, trail, closed, steps: 0, numeric_steps, step_limit, memory_limit };
    for (input, &value) in term.inputs.iter().zip(values) {
        if let Some(value) = value {
            let value = reducer.settle(value, CLOSED);
            reducer.assign(input, value);
        }
    }
    let Normal { term, oldest } = reducer.normalise(term.body)?;
    if term.size > SIZE_LIMIT {
        return Err(Diagnostic::new(format!("the normal form has more than {SIZE_LIMIT} nodes, which is the limit")));
    }
    Ok(Reduced { term, closed: oldest == CLOSED, steps: reducer.numeric_steps })
}

/// Arithmetic on numerals, with the engine's own functions and table of derivatives.
pub struct Numerals<'f> {
    arena: &'f Arena,
    partials: HashMap<Primitive, Function<'f>>,
}

impl<'f> Numerals<'f> {
    pub fn new(arena: &'f Arena) -> Self {
        Self { arena, partials: HashMap::new() }
    }
}

impl<'a> Arithmetic<'a> for Numerals<'_> {
    fn step(&mut self, trees: &Trees<'a>, op: Op<'static>, operands: &[Term<'a>], _: Span) -> Term<'a> {
        let word = |k: usize| match operands.get(k).map(|operand| operand.kind) {
            Some(TermKind::Numeral(value)) => value.to_bits(),
            _ => 0,
        };
        let result = match op {
            Op::Partial(prim, orders) => {
                let expand = || expand_partial(self.arena, prim, orders, Origin::default());
                let function = *self.partials.entry(Primitive { prim, orders }).or_insert_with(expand);
                evaluate(self.arena, function, &[vec![word(0)], vec![word(1)]]).expect("a partial has no check")[0][0]
            }
            Op::Prim(prim) => prim.apply([word(0), word(1), 0]),
            _ => unreachable!("{op:?} is not numeric"),
        };
        trees.numeral(f64::from_bits(result))
    }
}

const CLOSED: usize = usize::MAX;

#[derive(Clone, Copy)]
struct Normal<'a> {
    term: Term<'a>,
    /// The id of its oldest free variable. Each binder that stays gets fresh ones, so an outer one's are older.
    oldest: usize,
}

struct Reducer<'r, 'a, A> {
    trees: &'r Trees<'a>,
    arithmetic: &'r mut A,
    /// What each variable stands for. One that has nothing stands for itself.
    slots: Vec<Option<Normal<'a>>>,
    /// The slots written in the open scopes, and what they held: a function can be entered from within itself.
    trail: Vec<(usize, Option<Normal<'a>>)>,
    /// The addresses of the closed normal forms, which need no second visit.
    closed: HashSet<*const super::tree::TermNode<'a>>,
    steps: u64,
    numeric_steps: Steps,
    step_limit: u64,
    memory_limit: usize,
}

/// The variables that the `let&`s of one chain carry.
#[derive(Default)]
struct Carried<'a> {
    /// By variable, the last binding whose value mentions it. The body comes after the last binding.
    last_use: HashMap<usize, usize>,
    /// A `let&` before this binding carries a variable that has no value.
    open_until: usize,
    /// Those in scope that have a value.
    valued: Vec<Var<'a>>,
}

impl<'a, A: Arithmetic<'a>> Reducer<'_, 'a, A> {
    fn lookup(&self, var: Var<'a>) -> Normal<'a> {
        self.slots
            .get(var.id)
            .copied()
            .flatten()
            .unwrap_or_else(|| Normal { term: self.trees.var(var), oldest: var.id })
    }

    fn assign(&mut self, var: Var<'a>, value: Normal<'a>) {
        if self.slots.len() <= var.id {
            self.slots.resize(var.id + 1, None);
        }
        self.trail.push((var.id, self.slots[var.id].replace(value)));
    }

    fn scoped<T>(&mut self, run: impl FnOnce(&mut Self) -> T) -> T {
        let mark = self.trail.len();
        let result = run(self);
        self.trail.drain(mark..).rev().for_each(|(id, value)| self.slots[id] = value);
        result
    }

    fn settle(&mut self, term: Term<'a>, oldest: usize) -> Normal<'a> {
        if oldest == CLOSED && !matches!(term.kind, TermKind::Numeral(_)) {
            self.closed.insert(term);
        }
        Normal { term, oldest }
    }

    fn count_step(&mut self) -> Result<(), Diagnostic> {
        self.steps += 1;
        if self.steps > self.step_limit {
            let error = Diagnostic::new(format!("no normal form within the limit of {} steps", self.step_limit));
            return Err(error.help("`zipgrad reduce --max-steps N` sets the limit"));
        }
        if self.trees.bump.allocated_bytes() > self.memory_limit {
            return Err(Diagnostic::new(format!("no normal form within the limit of {} GB", MEMORY_LIMIT >> 30)));
        }
        if self.steps.is_multiple_of(STEPS_PER_CHECK) && !crate::memory::has_room(MEMORY_LIMIT / 128) {
            return Err(Diagnostic::new("no normal form within the memory that this process can have"));
        }
        Ok(())
    }

    fn normalise(&mut self, term: Term<'a>) -> Result<Normal<'a>, Diagnostic> {
        let trees = self.trees;
        let (rebuilt, oldest) = match term.kind {
            TermKind::Numeral(_)
            | TermKind::Primitive(_)
            | TermKind::Plus
            | TermKind::Times
            | TermKind::Unit
            | TermKind::Top => {
                return Ok(Normal { term, oldest: CLOSED });
            }
            _ if self.closed.contains(&std::ptr::from_ref(term)) => return Ok(Normal { term, oldest: CLOSED }),
            TermKind::Var(var) => return Ok(self.lookup(var)),
            TermKind::Bang(inner) => {
                let inner = self.part(inner)?;
                (trees.bang(inner.term), inner.oldest)
            }
            TermKind::Pair(a, b) | TermKind::With(a, b) => {
                let (a, b) = (self.part(a)?, self.part(b)?);
                let join = if matches!(term.kind, TermKind::Pair(..)) { Trees::pair } else { Trees::with };
                (join(trees, a.term, b.term), a.oldest.min(b.oldest))
            }
            TermKind::Lambda(pattern, body) => {
                let first = trees.var_count();
                let (pattern, body) = self.scoped(|reducer| (reducer.refresh(pattern), reducer.part(body)));
                let body = body?;
                (trees.lambda(pattern, body.term), if body.oldest < first { body.oldest } else { CLOSED })
            }
            TermKind::Apply(function, argument) => {
                let (function, argument) = (self.part(function)?, self.part(argument)?);
                return self.apply(function, argument, term.span);
            }
            TermKind::Lets(lets, body) => return self.scoped(|reducer| reducer.chain(lets, body)),
        };
        Ok(self.settle(rebuilt, oldest))
    }

    fn part(&mut self, term: Term<'a>) -> Result<Normal<'a>, Diagnostic> {
        deeper(|| self.normalise(term))
    }

    fn apply(&mut self, function: Normal<'a>, argument: Normal<'a>, span: Span) -> Result<Normal<'a>, Diagnostic> {
        let oldest = function.oldest.min(argument.oldest);
        let (op, operands) = match function.term.kind {
            TermKind::Lambda(pattern, body) if argument.oldest == CLOSED => {
                self.count_step()?;
                return self.scoped(|reducer| {
                    reducer.substitute(pattern, argument.term);
                    reducer.part(body)
                });
            }
            TermKind::Primitive(primitive) if oldest == CLOSED => (primitive.op(), argument.term.leaves()),
            TermKind::Plus if oldest == CLOSED => (Op::Prim(Prim::Plus), argument.term.leaves()),
            TermKind::Apply(_, factor) if oldest == CLOSED => (Op::Prim(Prim::Scale), vec![factor, argument.term]),
            _ => return Ok(self.settle(self.trees.at(span).apply(function.term, argument.term), oldest)),
        };
        self.count_step()?;
        let real = self.arithmetic.step(self.trees, op, &operands, span);
        let banged = matches!(function.term.kind, TermKind::Primitive(_));
        *if banged { &mut self.numeric_steps.primal } else { &mut self.numeric_steps.tangent } += 1;
        Ok(self.settle(if banged { self.trees.bang(real) } else { real }, CLOSED))
    }

    fn substitute(&mut self, pattern: Pattern<'a>, value: Term<'a>) {
        match (pattern.kind, value.kind) {
            (PatternKind::Var(var), kind) => {
                let value = if let (true, TermKind::Bang(inner)) = (var.banged, kind) { inner } else { value };
                let value = self.settle(value, CLOSED);
                self.assign(var, value);
            }
            (PatternKind::Pair(p, q) | PatternKind::With(p, q), TermKind::Pair(a, b) | TermKind::With(a, b)) => {
                deeper(|| {
                    self.substitute(p, a);
                    self.substitute(q, b);
                })
            }
            _ => {}
        }
    }

    /// A copy of a binder that stays, whose fresh variables stand for the old ones.
    fn refresh(&mut self, pattern: Pattern<'a>) -> Pattern<'a> {
        let trees = self.trees;
        trees.pattern(deeper(|| match pattern.kind {
            PatternKind::Var(var) => {
                let fresh = trees.at(var.span).variable(var.name, var.ty, var.banged);
                self.assign(var, Normal { term: trees.var(fresh), oldest: fresh.id });
                PatternKind::Var(fresh)
            }
            PatternKind::Unit => PatternKind::Unit,
            PatternKind::Pair(p, q) => PatternKind::Pair(self.refresh(p), self.refresh(q)),
            PatternKind::With(p, q) => PatternKind::With(self.refresh(p), self.refresh(q)),
        }))
    }

    fn chain(&mut self, lets: &[Let<'a>], body: Term<'a>) -> Result<Normal<'a>, Diagnostic> {
        let mut carried =
            if lets.iter().any(|binding| binding.additive) { self.carried(lets, body) } else { Carried::default() };
        let (mut stuck, mut oldest) = (Vec::new(), CLOSED);
        for (k, binding) in lets.iter().enumerate() {
            let value = self.part(binding.value)?;
            let mut pattern = binding.pattern;
            if value.oldest == CLOSED && !(binding.additive && k < carried.open_until) {
                self.count_step()?;
                self.substitute(pattern, value.term);
            } else {
                // A `let&` rebinds what it carries, so the values of those wait with it.
                let mut waiting = if binding.additive { std::mem::take(&mut carried.valued) } else { Vec::new() };
                waiting.retain(|var| carried.last_use[&var.id] > k);
                let binders = waiting.iter().map(|var| self.trees.binder(var));
                pattern = self.trees.with_pattern([pattern].into_iter().chain(binders));
                let values = waiting.iter().map(|var| self.lookup(var).term);
                let values = self.trees.with_all([value.term].into_iter().chain(values));
                stuck.push(Let { pattern: self.refresh(pattern), value: values, ..*binding });
                oldest = oldest.min(value.oldest);
            }
            pattern.each_var(&mut |var| self.note(&mut carried, var));
        }
        let body = self.part(body)?;
        Ok(Normal { term: self.trees.lets(&stuck, body.term), oldest: oldest.min(body.oldest) })
    }

    fn carried(&self, lets: &[Let<'a>], body: Term<'a>) -> Carried<'a> {
        let (mut carried, mut mentioned, mut bound) = (Carried::default(), Vec::new(), HashSet::new());
        let mut bind = |pattern: Pattern| pattern.each_var(&mut |var| _ = bound.insert(var.id));
        lets.iter().for_each(|binding| bind(binding.pattern));
        for (k, term) in lets.iter().map(|binding| binding.value).chain([body]).enumerate() {
            term.walk(&mut |term| {
                match term.kind {
                    _ if self.closed.contains(&std::ptr::from_ref(term)) => return false,
                    TermKind::Var(var) if var.is_tangent() && carried.last_use.insert(var.id, k).is_none() => {
                        mentioned.push(var)
                    }
                    TermKind::Lambda(pattern, _) => bind(pattern),
                    TermKind::Lets(lets, _) => lets.iter().for_each(|binding| bind(binding.pattern)),
                    _ => {}
                }
                true
            });
        }
        mentioned.into_iter().filter(|var| !bound.contains(&var.id)).for_each(|var| self.note(&mut carried, var));
        carried
    }

    /// Records a variable that has come into scope.
    fn note(&self, carried: &mut Carried<'a>, var: Var<'a>) {
        match carried.last_use.get(&var.id) {
            Some(_) if self.lookup(var).oldest == CLOSED => carried.valued.push(var),
            Some(&last_use) => carried.open_until = carried.open_until.max(last_use),
            None => {}
        }
    }
}
