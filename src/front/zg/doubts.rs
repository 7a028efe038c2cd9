//! Finds where the derivative of the code is likely not the one that its author means.
//!
//! It follows the entry function's parameters through the program, with no data. A `var` is taken to depend on all that
//! is ever assigned to it.

use super::Module;
use super::ast::*;
use super::limits::with_stack;
use super::scope::{Local, Meaning};
use crate::error::{Diagnostic, Span};
use crate::term::Comparison;
use hashbrown::HashMap;
use std::collections::{BTreeMap, BTreeSet};

/// The built-in functions whose results change only in steps.
const STEPWISE: [&str; 10] =
    ["sign", "floor", "ceil", "round", "int", "isnan", "to_bits", "argmin", "argmax", "argsort"];
/// Those whose results depend on no value that is passed to them, as far as a derivative goes.
const CONSTANT: [&str; 2] = ["len", "stop_gradient"];
/// The most expressions that are visited. Calls can multiply them.
const MAX_STEPS: usize = 2_000_000;

pub fn doubts(module: &Module, entry: &Definition) -> Vec<Diagnostic> {
    let (frame, calls, comparisons) = Default::default();
    let mut tracer = Tracer { module, frame, calls, comparisons, changes: 0, steps: 0 };
    let parameters: Vec<Local> = entry.differentiated().map(|position| entry.params[position].name).collect();
    for &name in &parameters {
        tracer.frame.insert(name, Flow { smooth: [Cause::Parameter(name)].into(), ..Flow::default() });
    }
    let result = tracer.trace(entry.body);
    if tracer.steps > MAX_STEPS {
        return vec![Diagnostic::new("the program is too large to be searched for doubtful derivatives")];
    }
    let causes = result.smooth.union(&result.stepwise);
    let is_doubtful = |cause: &&Cause| !(matches!(cause, Cause::Parameter(_)) && result.smooth.contains(cause));
    causes.filter(is_doubtful).map(|&cause| tracer.explain(cause)).collect()
}

/// Something that a value may depend on.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cause {
    Parameter(Local),
    /// `==` or `!=` on a differentiated real.
    Equality(Span),
    /// The condition of a `while` that stops on one.
    Search(Span),
}

/// What a value depends on.
#[derive(Clone, Default, PartialEq)]
struct Flow {
    /// With a derivative.
    smooth: BTreeSet<Cause>,
    /// Through a comparison or a rounding.
    stepwise: BTreeSet<Cause>,
    /// The same for each item, if it is known to be a tuple.
    items: Vec<Flow>,
    /// The name or the closure that it is, if it is a function.
    function: Option<Id>,
    captured: Frame,
}

type Frame = BTreeMap<Local, Flow>;

/// The arguments and the result. A call in progress has no result.
type Call = (Vec<Flow>, Option<Flow>);

impl Flow {
    fn of_all<'f>(flows: impl IntoIterator<Item = &'f Self>) -> Self {
        let mut all = Self::default();
        flows.into_iter().for_each(|flow| all.include(flow));
        all
    }

    /// Makes all of it depend on all of `other`.
    fn include(&mut self, other: &Self) {
        self.smooth.extend(&other.smooth);
        self.stepwise.extend(&other.stepwise);
        self.items.iter_mut().for_each(|item| item.include(other));
    }

    /// Adds another value that it may be.
    fn merge(&mut self, other: &Self) {
        self.smooth.extend(&other.smooth);
        self.stepwise.extend(&other.stepwise);
        if self.items.len() == other.items.len() {
            self.items.iter_mut().zip(&other.items).for_each(|(item, other)| item.merge(other));
        } else {
            self.items.clear();
        }
        if other.function.is_some() {
            (self.function, self.captured) = (other.function, other.captured.clone());
        }
    }

    /// A search is doubtful only for the derivative that passes through it, so it is not followed further.
    fn in_steps(mut self) -> Self {
        self.stepwise.extend(self.smooth.iter().filter(|cause| !matches!(cause, Cause::Search(_))));
        Self { stepwise: self.stepwise, ..Self::default() }
    }
}

struct Tracer<'m> {
    module: &'m Module,
    frame: Frame,
    /// For each function, its calls so far.
    calls: HashMap<usize, Vec<Call>>,
    /// For each parameter, the first place where it loses its derivative.
    comparisons: HashMap<Local, Span>,
    /// How often a local of the frame has come to depend on more.
    changes: usize,
    steps: usize,
}

