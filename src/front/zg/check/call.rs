//! Checks calls of functions, closures and built-ins.

use super::types::{Callee, Ty};
use super::{Call, Checker, Frame, Operand, not_a_number};
use crate::error::{Diagnostic, Span};
use crate::front::zg::Result;
use crate::front::zg::ast::{Binder, Element, Id, Kind, TypeExpr, TypeKind};
use crate::front::zg::builtin::{Builtin, Reduction};
use crate::front::zg::scope::Local;
use hashbrown::HashMap;
use std::ops::RangeInclusive;

impl<'m> Checker<'m> {
    pub(super) fn call(&mut self, callee: Id, args: &[Id], span: Span) -> Result<Ty<'m>> {
        let (ty, at) = self.operand(callee)?;
        let Ty::Function(function) = ty else {
            let name = self.tree.excerpt(at);
            let mut error = Diagnostic::new(format!("`{name}` is {ty}, not a function")).at(at);
            error.notes.extend(self.scopes.local(callee).map(|local| (local, format!("`{name}` is declared here"))));
            let is_array = matches!(ty, Ty::Tensor(..)) && ty.scalar().is_none();
            return Err(error.help(if is_array { "index with square brackets" } else { "to multiply, write `*`" }));
        };
        if let (Callee::Builtin(Builtin::Reduction(reduction)), &[only]) = (function, args)
            && let Kind::Generator(body, clauses) = &self.tree[only].kind
        {
            if let (Reduction::BestIndex(_), Some(second)) = (reduction, clauses.get(1)) {
                return Err(Diagnostic::new("`argmin` and `argmax` take one `for`").at(second.name));
            }
            let term = self.term(*body, clauses)?;
            return reduce(reduction, &term);
        }
        let args = args.iter().map(|&arg| self.operand(arg)).collect::<Result<Vec<_>>>()?;
        self.apply(function, &args, span)
    }

    pub(super) fn closure(&mut self, id: Id, params: &'m [Binder], body: Id) -> Result<Ty<'m>> {
        let captures = self.scopes.captures(id);
        self.budget.spend(captures.len());
        let captured =
            captures.iter().filter_map(|each| Some((each.local, self.frame.locals.get(&each.local)?.clone())));
        self.closures.push((params, body, Frame { locals: captured.collect(), context: self.frame.context.clone() }));
        Ok(Ty::Function(Callee::Closure(self.closures.len() - 1)))
    }

    pub(super) fn apply(&mut self, callee: Callee<'m>, args: &[Operand<'m>], span: Span) -> Result<Ty<'m>> {
        match callee {
            Callee::Builtin(builtin) => self.builtin(builtin, args, span),
            Callee::Closure(index) => self.apply_closure(index, args, span),
            Callee::Typed(params, result) => {
                count_arguments("this function", params.len()..=params.len(), args, span)?;
                self.apply_signature(params.iter().collect(), result, args)
            }
            Callee::Named(index) => {
                let function = &self.tree.functions[index];
                let name = format!("`{}`", self.tree.excerpt(function.name));
                count_arguments(&name, function.params.len()..=function.params.len(), args, span)
                    .map_err(|error| error.note(function.name, format!("{name} is declared here")))?;
                self.apply_signature(function.params.iter().map(|param| &param.ty).collect(), &function.result, args)
            }
        }
    }

    fn apply_signature(
        &mut self,
        params: Vec<&'m TypeExpr>,
        result: &'m TypeExpr,
        args: &[Operand<'m>],
    ) -> Result<Ty<'m>> {
        let mut known = HashMap::new();
        for (param, (arg, _)) in params.iter().zip(args) {
            // A real that stands for a complex value has fewer leaves than its parameter.
            let arg = arg.join(&self.written(param, &HashMap::new()), true).unwrap_or_else(|| arg.clone());
            for (&name, &size) in param.leaves().into_iter().flatten().zip(arg.leaves().into_iter().flatten()) {
                if let Some((name, size)) = self.scopes.local(name).zip(size) {
                    known.entry(name).or_insert(size);
                }
            }
        }
        for (param, arg) in params.iter().zip(args) {
            self.pass(arg, param, &known)?;
        }
        Ok(self.written(result, &known))
    }

    /// Checks a value against a written type, and gives that type.
    pub(super) fn pass(
        &mut self,
        value: &Operand<'m>,
        ty: &'m TypeExpr,
        known: &HashMap<Local, usize>,
    ) -> Result<Ty<'m>> {
        let expected = self.written(ty, known);
        let checked = match (&value.0, &ty.kind) {
            (&Ty::Function(callee), TypeKind::Function(params, result)) => {
                let args: Vec<_> = params.iter().map(|param| (self.written(param, known), value.1)).collect();
                let found = self.apply(callee, &args, value.1);
                found.and_then(|found| self.expect(&(found, value.1), &self.written(result, known)))
            }
            _ => self.expect(value, &expected),
        };
        checked.map(|()| expected).map_err(|error| match error.notes.len() {
            0..3 => error.note(ty.span, "it must have this type"),
            _ => error,
        })
    }

    fn apply_closure(&mut self, index: usize, args: &[Operand<'m>], span: Span) -> Result<Ty<'m>> {
        let (params, body, frame) = self.closures[index].clone();
        self.budget.spend(frame.locals.len());
        count_arguments("this closure", params.len()..=params.len(), args, span)?;
        let caller = std::mem::replace(&mut self.frame, frame);
        for (param, arg) in params.iter().zip(args) {
            if matches!(arg.0, Ty::Function(_)) && param.ty.is_none() {
                let error = Diagnostic::new("a closure that takes a function must give its type").at(arg.1);
                return Err(error.help("write `|f: fn(real) -> real| …`"));
            }
            let ty = self.bind(param, arg.clone())?;
            self.frame.context.push(ty.declared());
        }
        let (result, _) = self.data(body)?;
        self.record(body, &result);
        self.frame = caller;
        Ok(result)
    }

    fn builtin(&mut self, builtin: Builtin, args: &[Operand<'m>], span: Span) -> Result<Ty<'m>> {
        let (name, builtin) = (builtin.name(), builtin.with_arguments(args.len()));
        count_arguments(&format!("`{name}`"), builtin.arity(), args, span).map_err(|error| match builtin {
            Builtin::Reduction(_) => error.help(format!("write `{name}([a, b, c])` or `{name}(e for i in 0..n)`")),
            Builtin::Grad => error.help("write `grad(f, x)`, with the function and the point"),
            _ => error,
        })?;
        let (first, at) = &args[0];
        let refuse = |what: &str| Diagnostic::new(format!("`{name}` takes {what}, but this is {first}")).at(*at);
        match (builtin, first) {
            (Builtin::Pointwise(operator), _) => self.pointwise(operator, args, span),
            (Builtin::Reduction(Reduction::BestIndex(_)), Ty::Tensor(_, sizes)) if sizes.len() != 1 => {
                Err(refuse("a vector or a generator"))
            }
            (Builtin::Reduction(reduction), Ty::Tensor(element, sizes)) if !sizes.is_empty() => {
                reduce(reduction, &(Ty::Tensor(*element, Vec::new()), *at))
            }
            (Builtin::Reduction(_), _) => Err(refuse("an array or a generator")),
            (Builtin::Routine(routine), _) => {
                (routine.result_type)(&Call { name, args, span, tree: self.tree, strict: self.strict })
            }
            (Builtin::Implicit, _) => self.implicit(args),
            (Builtin::Linear, _) => self.linear(args),
            (Builtin::Where, _) => self.choice(args, span),
            (Builtin::Grad | Builtin::Jvp, &Ty::Function(callee)) => self.derivative(callee, args),
            (Builtin::Grad | Builtin::Jvp, _) => Err(refuse("a function first").help("write a closure: `|x| …`")),
        }
    }

    /// `grad(f, x)` or `jvp(f, x, v)`
    fn derivative(&mut self, callee: Callee<'m>, args: &[Operand<'m>]) -> Result<Ty<'m>> {
        let real = |ty: &Ty<'m>, span| {
            ty.as_real().ok_or_else(|| Diagnostic::new(format!("a derivative needs reals, but found {ty}")).at(span))
        };
        let (function, point) = (args[0].1, real(&args[1].0, args[1].1)?);
        let result = self.apply(callee, &[(point.clone(), args[1].1)], function)?;
        match args.get(2) {
            Some(direction) => self.expect(direction, &point).and_then(|()| real(&result, function)),
            None if result.converts_to(&Ty::REAL, true) => Ok(point),
            None => Err(Diagnostic::new(format!("`grad` needs one real, but this function returns {result}"))
                .at(function)
                .help("add the entries up with `sum`, or use `jvp`")),
        }
    }
}

