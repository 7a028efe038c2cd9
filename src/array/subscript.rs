//! Indices, slices and gathers.

use super::value::Operation;
use super::{Elements, Ir, Layout, Pointwise, Result, Value, View, limit_elements};
use crate::term::{Atom, Check, Scalar};

const FROM_ZERO: &str = "the elements of `a: real[n]` are `a[0]` to `a[n - 1]`, and `for i in 0..n` visits them all";
const NOT_FROM_THE_END: &str = "an index does not count from the end: the last element is `a[len(a) - 1]`";

/// What is asked of one axis.
#[derive(Clone, Debug)]
pub enum Subscript<'a> {
    /// An int, or an array of ints.
    Index(Value<'a>),
    /// Python's `range(start, end, step)`. A missing end is that end of the axis.
    Slice { start: Option<Atom>, end: Option<Atom>, step: i64 },
}

/// Subscripts that have been checked against a shape.
#[derive(Default)]
struct Selection<'a> {
    dims: Vec<usize>,
    /// For each axis of the array, the first index that is taken.
    first: Vec<Atom>,
    /// For each axis of the result, the axis of the array that it steps along and by how much; 0 for a gathered one.
    steps: Vec<(usize, i64)>,
    /// The arrays of indices, each with its axis and with the shape of the result.
    gathers: Vec<(usize, Value<'a>)>,
    is_row: bool,
}

