//! Lowers arrays to the term: computes their elements, and emits the loops that store them.

use super::layout::{Sweep, sweeps};
use super::value::Operation;
use super::{Elements, Ir, Layout, Result, Value, View, limit_elements};
use crate::term::{Atom, Block, Check, Prim, Reduce, Scalar, Var, Write};

/// From an index, the results of one trip of a loop nest.
type Visit<'v, 'a> = &'v mut dyn FnMut(&mut Ir<'a>, &[Atom]) -> Vec<Atom>;

/// How the trips of a loop nest run.
#[derive(Clone, Copy)]
pub(super) enum Order<'r> {
    Parallel(&'r [Reduce]),
    Sequential,
}

impl<'a> Ir<'a> {
    /// The element of an [addressable](Self::addressable) array. A scalar stands for an array full of it.
    pub fn element(&mut self, value: &Value<'a>, index: &[Atom]) -> Atom {
        match value.elements() {
            None => value.atom(),
            Some(&Elements::Fill(atom)) => atom,
            Some(Elements::Positions(layout)) => self.position(layout, index),
            Some(Elements::View(view)) => {
                let position = self.position(&view.layout, index);
                self.load(view.buffer, position)
            }
            Some(Elements::Map { operation, operands, origin, .. }) => {
                let outer = std::mem::replace(&mut self.emitter.origin, *origin);
                let element = self.operate(*operation, operands, index);
                self.emitter.origin = outer;
                element
            }
            Some(Elements::Rows { code, row, .. }) => {
                let function = self.complete(*code, code.params, &[row.atom()]);
                self.emitter.inline(function, index)[0]
            }
            Some(Elements::Items(_)) => unreachable!("a literal is stored before it is read"),
        }
    }

