//! The half of Fig 3.1 that counts uses.
//!
//! The rules route each pattern of the context down the term by itself, so each is checked by itself, against a
//! skeleton of the term. The skeleton keeps only where the context is split (`*`), shared (`&`) or banged, and a run
//! of forks of one kind is a single [`Fork`]. That makes it shallow, and a pattern costs about as much as its uses.
//!
//! `let& p = N in M` is `let <p, v…> = <N, v…> in M`, and is never expanded: in `M`, a use of an older tangent
//! variable counts as a use of the pattern `<p, v…>`.

use super::deeper;
use super::tree::{Let, Pattern, PatternKind, Term, TermKind, Trees, Var};
use crate::error::{Diagnostic, Span};

type Verdict = Result<(), Diagnostic>;

/// Checks a term whose free variables are banged.
pub fn check<'a>(trees: &Trees<'a>, term: Term<'a>) -> Verdict {
    let mut checker = Checker { places: vec![None; trees.var_count()], ..Checker::default() };
    let root = checker.fork(Joint::Split);
    checker.visit(term, root)
}

#[derive(Clone, Copy, PartialEq)]
enum Joint {
    /// Each pattern goes to one branch: a pair, an application, a `let`.
    Split,
    /// Each pattern goes to every branch: `<M, N>`.
    Share,
    Bang,
}

struct Fork {
    joint: Joint,
    branches: Vec<Branch>,
    /// The last branch that absorbs what is left over, as `<>` and `0` do.
    last_absorbing: Option<usize>,
    /// The branches that do not.
    strict: usize,
}

#[derive(Clone, Copy)]
struct Branch {
    /// The uses in it are those before this time that no earlier branch has.
    end: u32,
    /// `None` for a variable or a constant.
    fork: Option<u32>,
    absorbs: bool,
    span: Span,
}

#[derive(Clone, Copy)]
struct Use<'a> {
    var: Var<'a>,
    span: Span,
    time: u32,
    /// The variable's position in the pattern that the use counts against. One that a `let&` carries has none.
    position: Option<u32>,
}

/// Where a variable is bound.
#[derive(Clone, Copy)]
struct Place {
    /// An index into [`Checker::uses`].
    pattern: u32,
    position: u32,
    /// The number of `let&`s whose bodies it is in.
    level: u32,
}

/// A `let&` whose body is being visited.
struct Carrier<'a> {
    pattern: u32,
    /// The variables that it carries and the `let&` before it does not.
    young: Vec<(Var<'a>, Span)>,
    /// The oldest of the others, which stands for them all, with its level.
    oldest: Option<(u32, Var<'a>, Span)>,
}

#[derive(Default)]
struct Checker<'a> {
    forks: Vec<Fork>,
    /// By variable. One that may be used at will has none.
    places: Vec<Option<Place>>,
    /// The uses so far of each pattern in scope, outermost first.
    uses: Vec<Vec<Use<'a>>>,
    carriers: Vec<Carrier<'a>>,
    clock: u32,
}

/// A pattern, with the position of its first variable.
#[derive(Clone, Copy)]
struct Part<'a>(Pattern<'a>, u32);

impl<'a> Checker<'a> {
    fn fork(&mut self, joint: Joint) -> usize {
        self.forks.push(Fork { joint, branches: Vec::new(), last_absorbing: None, strict: 0 });
        self.forks.len() - 1
    }

    fn attach(&mut self, parent: usize, fork: Option<usize>, absorbs: bool, span: Span) {
        let parent = &mut self.forks[parent];
        if absorbs {
            parent.last_absorbing = Some(parent.branches.len());
        } else {
            parent.strict += 1;
        }
        parent.branches.push(Branch { end: self.clock, fork: fork.map(|fork| fork as u32), absorbs, span });
    }

    /// Runs `fill` on a fork of the given kind: `parent` itself if it is one, or else a new branch of it.
    fn under(
        &mut self,
        joint: Joint,
        parent: usize,
        span: Span,
        fill: impl FnOnce(&mut Self, usize) -> Verdict,
    ) -> Verdict {
        if self.forks[parent].joint == joint && joint != Joint::Bang {
            return deeper(|| fill(self, parent));
        }
        let (fork, start) = (self.fork(joint), self.clock);
        deeper(|| fill(self, fork))?;
        let absorbs = match joint {
            Joint::Split => self.forks[fork].last_absorbing.is_some(),
            Joint::Share => self.forks[fork].strict == 0,
            Joint::Bang => false,
        };
        if self.clock == start {
            self.forks.truncate(fork);
        }
        self.attach(parent, (self.clock > start).then_some(fork), absorbs, span);
        Ok(())
    }