/// The result of a reduction, from the type of its terms.
fn reduce<'m>(reduction: Reduction, (term, span): &Operand<'m>) -> Result<Ty<'m>> {
    match (reduction, term) {
        (_, Ty::Tensor(Element::Bool, _) | Ty::Tuple(_) | Ty::Function(_)) => Err(not_a_number(term, *span)),
        (Reduction::Sum, _) => Ok(term.clone()),
        _ if term.scalar().is_none_or(|element| element == Element::Complex) => {
            let name = Builtin::Reduction(reduction).name();
            Err(Diagnostic::new(format!("the terms of `{name}` are ints or reals, but this is {term}")).at(*span))
        }
        (Reduction::Prod | Reduction::Best(_), _) => Ok(term.clone()),
        (Reduction::LogSumExp, _) => Ok(Ty::REAL),
        (Reduction::BestIndex(_), _) => Ok(Ty::INT),
    }
}

fn count_arguments(name: &str, counts: RangeInclusive<usize>, args: &[Operand<'_>], span: Span) -> Result<()> {
    if counts.contains(&args.len()) {
        return Ok(());
    }
    let (expected, or_more) = (*counts.start(), if counts.start() < counts.end() { " or more" } else { "" });
    let plural = if expected == 1 { "" } else { "s" };
    Err(Diagnostic::new(format!("{name} takes {expected} argument{plural}{or_more}, but is given {}", args.len()))
        .at(span))
}