impl<'a> Ir<'a> {
    /// `array[subscripts]`. Of a lazy array, only the elements that are taken are computed.
    pub fn subscript(&mut self, array: Value<'a>, subscripts: Vec<Subscript<'a>>) -> Result<Value<'a>> {
        let selection = self.select(&array, subscripts)?;
        if !selection.dims.is_empty() {
            return Ok(self.take(array, &selection));
        }
        let array = self.strided(array);
        Ok(array.map_leaves(&mut |part| Value::Scalar(self.element(&part, &selection.first))))
    }

    /// The same of a stored array, as a place to assign to: one element is an array with no axes.
    pub fn locate(&mut self, array: Value<'a>, subscripts: Vec<Subscript<'a>>) -> Result<Value<'a>> {
        let selection = self.select(&array, subscripts)?;
        Ok(self.take(array, &selection))
    }

    /// A copy of the elements at one index of each pinned axis, as an array that repeats them along those axes.
    pub fn copy_at(&mut self, array: Value<'a>, pins: &[(usize, Atom)]) -> Value<'a> {
        let (dims, mut kept) = (array.dims().to_vec(), array.dims().to_vec());
        let mut first = vec![Atom::Int(0); dims.len()];
        for &(axis, index) in pins.iter().filter(|pin| pin.0 < dims.len()) {
            (first[axis], kept[axis]) = (index, dims[axis].min(1));
        }
        let part = self
            .relayout(array, &kept, &mut |this, layout| Layout::new(this.position(&layout, &first), layout.strides));
        let copy = self.copy_if(part, |_| true);
        self.broadcast(copy, &dims)
    }

    pub(super) fn row(&mut self, array: Value<'a>, index: Atom) -> Result<Value<'a>> {
        self.subscript(array, vec![Subscript::Index(Value::Scalar(index))])
    }

    fn select(&mut self, array: &Value<'a>, subscripts: Vec<Subscript<'a>>) -> Result<Selection<'a>> {
        let mut selection = Selection { is_row: true, ..Selection::default() };
        let mut gathered_at = None;
        let mut subscripts = subscripts.into_iter();
        for (axis, &len) in array.dims().iter().enumerate() {
            let (first, extent) = match subscripts.next() {
                None => (Atom::Int(0), Some((len, 1))),
                Some(Subscript::Index(Value::Scalar(index))) => (self.check_index(index, len).map(|()| index)?, None),
                Some(Subscript::Index(indices)) => {
                    gathered_at.get_or_insert(selection.dims.len());
                    // Each part of a complex array reads them.
                    selection.gathers.push((axis, if array.is_complex() { self.force(indices) } else { indices }));
                    (Atom::Int(0), None)
                }
                Some(Subscript::Slice { start, end, step }) => {
                    selection.is_row = false;
                    let (first, count) = self.slice(start, end, step, len)?;
                    (first, Some((count, if count > 1 { step } else { 1 })))
                }
            };
            selection.first.push(first);
            selection.dims.extend(extent.map(|(count, _)| count));
            selection.steps.extend(extent.map(|(_, step)| (axis, step)));
        }
        gathered_at.map_or(Ok(()), |at| self.insert_gathered_axes(&mut selection, at))?;
        Ok(selection)
    }

    /// Arrays of indices broadcast together, and their axes stand where the first of them does.
    fn insert_gathered_axes(&mut self, selection: &mut Selection<'a>, at: usize) -> Result<()> {
        let (axes, indices): (Vec<usize>, Vec<Value>) = selection.gathers.drain(..).unzip();
        let (gathered, later_axes) = (self.common_dims(&indices)?, selection.dims.len() - at);
        selection.steps.splice(at..at, gathered.iter().map(|_| (0, 0)));
        selection.dims.splice(at..at, gathered);
        limit_elements(&selection.dims, self.span())?;
        for (axis, indices) in axes.into_iter().zip(indices) {
            let indices = self.append_axes(indices, later_axes);
            selection.gathers.push((axis, self.broadcast(indices, &selection.dims)));
        }
        Ok(())
    }

    fn take(&mut self, array: Value<'a>, selection: &Selection<'a>) -> Value<'a> {
        let Selection { dims, gathers, .. } = selection;
        if gathers.is_empty() {
            return self.relayout(array, dims, &mut |this, layout| this.narrow(&layout, selection));
        }
        let array = self.force(array);
        array.map_leaves(&mut |part| {
            let View { buffer, layout } = part.view().expect("it has just been stored");
            let mut positions =
                Value::array(Scalar::Int, dims.clone(), Elements::Positions(self.narrow(layout, selection)));
            for (axis, indices) in gathers {
                let step = Operation::Step { len: part.dims()[*axis], stride: layout.strides[*axis] };
                positions = self.map(step, Scalar::Int, dims, vec![positions, indices.clone()]);
            }
            self.map(Operation::Load(*buffer), part.element(self.arena), dims, vec![positions])
        })
    }

    fn narrow(&mut self, layout: &Layout, selection: &Selection) -> Layout {
        Layout {
            offset: self.position(layout, &selection.first),
            strides: selection.steps.iter().map(|&(axis, step)| layout.strides[axis].wrapping_mul(step)).collect(),
            is_row: layout.is_row && selection.is_row,
        }
    }

    /// The first index of a slice of an axis of `len`, and how many it takes.
    fn slice(&mut self, start: Option<Atom>, end: Option<Atom>, step: i64, len: usize) -> Result<(Atom, usize)> {
        let (whole_start, whole_end) = if step > 0 { (0, len as i64) } else { (len as i64 - 1, -1) };
        let (start, end) = (start.unwrap_or(Atom::Int(whole_start)), end.unwrap_or(Atom::Int(whole_end)));
        let Some(count) = self.static_count(start, end, step) else {
            let error = self.error("the length of a slice must be static, but this one's is not");
            return Err(error.help("write `a[i..i + k]` with a static `k`, or `sum(a[j] for j in i..n)`"));
        };
        limit_elements(&[count], self.span())?;
        let reach = (count as i128 - 1) * i128::from(step);
        if let (Some(start), Some(end), true) = (start.int(), end.int(), self.certain) {
            let axis = i128::from(whole_start.min(whole_end))..=i128::from(whole_start.max(whole_end));
            let is_inside = match count {
                0 => axis.contains(&start.into()) && axis.contains(&end.into()),
                _ => [0, reach].iter().all(|distance| (0..len as i128).contains(&(i128::from(start) + distance))),
            };
            if !is_inside {
                let error = self.error(format!("the slice {start}..{end} is out of range for length {len}"));
                return Err(error.help(if start.min(end) < 0 {
                    NOT_FROM_THE_END
                } else {
                    "a slice leaves out its end"
                }));
            }
        }
        if count == 0 {
            return Ok((Atom::Int(0), 0));
        }
        let reach = Atom::Int(reach.clamp(i64::MIN.into(), i64::MAX.into()) as i64);
        self.check_index(start, len)?;
        let last = self.arithmetic(Pointwise::Add, &[start, reach])?;
        self.check_index(last, len)?;
        Ok((start, count))
    }

    /// The length of `range(start, end, step)`, if it is the same whatever the variables are.
    pub fn static_count(&self, start: Atom, end: Atom, step: i64) -> Option<usize> {
        let distance = self.statics.distance(start, end)?.saturating_mul(step.signum().into()).max(0);
        Some(usize::try_from(distance.unsigned_abs().div_ceil(step.unsigned_abs().into())).unwrap_or(usize::MAX))
    }

    fn check_index(&mut self, index: Atom, len: usize) -> Result<()> {
        let len = len as i64;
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
                ..0 => error.help(NOT_FROM_THE_END),
                _ if last == len && len > 0 => error.help(FROM_ZERO),
                _ => error,
            });
        }
        self.emitter.check(Check::Index, index, Atom::Int(len));
        Ok(())
    }
}