    fn visit(&mut self, term: Term<'a>, parent: usize) -> Verdict {
        let both = |a, b| move |checker: &mut Self, fork| checker.visit(a, fork).and_then(|()| checker.visit(b, fork));
        match term.kind {
            TermKind::Var(var) => self.mention(var, term.span, parent),
            TermKind::Top | TermKind::Numeral(0.0) => self.attach(parent, None, true, term.span),
            TermKind::Numeral(_) | TermKind::Primitive(_) | TermKind::Plus | TermKind::Times | TermKind::Unit => {
                self.attach(parent, None, false, term.span);
            }
            TermKind::Bang(inner) => {
                self.under(Joint::Bang, parent, term.span, |checker, fork| checker.visit(inner, fork))?
            }
            TermKind::With(a, b) => self.under(Joint::Share, parent, term.span, both(a, b))?,
            // A long sum stays one fork.
            TermKind::Apply(function, argument) if matches!(function.kind, TermKind::Plus) => {
                deeper(|| self.visit(argument, parent))?
            }
            TermKind::Pair(a, b) | TermKind::Apply(a, b) => self.under(Joint::Split, parent, term.span, both(a, b))?,
            TermKind::Lambda(pattern, body) => self.under(Joint::Split, parent, term.span, |checker, fork| {
                let first = checker.forks[fork].branches.len();
                checker.enter(pattern, false);
                checker.visit(body, fork)?;
                checker.leave(pattern, fork, first, body.span)
            })?,
            TermKind::Lets(lets, body) => {
                self.under(Joint::Split, parent, term.span, |checker, fork| checker.chain(lets, body, fork))?
            }
        }
        Ok(())
    }

    /// Goes backwards, so that the branches so far are just the scope of each pattern.
    fn chain(&mut self, lets: &[Let<'a>], body: Term<'a>, fork: usize) -> Verdict {
        let first = self.forks[fork].branches.len();
        lets.iter().for_each(|binding| self.enter(binding.pattern, binding.additive));
        self.visit(body, fork)?;
        for binding in lets.iter().rev() {
            self.leave(binding.pattern, fork, first, body.span)?;
            let Some(carrier) = self.carriers.pop_if(|_| binding.additive) else {
                self.visit(binding.value, fork)?;
                continue;
            };
            self.under(Joint::Share, fork, binding.value.span, |checker, fork| {
                checker.visit(binding.value, fork)?;
                let oldest = carrier.oldest.map(|(_, var, span)| (var, span));
                carrier.young.into_iter().chain(oldest).for_each(|(var, span)| checker.mention(var, span, fork));
                Ok(())
            })?;
        }
        Ok(())
    }

    fn enter(&mut self, pattern: Pattern<'a>, additive: bool) {
        let index = self.uses.len() as u32;
        self.uses.push(Vec::new());
        if additive {
            self.carriers.push(Carrier { pattern: index, young: Vec::new(), oldest: None });
        } else if pattern.var().is_some_and(|var| var.banged) {
            return;
        }
        let mut place = Place { pattern: index, position: 0, level: self.carriers.len() as u32 };
        pattern.each_var(&mut |var| {
            self.places[var.id] = Some(place);
            place.position += 1;
        });
    }

    fn mention(&mut self, var: Var<'a>, span: Span, parent: usize) {
        if let Some(place) = self.places[var.id] {
            let (mut pattern, mut position) = (place.pattern, Some(place.position));
            if var.is_tangent()
                && let [first, later @ ..] = &mut self.carriers[place.level as usize..]
            {
                first.young.push((var, span));
                (pattern, position) = (later.last().unwrap_or(first).pattern, None);
                if let Some(last) = later.last_mut().filter(|last| last.oldest.is_none_or(|old| place.level < old.0)) {
                    last.oldest = Some((place.level, var, span));
                }
            }
            self.uses[pattern as usize].push(Use { var, span, time: self.clock, position });
            self.clock += 1;
        }
        self.attach(parent, None, false, span);
    }

    /// Checks the innermost pattern, whose scope is the branches of `fork` from `first` on.
    fn leave(&mut self, pattern: Pattern<'a>, fork: usize, first: usize, span: Span) -> Verdict {
        let uses = self.uses.pop().expect("a pattern is entered before it is left");
        let absorbs = self.forks[fork].last_absorbing.is_some_and(|branch| branch >= first);
        self.fits(Part(pattern, 0), &uses, Branch { end: self.clock, fork: Some(fork as u32), absorbs, span })
    }

    /// Whether the rules can take a pattern from the top of `branch` to just these uses.
    fn fits(&self, part: Part<'a>, uses: &[Use<'a>], branch: Branch) -> Verdict {
        let Part(pattern, offset) = part;
        if uses.is_empty() {
            return if pattern.droppable || branch.absorbs { Ok(()) } else { Err(dropped(pattern, branch.span, None)) };
        }
        if !pattern.divisible || uses.iter().any(|used| used.position.is_none()) {
            return self.descend(part, uses, branch);
        }
        let (PatternKind::Pair(p, q) | PatternKind::With(p, q)) = pattern.kind else { return Ok(()) };
        let (p, q) = (Part(p, offset), Part(q, offset + p.var_count as u32));
        let (left, right): (Vec<Use>, Vec<Use>) = uses.iter().partition(|used| used.position < Some(q.1));
        deeper(|| match pattern.kind {
            PatternKind::Pair(..) => self.fits(p, &left, branch).and_then(|()| self.fits(q, &right, branch)),
            _ if !left.is_empty() && !right.is_empty() => self.descend(part, uses, branch),
            // Choose the one half here, or else let each branch below choose.
            _ => {
                let chosen = self.fits(if right.is_empty() { p } else { q }, uses, branch);
                chosen.or_else(|error| branch.fork.and_then(|_| self.descend(part, uses, branch).ok()).ok_or(error))
            }
        })
    }

