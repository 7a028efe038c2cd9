//! Literals, comprehensions and subscripts.

use super::range::Range;
use super::{Elaborator, Value, values};
use crate::array::{Elements, Subscript, limit_elements};
use crate::error::{Diagnostic, Span};
use crate::front::zg::ast::{Clause, Id, Kind};
use crate::front::zg::limits::STEPS_PER_STORE;
use crate::front::zg::{Declared, Result};
use crate::term::{Atom, Prim, Scalar};

impl<'a> Elaborator<'_, 'a> {
    /// The value with reals for ints, and complex numbers for both, wherever `ty` has them.
    pub(super) fn convert(&mut self, value: Value<'a>, ty: &Declared) -> Value<'a> {
        match (value, ty) {
            (Value::Tuple(items), Declared::Tuple(types)) => {
                Value::Tuple(items.into_iter().zip(types).map(|(item, ty)| self.convert(item, ty)).collect())
            }
            (number @ (Value::Scalar(_) | Value::Array(_)), Declared::Tuple(_)) => {
                Value::Tuple(self.parts(number).into())
            }
            (value, Declared::Scalar(Scalar::Real) | Declared::Array(Scalar::Real, _)) => self.reals(value),
            (value, _) => value,
        }
    }

    pub(super) fn array_of(&mut self, items: &[Id]) -> Result<Value<'a>> {
        self.budget.spend(STEPS_PER_STORE * items.len());
        let items = self.operands(items)?;
        if let Some((other, span)) = items.iter().find(|item| item.0.dims() != items[0].0.dims()) {
            let error = Diagnostic::new(format!("this row is {}, unlike the first", other.describe(self.arena)));
            return Err(error
                .at(*span)
                .note(items[0].1, format!("the first row is {}", items[0].0.describe(self.arena))));
        }
        self.literal(values(items))
    }

    pub(super) fn comprehension(&mut self, body: Id, clause: &Clause) -> Result<Value<'a>> {
        let range = self.range(clause)?;
        let Some(len) = self.trips(range) else {
            let range = Span { start: self.tree[clause.start].span.start, end: self.tree[clause.end].span.end };
            let error = Diagnostic::new("the length of an array must be static, but this range's is not").at(range);
            return Err(error.help("make it from sizes and `int` parameters; only a loop or a reduction may vary"));
        };
        self.terms_of(body, clause, range, len)
    }

    /// The array of `body` for each of the `len` trips of the clause.
    pub(super) fn terms_of(&mut self, body: Id, clause: &Clause, range: Range, len: usize) -> Result<Value<'a>> {
        limit_elements(&[len], self.span())?;
        if let (0, &Declared::Scalar(element)) = (len, self.checked_type(body)) {
            return Ok(Value::array(element, vec![0], Elements::Items(Vec::new())));
        }
        let index = self.emitter.index(Atom::Int(0), Atom::Int(len as i64));
        let (code, row) = self.block(len > 0, |this| {
            let counter = this.prim(Prim::IntAdd, &[range.start, index.into()]);
            this.bind_index(clause, range, counter);
            this.sealed(|this| this.eval(body))
        })?;
        let code = self.complete(code, &[index], &[]);
        self.rows(code, len, row)
    }

    pub(super) fn index(&mut self, array: Id, subscripts: &[Id]) -> Result<Value<'a>> {
        let mut array = self.eval(array)?;
        if subscripts.iter().any(|&subscript| self.scopes.assigns(subscript)) {
            array = self.keep(array);
        }
        let subscripts = self.subscripts(subscripts, false)?;
        self.subscript(array, subscripts)
    }

    /// Evaluates from left to right. `outlive` says that an assignment may come before they are used.
    pub(super) fn subscripts(&mut self, ids: &[Id], outlive: bool) -> Result<Vec<Subscript<'a>>> {
        let outlive = outlive || ids.iter().any(|&id| self.scopes.assigns(id));
        let subscript = |&id: &Id| match self.tree[id].kind {
            Kind::Slice { start, end, step } => {
                let [start, end] = self.bounds([start, end])?;
                Ok(Subscript::Slice { start, end, step: self.step(step)? })
            }
            _ => self.eval(id).map(|index| Subscript::Index(if outlive { self.keep(index) } else { index })),
        };
        ids.iter().map(subscript).collect()
    }
}
