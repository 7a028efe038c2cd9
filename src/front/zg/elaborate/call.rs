//! Inlines calls, and binds and compares their sizes.

use super::{Elaborator, Frame, Operand, Value, values};
use crate::array::Callee;
use crate::error::{Diagnostic, Span};
use crate::front::zg::ast::{Binder, Definition, Id, Kind, TypeExpr, TypeKind};
use crate::front::zg::builtin::{BUILTINS, Builtin};
use crate::front::zg::limits::{MAX_CALL_DEPTH, with_stack};
use crate::front::zg::scope::{Capture, Local};
use crate::front::zg::{Declared, Result};
use crate::term::{Atom, Op};

/// Deeper calls are spliced flat, so that a long recursion is not a deep term.
const MAX_SUBROUTINE_DEPTH: usize = 24;
/// The most notes that an error gathers on its way out of calls.
const MAX_NOTES: usize = 3;

#[derive(Clone)]
pub struct Closure<'m, 'a> {
    code: Code<'m>,
    pub(super) frame: Frame<'a>,
    /// Those that may still be views of a `var`.
    pub(super) captures: &'m [Capture],
}

#[derive(Clone, Copy)]
enum Code<'m> {
    Written(&'m [Binder], Id),
    /// A function that was passed for a parameter of type `fn(params) -> result`.
    Typed(Callee, &'m [TypeExpr], &'m TypeExpr),
}