impl Tracer<'_> {
    fn trace(&mut self, id: Id) -> Flow {
        self.steps += 1;
        if self.steps > MAX_STEPS { Flow::default() } else { with_stack(|| self.trace_kind(id)) }
    }

    fn trace_all(&mut self, ids: impl IntoIterator<Item = Id>) -> Vec<Flow> {
        ids.into_iter().map(|id| self.trace(id)).collect()
    }

    fn union(&mut self, ids: impl IntoIterator<Item = Id>) -> Flow {
        Flow::of_all(&self.trace_all(ids))
    }

    fn trace_kind(&mut self, id: Id) -> Flow {
        let Module { tree, scopes, .. } = self.module;
        match &tree[id].kind {
            Kind::Int(_) | Kind::Real(_) | Kind::Fused => Flow::default(),
            Kind::Name => match scopes.meaning(id) {
                Some(Meaning::Local(local)) => self.frame.get(&local).cloned().unwrap_or_default(),
                Some(Meaning::Function(_) | Meaning::Builtin(_)) => Flow { function: Some(id), ..Flow::default() },
                _ => Flow::default(),
            },
            Kind::Neg(operand) | Kind::Not(operand) => self.trace(*operand),
            Kind::Chain(first, links) => self.union(links.iter().map(|link| link.operand).chain([*first])),
            Kind::Compare { comparison, operands, .. } => self.compare(id, *comparison, *operands),
            Kind::Logic { operands: items, .. } | Kind::Array(items) => self.union(items.iter().copied()),
            Kind::Call(callee, args) => {
                let (callee, args) = (self.trace(*callee), self.trace_all(args.iter().copied()));
                self.apply(&callee, args, tree[id].span)
            }
            Kind::Index(array, subscripts) => self.union(subscripts.iter().copied().chain([*array])),
            &Kind::Slice { start, end, step } => self.union([start, end, step].into_iter().flatten()),
            Kind::Tuple(items) => {
                let items = self.trace_all(items.iter().copied());
                Flow { items: items.clone(), ..Flow::of_all(&items) }
            }
            Kind::Comprehension(body, clause) => Flow::of_all(&[self.clause(clause), self.trace(*body)]),
            Kind::Generator(body, clauses) => {
                let ranges: Vec<Flow> = clauses.iter().map(|clause| self.clause(clause)).collect();
                Flow::of_all(ranges.iter().chain([&self.trace(*body)]))
            }
            Kind::Closure(..) => {
                let captures = scopes.captures(id).iter().filter_map(|each| self.frame.get_key_value(&each.local));
                let captured: Frame = captures.map(|(&local, flow)| (local, self.shallow(flow))).collect();
                Flow { function: Some(id), captured: captured.clone(), ..Flow::of_all(captured.values()) }
            }
            Kind::Block(statements, tail) => {
                self.trace_all(statements.iter().copied());
                tail.map_or_else(Flow::default, |tail| self.trace(tail))
            }
            Kind::If(condition, then, otherwise) => {
                let (condition, mut value) = (self.trace(*condition), self.trace(*then));
                otherwise.iter().for_each(|&arm| value.merge(&self.trace(arm)));
                self.steer(id, &condition);
                value.include(&condition);
                value
            }
            Kind::Let { binder, value, .. } => {
                let value = self.trace(*value);
                self.bind(&binder.pattern, &value);
                Flow::default()
            }
            Kind::Assign(assignment) => {
                let mut value = self.trace(assignment.value);
                value.include(&self.union(assignment.subscripts.concat()));
                scopes.local(assignment.variable).into_iter().for_each(|local| self.merge(local, &value));
                Flow::default()
            }
            Kind::For(clause, body) => self.repeat(|this| {
                let range = this.clause(clause);
                this.trace(*body);
                this.steer(id, &range);
            }),
            Kind::While(condition, body) => self.repeat(|this| this.search(id, *condition, *body)),
        }
    }

    /// A closure within a closure keeps what it depends on, but not its captures: a chain of them would be a deep tree.
    fn shallow(&self, flow: &Flow) -> Flow {
        let is_deep = flow.captured.values().any(|inner| !inner.captured.is_empty());
        if is_deep { Flow::of_all([flow]) } else { flow.clone() }
    }

    fn compare(&mut self, id: Id, comparison: Comparison, operands: [Id; 2]) -> Flow {
        let (operands, span) = (self.union(operands), self.module.tree[id].span);
        let is_equality = matches!(comparison, Comparison::Eq | Comparison::Ne);
        let is_doubtful =
            is_equality && !operands.smooth.is_empty() && self.module.types.real_comparisons.contains(&id);
        let mut outcome = self.flatten(operands, span);
        outcome.stepwise.extend(is_doubtful.then_some(Cause::Equality(span)));
        outcome
    }

    fn flatten(&mut self, flow: Flow, span: Span) -> Flow {
        for cause in &flow.smooth {
            if let &Cause::Parameter(name) = cause {
                self.comparisons.entry(name).or_insert(span);
            }
        }
        flow.in_steps()
    }

    fn clause(&mut self, clause: &Clause) -> Flow {
        let range = self.union([clause.start, clause.end].into_iter().chain(clause.step));
        self.merge(clause.name, &range);
        range
    }

    fn repeat(&mut self, mut trip: impl FnMut(&mut Self)) -> Flow {
        loop {
            let before = self.changes;
            trip(self);
            if self.changes == before {
                return Flow::default();
            }
        }
    }

    fn search(&mut self, id: Id, condition: Id, body: Id) {
        let test = self.trace(condition);
        self.trace(body);
        self.steer(id, &test);
        if test.stepwise.iter().any(|cause| matches!(cause, Cause::Parameter(_))) {
            for effect in self.module.scopes.effects(id) {
                let mut found = self.frame.get(&effect.variable).cloned().unwrap_or_default();
                mark(&mut found, Cause::Search(self.module.tree[condition].span));
                self.merge(effect.variable, &found);
            }
        }
    }

    /// What a branch or a loop assigns depends on what decides whether it runs.
    fn steer(&mut self, id: Id, control: &Flow) {
        for effect in self.module.scopes.effects(id) {
            let mut steered = self.frame.get(&effect.variable).cloned().unwrap_or_default();
            steered.include(control);
            self.merge(effect.variable, &steered);
        }
    }

    fn bind(&mut self, pattern: &Pattern, value: &Flow) {
        match pattern {
            Pattern::Name(name) => self.merge(*name, value),
            Pattern::Tuple(patterns, _) => {
                patterns
                    .iter()
                    .enumerate()
                    .for_each(|(at, each)| self.bind(each, value.items.get(at).unwrap_or(value)));
            }
        }
    }

    fn merge(&mut self, local: Local, value: &Flow) {
        let old = self.frame.get(&local);
        let mut new = old.unwrap_or(value).clone();
        new.merge(value);
        self.changes += usize::from(old != Some(&new));
        self.frame.insert(local, new);
    }

    fn apply(&mut self, callee: &Flow, args: Vec<Flow>, span: Span) -> Flow {
        let Module { tree, scopes, .. } = self.module;
        let Some(function) = callee.function else { return Flow::of_all(args.iter().chain([callee])) };
        match (&tree[function].kind, scopes.meaning(function)) {
            (Kind::Closure(params, body), _) => self.in_frame(callee.captured.clone(), |this| {
                params.iter().zip(&args).for_each(|(param, arg)| this.bind(&param.pattern, arg));
                this.trace(*body)
            }),
            (_, Some(Meaning::Function(index))) if scopes.rule(tree, index).is_none() => self.call(index, args),
            (_, Some(Meaning::Builtin(builtin))) => match builtin.name() {
                name if STEPWISE.contains(&name) => self.flatten(Flow::of_all(&args), span),
                name if CONSTANT.contains(&name) => Flow::default(),
                "implicit" => Flow::of_all(&args[..1]),
                "grad" | "jvp" => {
                    Flow::of_all(args[2..].iter().chain([&self.apply(&args[0], args[1..2].into(), span)]))
                }
                _ => Flow::of_all(&args),
            },
            _ => Flow::of_all(&args),
        }
    }

    fn call(&mut self, index: usize, args: Vec<Flow>) -> Flow {
        let calls = self.calls.entry(index).or_default();
        match calls.iter().find(|call| call.0 == args || call.1.is_none()) {
            Some((_, Some(result))) => return result.clone(),
            Some((_, None)) => return Flow::of_all(&args),
            None => calls.push((args.clone(), None)),
        }
        let function = &self.module.tree.functions[index];
        let frame = function.params.iter().map(|param| param.name).zip(args).collect();
        let result = self.in_frame(frame, |this| this.trace(function.body));
        let call = self.calls.get_mut(&index).and_then(|calls| calls.last_mut());
        call.expect("a call in progress is its function's last").1.insert(result).clone()
    }

    fn in_frame(&mut self, frame: Frame, trace: impl FnOnce(&mut Self) -> Flow) -> Flow {
        let caller = (std::mem::replace(&mut self.frame, frame), self.changes);
        let result = trace(self);
        (self.frame, self.changes) = caller;
        result
    }

    fn explain(&self, cause: Cause) -> Diagnostic {
        match cause {
            Cause::Parameter(name) => {
                let text = self.module.tree.excerpt(name);
                let message =
                    format!("`{text}` reaches the result only through comparisons or rounding, so its derivative is 0");
                let mut warning = Diagnostic::new(message).at(name);
                warning
                    .notes
                    .extend(self.comparisons.get(&name).map(|&span| (span, "its derivative ends here".into())));
                warning.help("smooth the step, as `sigmoid` does; or give a `derivative`; or mark the parameter `data`")
            }
            Cause::Equality(span) => Diagnostic::new("this tests a differentiated real for equality").at(span).help(
                "where the two are equal, the derivative is that of the special case, which may not be the limit",
            ),
            Cause::Search(span) => Diagnostic::new("this `while` stops on a differentiated real")
                .at(span)
                .help("the derivative is that of the steps taken; if they solve `f(x) = 0`, use `implicit(f, x)`"),
        }
    }
}

/// Adds a cause to each part of a value that has a derivative.
fn mark(flow: &mut Flow, cause: Cause) {
    if !flow.smooth.is_empty() {
        flow.smooth.insert(cause);
        flow.items.iter_mut().for_each(|item| mark(item, cause));
    }
}