    /// Takes a pattern whole into the branches of a fork.
    fn descend(&self, part: Part<'a>, uses: &[Use<'a>], branch: Branch) -> Verdict {
        let Some(fork) = branch.fork.map(|fork| &self.forks[fork as usize]) else { return Ok(()) };
        if fork.joint == Joint::Bang {
            return Err(under_bang(uses[0], branch.span));
        }
        let (mut rest, mut strict) = (uses, 0);
        while let Some(&first) = rest.first() {
            let inner = fork.branches[fork.branches.partition_point(|inner| inner.end <= first.time)];
            let (inside, after) = rest.split_at(rest.partition_point(|used| used.time < inner.end));
            if let (Joint::Split, Some(&second)) = (fork.joint, after.first()) {
                return Err(used_twice(first, second));
            }
            deeper(|| self.fits(part, inside, inner))?;
            (rest, strict) = (after, strict + usize::from(!inner.absorbs));
        }
        if fork.joint == Joint::Share && strict < fork.strict && !part.0.droppable {
            let before = |time| uses.partition_point(|used| used.time < time);
            let starts = std::iter::once(0).chain(fork.branches.iter().map(|inner| inner.end));
            let mut branches = fork.branches.iter().zip(starts);
            let idle = branches.find(|&(inner, start)| !inner.absorbs && before(start) == before(inner.end));
            return Err(dropped(part.0, idle.map_or(branch.span, |(inner, _)| inner.span), Some(uses[0])));
        }
        Ok(())
    }
}

/// A variable that keeps the pattern from being dropped.
fn undroppable(mut pattern: Pattern) -> Var {
    loop {
        match pattern.kind {
            PatternKind::Var(var) => return var,
            PatternKind::Pair(p, q) | PatternKind::With(p, q) => pattern = if p.droppable { q } else { p },
            PatternKind::Unit => unreachable!("`()` can be dropped"),
        }
    }
}

fn dropped(pattern: Pattern, place: Span, elsewhere: Option<Use>) -> Diagnostic {
    let Some(Use { var, span, .. }) = elsewhere else {
        let var = undroppable(pattern);
        return Diagnostic::new(format!("`{}` is dropped: it is bound without `!`, and never used", var.name))
            .at(var.span)
            .note(place, "this neither uses it nor absorbs it, as `<>` and `0` do");
    };
    Diagnostic::new(format!("`{}` is dropped by one half of an additive pair", var.name))
        .at(place)
        .note(span, "the other half uses it here")
        .help("the halves of `<M, N>` and of `M +. N`, and the tangents that a `let&` carries, each use the whole context")
}

fn used_twice(a: Use, b: Use) -> Diagnostic {
    let (first, second) = if a.span <= b.span { (a, b) } else { (b, a) };
    let (earlier, later) = (first.var.name, second.var.name);
    if first.var.id == second.var.id {
        let error = Diagnostic::new(format!("`{later}` is used twice")).at(second.span);
        return error.note(first.span, "it is first used here").help("only a variable bound as `!x` may be copied");
    }
    Diagnostic::new(format!(
        "`{earlier}` and `{later}` are both used, but their `<…>` gives only one: it is used twice"
    ))
    .at(second.span)
    .note(first.span, format!("`{earlier}` is used here"))
    .help("`let&` names a tangent and keeps the others in reach")
}

fn under_bang(used: Use, bang: Span) -> Diagnostic {
    Diagnostic::new(format!("`{}` is used under a `!`, which could copy or drop it", used.var.name))
        .at(used.span)
        .note(bang, "only a variable bound as `!x`, outside any open choice of `<p, q>`, may be free in this")
}