impl<'m, 'a> Elaborator<'m, 'a> {
    pub(super) fn call(&mut self, id: Id, callee: Id, args: &[Id]) -> Result<Value<'a>> {
        let mut callee = self.eval(callee)?;
        if args.iter().any(|&arg| self.scopes.assigns(arg)) {
            callee = self.keep(callee);
        }
        let Value::Function(callee) = callee else { unreachable!("the checker found a function") };
        if let Callee::Builtin(row) = callee {
            match (BUILTINS[row].1, args) {
                (Builtin::Reduction(reduction), &[only]) => {
                    if let Kind::Generator(body, clauses) = &self.tree[only].kind {
                        return self.reduce_generator(reduction, *body, clauses);
                    }
                }
                (Builtin::Where, &[condition, then, otherwise]) if !self.scopes.assigns(id) => {
                    return self.choice(id, condition, [then, otherwise]);
                }
                _ => {}
            }
        }
        let args = self.operands(args)?;
        self.apply(callee, args)
    }

    pub(super) fn closure(&mut self, id: Id, params: &'m [Binder], body: Id) -> Value<'a> {
        let captures = self.scopes.captures(id);
        let frame = self.capture(captures.iter().map(|capture| capture.local));
        self.function_value(Closure { code: Code::Written(params, body), frame, captures })
    }

    fn capture(&self, locals: impl Iterator<Item = Local>) -> Frame<'a> {
        let locals = locals.filter_map(|local| Some((local, self.frame.locals.get(&local)?.clone()))).collect();
        Frame { locals, context: self.frame.context.clone() }
    }

    fn function_value(&mut self, closure: Closure<'m, 'a>) -> Value<'a> {
        // A closure is kept to the end, so it costs more than a step.
        self.budget.spend(8 + 2 * closure.frame.locals.len());
        self.closures.push(closure);
        Value::Function(Callee::Closure(self.closures.len() - 1))
    }

    pub(super) fn apply(&mut self, callee: Callee, args: Vec<Operand<'a>>) -> Result<Value<'a>> {
        let closure = match callee {
            Callee::Builtin(row) => return self.builtin(BUILTINS[row].1.with_arguments(args.len()), args),
            Callee::Closure(index) => self.closures[index].clone(),
            Callee::Named(index) => {
                let args = args.into_iter().map(|(value, span)| (self.force(value), span)).collect();
                return match self.scopes.rule(self.tree, index) {
                    Some(rule) => self.call_with_rule(index, rule, args),
                    None => self.run(&self.tree.functions[index], args),
                };
            }
        };
        self.budget.spend(closure.frame.locals.len());
        self.in_frame(closure.frame, |this| match closure.code {
            Code::Written(params, body) => {
                for (param, arg) in params.iter().zip(args) {
                    let value = this.ascribe(param, arg)?;
                    let value = this.force(value);
                    this.frame.context.push(Declared::of(&value.shape(this.arena)));
                    this.destructure(&param.pattern, value);
                }
                this.subroutine("closure", this.checked_type(body), |this| this.eval(body))
            }
            Code::Typed(inner, params, result) => {
                let args = this.pass_all(&params.iter().collect::<Vec<_>>(), args)?;
                let value = with_stack(|| this.apply(inner, args))?;
                this.pass((value, this.span()), result, &[])
            }
        })
    }

    /// The body of a function or a rule, in a frame of its own.
    pub(super) fn run(&mut self, function: &'m Definition, args: Vec<Operand<'a>>) -> Result<Value<'a>> {
        let (name, result) = (self.tree.text(function.name), Declared::written(&function.result));
        self.in_frame(Frame::default(), |this| this.subroutine(name, &result, |this| this.enter(function, args)))
    }

    pub(super) fn in_frame(
        &mut self,
        frame: Frame<'a>,
        run: impl FnOnce(&mut Self) -> Result<Value<'a>>,
    ) -> Result<Value<'a>> {
        if self.call_depth == MAX_CALL_DEPTH {
            let error = self.error(format!("this recursion does not end within the limit of {MAX_CALL_DEPTH} calls"));
            return Err(error.help("a recursion must end by static ints; write a long one as a `for` or a `while`"));
        }
        let (caller, span) = (std::mem::replace(&mut self.frame, frame), self.span());
        self.call_depth += 1;
        let value = self.sealed(run);
        self.call_depth -= 1;
        self.frame = caller;
        value.map_err(|error| {
            let is_news = span != Span::default()
                && error.notes.iter().map(|note| note.0).chain([error.span]).all(|at| !span.encloses(at));
            if is_news && error.notes.len() < MAX_NOTES { error.note(span, "in this call") } else { error }
        })
    }

    /// Wraps a body whose results are all scalars in a call. Static results go around it.
    fn subroutine(
        &mut self,
        name: &str,
        result: &Declared,
        body: impl FnOnce(&mut Self) -> Result<Value<'a>>,
    ) -> Result<Value<'a>> {
        if result.has_array() || self.block_depth() >= MAX_SUBROUTINE_DEPTH {
            return body(self);
        }
        let first_local = self.arena.var_count();
        self.open_subroutines += 1;
        let (code, value) = self.block(true, body)?;
        self.open_subroutines -= 1;
        if code.bindings.is_empty() {
            return Ok(value);
        }
        let is_local = |atom: &Atom| atom.var().is_some_and(|var| var.index() >= first_local);
        let results: Vec<Atom> = value.scalars().filter(is_local).collect();
        let body = self.complete(code, &[], &results);
        let mut outs = self.ir.emitter.bind(&results, Op::Call(self.arena.str(name)), &[], &[body]).into_iter();
        Ok(value.map_scalars(|inner| {
            let outer = is_local(&inner).then(|| outs.next()).flatten().unwrap_or(inner);
            let known = self.statics.value(inner);
            self.statics.note_value(outer, known);
            outer
        }))
    }

    /// The body of a function, in the frame at hand, which is empty.
    pub(super) fn enter(&mut self, function: &'m Definition, args: Vec<Operand<'a>>) -> Result<Value<'a>> {
        for (param, arg) in function.params.iter().zip(&args).filter(|(param, _)| param.ty.is_int()) {
            self.define(param.name, arg.0.clone());
        }
        let args = self.pass_all(&function.params.iter().map(|param| &param.ty).collect::<Vec<_>>(), args)?;
        for (param, (value, _)) in function.params.iter().zip(args) {
            let value = self.force(value);
            self.define(param.name, value);
        }
        let value = self.eval(function.body)?;
        let Kind::Block(_, Some(tail)) = self.tree[function.body].kind else { unreachable!("a body has a value") };
        self.pass((value, self.tree[tail].span), &function.result, &[])
    }

    /// Binds the names that stand alone as sizes, and then passes each argument.
    fn pass_all(&mut self, params: &[&'m TypeExpr], args: Vec<Operand<'a>>) -> Result<Vec<Operand<'a>>> {
        let args: Vec<_> = params.iter().zip(args).map(|(ty, (value, span))| (self.widen(value, ty), span)).collect();
        let mut binders = Vec::new();
        for (param, (value, span)) in params.iter().zip(&args) {
            let dims = value.leaves().into_iter().flat_map(Value::dims);
            for (&size, &dim) in param.leaves().into_iter().flatten().zip(dims) {
                if let Some(local) = self.scopes.local(size).filter(|&local| local == self.tree[size].span) {
                    self.frame.locals.insert(local, Value::Scalar(Atom::Int(dim as i64)));
                    binders.push((local, *span));
                }
            }
        }
        params
            .iter()
            .zip(args)
            .map(|(param, (value, span))| Ok((self.pass((value, span), param, &binders)?, span)))
            .collect()
    }

    pub(super) fn ascribe(&mut self, binder: &'m Binder, value: Operand<'a>) -> Result<Value<'a>> {
        match &binder.ty {
            Some(ty) => self.pass(value, ty, &[]),
            None => Ok(value.0),
        }
    }

    /// Converts a value to a written type, and compares its sizes. `binders` says which argument bound each size name.
    fn pass(&mut self, (value, span): Operand<'a>, ty: &'m TypeExpr, binders: &[(Local, Span)]) -> Result<Value<'a>> {
        if let TypeKind::Function(params, result) = &ty.kind {
            // A closure that is named with a type outlives the assignments after it, like any other.
            let Value::Function(callee) = self.keep(value) else { unreachable!("the checker found a function") };
            let frame = self.capture(self.scopes.locals_in(ty.span));
            return Ok(self.function_value(Closure {
                code: Code::Typed(callee, params, result),
                frame,
                captures: &[],
            }));
        }
        let value = self.widen(value, ty);
        let dims: Vec<usize> = value.leaves().into_iter().flat_map(Value::dims).copied().collect();
        for (&size, found) in ty.leaves().into_iter().flatten().zip(dims) {
            let expected = self.size(size)?;
            if expected != found {
                return Err(self.size_mismatch((&value, span), ty, (size, expected), binders));
            }
        }
        Ok(self.convert(value, &Declared::written(ty)))
    }

    /// The value with as many leaves as its type has, which is two for each complex number.
    fn widen(&mut self, value: Value<'a>, ty: &TypeExpr) -> Value<'a> {
        if ty.has_complex() { self.convert(value, &Declared::written(ty)) } else { value }
    }

    fn size_mismatch(
        &self,
        (value, span): (&Value<'a>, Span),
        ty: &TypeExpr,
        (size, expected): (Id, usize),
        binders: &[(Local, Span)],
    ) -> Diagnostic {
        let text = |span| self.tree.excerpt(span);
        let is_number = matches!(ty.kind, TypeKind::Tensor(..));
        let found = if is_number { value.describe(self.arena) } else { value.shape(self.arena).to_string() };
        let mut message = format!("`{}` is {found}, but must be {}", text(span), text(ty.span));
        if !matches!(self.tree[size].kind, Kind::Int(_)) {
            message += &format!(", where `{}` is {expected}", text(self.tree[size].span));
        }
        let binder = binders.iter().find(|binder| Some(binder.0) == self.scopes.local(size));
        let error = Diagnostic::new(message).at(span).note(ty.span, "it must have this type");
        match binder {
            Some(&(name, arg)) => error.note(arg, format!("`{}` makes `{}` {expected}", text(arg), text(name))),
            None => error,
        }
    }

    pub(super) fn size(&mut self, size: Id) -> Result<usize> {
        let (value, span) = (self.scalar(size)?, self.tree[size].span);
        let error = |what: String| Diagnostic::new(format!("the size `{}` {what}", self.tree.excerpt(span))).at(span);
        let value = value.int().ok_or_else(|| {
            error("is not static".into()).help("a size is computed from other sizes and the entry's `int` parameters")
        })?;
        usize::try_from(value).map_err(|_| error(format!("is negative: {value}")))
    }

    fn builtin(&mut self, builtin: Builtin, args: Vec<Operand<'a>>) -> Result<Value<'a>> {
        let mut args = values(args);
        match builtin {
            Builtin::Pointwise(operator) => self.pointwise(operator, args),
            Builtin::Reduction(reduction) => self.reduce_array(reduction, args.remove(0)),
            Builtin::Routine(routine) => (routine.build)(self, args),
            Builtin::Where => self.choose(args.try_into().expect("`where` takes three arguments")),
            Builtin::Grad | Builtin::Jvp => self.derivative(args),
            Builtin::Implicit => self.implicit(args),
            Builtin::Linear => self.linear(args),
        }
    }
}