    fn operate(&mut self, operation: Operation, operands: &[Value<'a>], index: &[Atom]) -> Atom {
        if operation == Operation::Where && operands[1..].iter().any(Value::is_computed) {
            let condition = self.element(&operands[0], index);
            let arm = |this: &mut Self, taken| vec![this.element(&operands[if taken { 1 } else { 2 }], index)];
            return self.branch(condition, arm)[0];
        }
        let atoms: Vec<Atom> = operands.iter().map(|operand| self.element(operand, index)).collect();
        match operation {
            Operation::Pointwise(operator) => self.arithmetic_later(operator, &atoms),
            Operation::Where => self.prim(Prim::Select, &atoms),
            Operation::Load(buffer) => self.load(buffer, atoms[0]),
            Operation::Step { len, stride } => {
                self.emitter.check(Check::Index, atoms[1], Atom::Int(len as i64));
                self.advance(atoms[0], atoms[1], stride)
            }
        }
    }

    pub(super) fn load(&mut self, buffer: Var, position: Atom) -> Atom {
        self.statics.look_up(buffer, position).unwrap_or_else(|| self.emitter.load(buffer, position))
    }

    /// Stores the elements of a scalar or an array in a view of its shape.
    pub fn write(&mut self, write: Write, to: &View, value: &Value<'a>) {
        match value.elements() {
            Some(Elements::Items(items)) => {
                for (position, item) in items.iter().enumerate() {
                    let to = self.row_of(to, Atom::Int(position as i64));
                    self.write(write, &to, item);
                }
            }
            Some(Elements::Rows { code, row, span }) => {
                let outer = self.span();
                self.at(*span);
                self.write_rows(write, *code, value.dims()[0], &[(to, row)]);
                self.at(outer);
            }
            _ => {
                let layouts = [vec![&to.layout], value.layouts()].concat();
                self.sweep(value.dims(), &layouts, Order::Parallel(&[]), &mut |this, index| {
                    let (element, position) = (this.element(value, index), this.position(&to.layout, index));
                    this.emitter.store(write, to.buffer, position, element);
                    Vec::new()
                });
            }
        }
    }

    /// Runs `code` for each of `len` indices, and stores each of the rows that it computes in its array.
    fn write_rows(&mut self, write: Write, code: Block<'a>, len: usize, rows: &[(&View, &Value<'a>)]) {
        self.emitter.open();
        self.splice(code);
        for (to, row) in rows {
            let to = self.row_of(to, code.params[0].into());
            self.write(write, &to, row);
        }
        let body = self.emitter.close(code.params, &[]);
        self.emitter.parallel(Atom::Int(0), Atom::Int(len as i64), body, &[]);
    }

    /// Visits every index of `dims` in as few loops as `layouts` allow. Only those layouts may be given the index.
    pub(super) fn sweep(
        &mut self,
        dims: &[usize],
        layouts: &[&Layout],
        order: Order,
        visit: Visit<'_, 'a>,
    ) -> Vec<Atom> {
        self.nest(&sweeps(dims, layouts), &mut vec![Atom::Int(0); dims.len()], order, visit)
    }

    fn nest(&mut self, loops: &[Sweep], index: &mut [Atom], order: Order, visit: Visit<'_, 'a>) -> Vec<Atom> {
        let Some((outer, inner)) = loops.split_first() else { return visit(self, index) };
        let mut body = |this: &mut Self, step| {
            index[outer.axis] = step;
            this.nest(inner, index, order, visit)
        };
        match order {
            Order::Parallel(reductions) => self.parallel(outer.extent, reductions, body),
            Order::Sequential => self.sequential(outer.extent, &[], |this, step, _| body(this, step)),
        }
    }

    /// The array whose row at each of `len` indices is what `row` gives.
    pub fn tabulate(
        &mut self,
        len: usize,
        row: impl FnOnce(&mut Self, Atom) -> Result<Value<'a>>,
    ) -> Result<Value<'a>> {
        let index = self.emitter.index(Atom::Int(0), Atom::Int(len as i64));
        self.open_block(len > 0)?;
        let row = row(self, index.into())?;
        let code = self.close_block();
        self.rows(self.complete(code, &[index], &[]), len, row)
    }

    /// The array of `len` rows. From its one parameter, the index, `code` computes what `row` needs.
    pub fn rows(&mut self, code: Block<'a>, len: usize, row: Value<'a>) -> Result<Value<'a>> {
        let dims = [&[len], row.dims()].concat();
        limit_elements(&dims, self.span())?;
        let Value::Tuple(parts) = &row else {
            return Ok(Value::array(row.element(self.arena), dims, Elements::Rows { code, row, span: self.span() }));
        };
        // The two parts share their code, so they are stored at once.
        let [(re_view, re), (im_view, im)] = [(); 2].map(|()| self.allocate(Scalar::Real, &dims));
        self.write_rows(Write::Init, code, len, &[(&re_view, &parts[0]), (&im_view, &parts[1])]);
        Ok(Value::complex(re, im))
    }

    /// The array of these items, which have one shape.
    pub fn literal(&mut self, items: Vec<Value<'a>>) -> Result<Value<'a>> {
        let dims = [&[items.len()][..], items.first().map_or(&[], Value::dims)].concat();
        limit_elements(&dims, self.span())?;
        let items = self.promote(items);
        if items.iter().any(Value::is_complex) {
            let (re, im) = items.into_iter().map(|item| self.parts(item).into()).unzip();
            return Ok(Value::complex(self.literal(re)?, self.literal(im)?));
        }
        let element = items.first().map_or(Scalar::Int, |first| first.element(self.arena));
        Ok(Value::array(element, dims, Elements::Items(items)))
    }

    /// A new array of this shape.
    pub fn allocate(&mut self, element: Scalar, dims: &[usize]) -> (View, Value<'a>) {
        let view = View::whole(self.emitter.alloc(element, dims.iter().product(), false), dims);
        (view.clone(), Value::array(element, dims.to_vec(), Elements::View(view)))
    }

    /// The value with those of its arrays that meet `must` stored in new buffers.
    pub fn copy_if(&mut self, value: Value<'a>, mut must: impl FnMut(&Value<'a>) -> bool) -> Value<'a> {
        value.map_leaves(&mut |leaf| match &leaf {
            Value::Array(array) if must(&leaf) => {
                let (view, copy) = self.allocate(array.element, &array.dims);
                self.write(Write::Init, &view, &leaf);
                self.statics.tables.extend(static_elements(&leaf).map(|table| (view.buffer, table)));
                copy
            }
            _ => leaf,
        })
    }

    /// A copy of the value that may be assigned to.
    pub fn variable(&mut self, value: Value<'a>) -> Value<'a> {
        let copy = self.copy_if(value, |_| true);
        for view in copy.leaves().into_iter().filter_map(Value::view) {
            self.statics.tables.remove(&view.buffer);
        }
        copy
    }

    /// The value with nothing lazy in it, so that it can be read any number of times.
    pub fn force(&mut self, value: Value<'a>) -> Value<'a> {
        self.copy_if(value, |array| array.view().is_none())
    }

    /// A scalar or an array as one atom. An array is copied unless it is all of a buffer that is `fit`, in order.
    pub fn flatten(&mut self, leaf: Value<'a>, mut fit: impl FnMut(Var) -> bool) -> Atom {
        let arena = self.arena;
        let whole = self.copy_if(leaf, |array| {
            let fills = |view: &&View| {
                arena.type_of(view.buffer).size() == array.count() && view.layout.is_contiguous(array.dims())
            };
            !array.view().filter(fills).is_some_and(|view| fit(view.buffer))
        });
        whole.view().map_or_else(|| whole.atom(), |view| view.buffer.into())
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
