//! Arrays: making them lazily, storing them, and indexing them.

use super::value::{Array, Callee, Elements, View};
use super::{Elaborator, Operand, Value};
use crate::error::{Diagnostic, Span};
use crate::front::Shape;
use crate::front::zg::ast::{Clause, Id};
use crate::front::zg::builtin::Pointwise;
use crate::front::zg::limits::STEPS_PER_STORE;
use crate::front::zg::{Declared, Result, habits, limit_elements};
use crate::term::{Atom, Block, Check, Prim, Scalar, Var, Write};

/// The most element-wise operations that fuse into one loop, so that a long chain of them is not a deep recursion.
const MAX_FUSION: usize = 32;

impl<'a> Elaborator<'_, 'a> {
    pub(super) fn pointwise(&mut self, operator: Pointwise, operands: Vec<Value<'a>>) -> Result<Value<'a>> {
        let mut arrays = operands.iter().filter(|operand| !operand.dims().is_empty());
        let Some(first) = arrays.next() else {
            let atoms: Vec<Atom> = operands.iter().map(Value::atom).collect();
            return self.arithmetic(operator, &atoms).map(Value::Scalar);
        };
        if let Some(other) = arrays.find(|other| other.dims() != first.dims()) {
            let (first, other) = (first.shape(self.arena), other.shape(self.arena));
            let error = self.error(format!("the shapes {first} and {other} differ"));
            return Err(error.help("an array combines with a scalar, or with an array of its own shape"));
        }
        Ok(self.map(operator, first.dims().to_vec(), operands))
    }

    /// A real primitive of a real scalar, or of each element of a real array.
    pub(super) fn unary(&mut self, prim: Prim, value: Value<'a>) -> Value<'a> {
        match value {
            Value::Scalar(atom) => Value::Scalar(self.prim(prim, &[atom])),
            _ => self.map(Pointwise::Real(prim), value.dims().to_vec(), vec![value]),
        }
    }

    fn map(&mut self, operator: Pointwise, dims: Vec<usize>, operands: Vec<Value<'a>>) -> Value<'a> {
        let element = operator.result(operands.iter().map(|operand| operand.element(self.arena)));
        let operands: Vec<_> = operands.into_iter().map(|operand| self.addressable(operand)).collect();
        let depth = 1 + operands.iter().map(fusion_depth).max().unwrap_or(0);
        Value::array(element, dims, Elements::Map { operator, operands, origin: self.emitter.origin, depth })
    }

    /// The value with reals for ints wherever `ty` has reals.
    pub(super) fn convert(&mut self, value: Value<'a>, ty: &Declared) -> Value<'a> {
        match (value, ty) {
            (Value::Tuple(items), Declared::Tuple(types)) => {
                Value::Tuple(items.into_iter().zip(types).map(|(item, ty)| self.convert(item, ty)).collect())
            }
            (value, Declared::Scalar(Scalar::Real) | Declared::Array(Scalar::Real, _)) => self.reals(value),
            (value, _) => value,
        }
    }

    /// The value with reals for all its ints.
    pub(super) fn reals(&mut self, value: Value<'a>) -> Value<'a> {
        value.map_leaves(&mut |leaf| match leaf {
            Value::Scalar(atom) => Value::Scalar(self.real(atom)),
            _ if leaf.element(self.arena) == Scalar::Real => leaf,
            _ => self.map(Pointwise::ToReal, leaf.dims().to_vec(), vec![leaf]),
        })
    }

    pub(super) fn literal(&mut self, items: &[Id]) -> Result<Value<'a>> {
        self.budget.spend(STEPS_PER_STORE * items.len());
        let items = self.operands(items)?;
        let Some((first, first_span)) = items.first() else {
            return Ok(Value::array(Scalar::Int, vec![0], Elements::Items(Vec::new())));
        };
        if let Some((other, span)) = items.iter().find(|item| item.0.dims() != first.dims()) {
            let error = Diagnostic::new(format!("this row is {}, unlike the first", other.shape(self.arena))).at(*span);
            return Err(error.note(*first_span, format!("the first row is {}", first.shape(self.arena))));
        }
        let has_reals = items.iter().any(|item| item.0.element(self.arena) == Scalar::Real);
        let element = if has_reals { Scalar::Real } else { first.element(self.arena) };
        let dims = [&[items.len()], first.dims()].concat();
        limit_elements(&dims, self.span())?;
        let items = items.into_iter().map(|(item, _)| if has_reals { self.reals(item) } else { item }).collect();
        Ok(Value::array(element, dims, Elements::Items(items)))
    }

    pub(super) fn comprehension(&mut self, body: Id, clause: &Clause) -> Result<Value<'a>> {
        let (start, end) = self.range(clause)?;
        let Some(len) = self.static_length(start, end) else {
            let range = Span { start: self.tree[clause.start].span.start, end: self.tree[clause.end].span.end };
            let error = Diagnostic::new("the length of an array must be static, but this range's is not").at(range);
            return Err(error.help("make it from sizes and `int` parameters; only a loop or a reduction may vary"));
        };
        self.rows(body, clause, start, len)
    }

    pub(super) fn static_length(&self, start: Atom, end: Atom) -> Option<usize> {
        self.statics.distance(start, end).map(|distance| usize::try_from(distance.max(0)).unwrap_or(usize::MAX))
    }

    /// The array of `body` for the `len` values of the clause's variable from `start` on.
    pub(super) fn rows(&mut self, body: Id, clause: &Clause, start: Atom, len: usize) -> Result<Value<'a>> {
        limit_elements(&[len], self.span())?;
        if let (0, &Declared::Scalar(element)) = (len, self.checked_type(body)) {
            return Ok(Value::array(element, vec![0], Elements::Items(Vec::new())));
        }
        let index = self.emitter.index(Atom::Int(0), Atom::Int(len as i64));
        let (code, row) = self.block(len > 0, |this| {
            let variable = this.prim(Prim::IntAdd, &[start, index.into()]);
            this.bind_index(clause, variable, start, start.int().map(|start| start.saturating_add(len as i64)));
            this.sealed(|this| this.eval(body))
        })?;
        let dims = [&[len], row.dims()].concat();
        limit_elements(&dims, self.span())?;
        let (element, code) = (row.element(self.arena), self.complete(code, &[index], &[]));
        Ok(Value::array(element, dims, Elements::Rows { code, row, span: self.span() }))
    }

    /// The value in a form that [`Self::element`] takes.
    pub(super) fn addressable(&mut self, value: Value<'a>) -> Value<'a> {
        match value.elements() {
            Some(Elements::Items(_) | Elements::Rows { row: Value::Array(_), .. }) => self.force(value),
            _ if fusion_depth(&value) >= MAX_FUSION => self.force(value),
            _ => value,
        }
    }

    /// The element at a flat index. A scalar stands for an array full of it.
    pub(super) fn element(&mut self, value: &Value<'a>, index: Atom) -> Atom {
        match value.elements() {
            None => value.atom(),
            Some(&Elements::View(view)) => {
                let view = self.advance(view, index, 1);
                self.load(view)
            }
            Some(Elements::Map { operator, operands, origin, .. }) => {
                let atoms: Vec<Atom> = operands.iter().map(|operand| self.element(operand, index)).collect();
                let outer = std::mem::replace(&mut self.emitter.origin, *origin);
                let certain = std::mem::take(&mut self.certain);
                let element = self.arithmetic(*operator, &atoms).expect("only code that is sure to run fails early");
                (self.emitter.origin, self.certain) = (outer, certain);
                element
            }
            Some(Elements::Rows { code, row, .. }) => {
                self.emitter.inline(self.complete(*code, code.params, &[row.atom()]), &[index])[0]
            }
            Some(Elements::Items(_)) => unreachable!("a literal is stored before it is read"),
        }
    }

    /// Stores the elements of a scalar or an array, from `to` on.
    pub(super) fn write(&mut self, write: Write, to: View, value: &Value<'a>) {
        let stride = value.dims().iter().skip(1).product();
        match value.elements() {
            None => self.emitter.store(write, to.buffer, to.offset, value.atom()),
            Some(Elements::Items(items)) => {
                for (position, item) in items.iter().enumerate() {
                    let to = self.advance(to, Atom::Int(position as i64), stride);
                    self.write(write, to, item);
                }
            }
            Some(Elements::Rows { code, row, span }) => {
                let outer = self.span();
                self.at(*span);
                self.each(code.params[0], value.dims()[0], |this, index| {
                    this.splice(*code);
                    let to = this.advance(to, index, stride);
                    this.write(write, to, row);
                });
                self.at(outer);
            }
            Some(_) => {
                let index = self.emitter.index(Atom::Int(0), Atom::Int(value.count() as i64));
                self.each(index, value.count(), |this, index| {
                    let (element, to) = (this.element(value, index), this.advance(to, index, 1));
                    this.emitter.store(write, to.buffer, to.offset, element);
                });
            }
        }
    }

    /// A parallel loop over `0..len` that has effects alone.
    fn each(&mut self, index: Var, len: usize, body: impl FnOnce(&mut Self, Atom)) {
        self.emitter.open();
        body(self, index.into());
        let body: Block = self.emitter.close(&[index], &[]);
        self.emitter.parallel(Atom::Int(0), Atom::Int(len as i64), body, &[]);
    }

    fn advance(&mut self, view: View, index: Atom, stride: usize) -> View {
        let distance = self.prim(Prim::IntMul, &[index, Atom::Int(stride as i64)]);
        View { offset: self.prim(Prim::IntAdd, &[view.offset, distance]), ..view }
    }

    /// A new array of this shape.
    pub(super) fn allocate(&mut self, element: Scalar, dims: &[usize]) -> (View, Value<'a>) {
        let view = View::whole(self.emitter.alloc(element, dims.iter().product(), false));
        (view, Value::array(element, dims.to_vec(), Elements::View(view)))
    }

    /// The value with those of its arrays that meet `must` stored in new buffers.
    pub(super) fn copy_if(&mut self, value: Value<'a>, mut must: impl FnMut(&Self, &Value<'a>) -> bool) -> Value<'a> {
        value.map_leaves(&mut |leaf| match &leaf {
            Value::Array(array) if must(self, &leaf) => {
                let (view, copy) = self.allocate(array.element, &array.dims);
                self.write(Write::Init, view, &leaf);
                self.statics.tables.extend(static_elements(&leaf).map(|table| (view.buffer, table)));
                copy
            }
            _ => leaf,
        })
    }

    /// The value with nothing lazy in it, so that it can be read any number of times.
    pub(super) fn force(&mut self, value: Value<'a>) -> Value<'a> {
        self.copy_if(value, |_, array| array.view().is_none())
    }

    /// Like [`Self::force`], and no later assignment changes the value.
    pub(super) fn keep(&mut self, value: Value<'a>) -> Value<'a> {
        let snapshot = |this: &mut Self, value| {
            this.copy_if(value, |this, array| array.view().is_none_or(|view| this.mutable.contains(&view.buffer)))
        };
        if let Value::Function(Callee::Closure(index)) = value {
            let mut captured: Vec<_> = self.closures[index].frame.locals.drain().collect();
            captured.sort_unstable_by_key(|capture| capture.0);
            let kept = captured.into_iter().map(|(local, value)| (local, snapshot(self, value))).collect();
            self.closures[index].frame.locals = kept;
        }
        snapshot(self, value)
    }

    /// A scalar or an array as one atom. An array is copied unless it is all of a buffer that is `fit`.
    pub(super) fn flatten(&mut self, leaf: Value<'a>, mut fit: impl FnMut(Var) -> bool) -> Atom {
        let whole = self.copy_if(leaf, |this, array| {
            let fills = |view: &View| this.arena.type_of(view.buffer).size() == array.count();
            !array.view().filter(fills).is_some_and(|view| fit(view.buffer))
        });
        whole.view().map_or_else(|| whole.atom(), |view| view.buffer.into())
    }

    pub(super) fn index(&mut self, array: Id, indices: &[Id]) -> Result<Value<'a>> {
        let mut operands = self.operands(&[&[array], indices].concat())?;
        let (array, _) = operands.remove(0);
        let array = self.force(array);
        let (view, row) = self.locate(&array, &operands)?;
        Ok(self.read(view, &row))
    }

    pub(super) fn read(&mut self, view: View, shape: &Shape) -> Value<'a> {
        match shape {
            Shape::Array(element, dims) => Value::array(*element, dims.clone(), Elements::View(view)),
            _ => Value::Scalar(self.load(view)),
        }
    }

    fn load(&mut self, View { buffer, offset }: View) -> Atom {
        self.statics.look_up(buffer, offset).unwrap_or_else(|| self.emitter.load(buffer, offset))
    }

    /// Checks the indices into a stored array, and gives the place and the shape of what they select.
    pub(super) fn locate(&mut self, array: &Value<'a>, indices: &[Operand<'a>]) -> Result<(View, Shape)> {
        let Value::Array(array) = array else { unreachable!("the checker found an array") };
        let Array { element, ref dims, elements: Elements::View(mut view) } = **array else {
            unreachable!("an array is stored before it is indexed")
        };
        for (axis, (index, _)) in indices.iter().enumerate() {
            self.check_index(index.atom(), dims[axis] as i64)?;
            view = self.advance(view, index.atom(), dims[axis + 1..].iter().product());
        }
        Ok((view, Shape::new(element, &dims[indices.len()..])))
    }

    fn check_index(&mut self, index: Atom, len: i64) -> Result<()> {
        let taken = match index {
            Atom::Var(var) => self.statics.loops.get(&var).map(|range| [range.start, range.end - 1]),
            _ => index.int().map(|index| [index; 2]),
        };
        if self.certain
            && let Some([first, last]) = taken.filter(|&[first, last]| first < 0 || last >= len)
        {
            let wrong = if first < 0 { first } else { first.max(len) };
            let error = self.error(Check::Index.explain(wrong as u64, len as u64));
            return Err(match wrong {
                ..0 => error.help("an index does not count from the end: the last element is `a[len(a) - 1]`"),
                _ if last == len && len > 0 => error.help(habits::FROM_ZERO),
                _ => error,
            });
        }
        self.emitter.check(Check::Index, index, Atom::Int(len));
        Ok(())
    }
}

/// The elements of a literal of static ints.
fn static_elements(value: &Value) -> Option<Vec<Atom>> {
    match (value, value.elements()) {
        (&Value::Scalar(int @ Atom::Int(_)), _) => Some(vec![int]),
        (_, Some(Elements::Items(items))) => {
            Some(items.iter().map(static_elements).collect::<Option<Vec<_>>>()?.concat())
        }
        _ => None,
    }
}

fn fusion_depth(value: &Value) -> usize {
    if let Some(Elements::Map { depth, .. }) = value.elements() { *depth } else { 0 }
}
