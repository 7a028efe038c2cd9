//! The array IR, for `zipgrad.jax` to build. Nodes and regions cross as their numbers.

use crate::Tuning;
use crate::array::graph::{
    self, Access, Call, Factor, Function, Id, Place, Region, Start, Table, reposition, variables,
};
use crate::array::shape::scalar_name;
use crate::array::{Pointwise, Reduction};
use crate::front::graph::{self as front, Ends};
use crate::front::zg::builtin::{BUILTINS, Builtin};
use crate::term::{Atom, Comparison, Scalar};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyFloat};
use std::sync::Arc;

#[pyclass(module = "zipgrad._native")]
pub struct Graph(graph::Graph);

/// An affine form in the indices of a view, which Python adds, scales and divides.
#[pyclass(frozen, from_py_object, module = "zipgrad._native")]
#[derive(Clone)]
pub struct Index(graph::Index);

/// A loop whose body is being built.
#[pyclass(frozen, module = "zipgrad._native")]
pub struct Iteration(graph::Iteration);

/// A function that is ready to run. Two with one listing are the same function.
#[pyclass(frozen, eq, hash, module = "zipgrad._native")]
pub struct Fused(pub(super) Arc<front::Fused>);

/// A position, and for each start its node and the most that it can be.
#[derive(FromPyObject)]
struct Located(Vec<Index>, Vec<(usize, usize)>);

/// A routine's shape, what its elements are, and how many of its last axes come at once.
#[derive(FromPyObject)]
struct Routine(Vec<usize>, String, usize);

/// The inputs and the results of a function.
#[derive(FromPyObject)]
struct Sides(Vec<usize>, Vec<usize>);

#[pymethods]
impl Graph {
    #[new]
    fn new() -> Self {
        Self(graph::Graph::new(Tuning::default()))
    }

    /// Sets the place in the user's source of the nodes that follow.
    fn at(&mut self, place: usize) {
        self.0.place = Place(place);
    }

    /// A node's shape, and what its elements are.
    fn describe(&self, node: usize) -> (Vec<usize>, &'static str) {
        (self.0[Id(node)].dims.clone(), scalar_name(self.0[Id(node)].element))
    }

    /// The value of every element of a view of a literal.
    fn uniform<'py>(&self, py: Python<'py>, node: usize) -> PyResult<Bound<'py, PyAny>> {
        match self.0.uniform(Id(node)) {
            Some(Atom::Real(real)) => real.into_bound_py_any(py),
            Some(Atom::Int(int)) => int.into_bound_py_any(py),
            Some(Atom::Bool(holds)) => holds.into_bound_py_any(py),
            _ => py.None().into_bound_py_any(py),
        }
    }

    fn input(&mut self, dims: Vec<usize>, kind: &str) -> PyResult<usize> {
        Ok(self.0.input(&dims, scalar(kind)?).0)
    }

    fn literal(&mut self, value: &Bound<PyAny>) -> PyResult<usize> {
        Ok(self.0.literal(atom(value)?).0)
    }

    /// Of a NumPy vector.
    fn constant(&mut self, vector: Bound<PyAny>, kind: &str) -> PyResult<usize> {
        let len = vector.len()?;
        Ok(self.0.constant(Arc::new(Vector(vector.unbind())), len, scalar(kind)?).0)
    }

    fn formula(&mut self, dims: Vec<usize>, offset: i64, steps: Vec<i64>) -> usize {
        self.0.formula(&dims, offset, &steps).0
    }

    fn view(&mut self, base: usize, dims: Vec<usize>, located: Located) -> usize {
        let (access, starts) = located.access();
        self.0.gather(Id(base), &dims, access, &starts).0
    }

    fn broadcast(&mut self, array: usize, dims: Vec<usize>, axes: Vec<usize>) -> usize {
        self.0.broadcast(Id(array), &dims, &axes).0
    }

    fn transpose(&mut self, array: usize, order: Vec<usize>) -> usize {
        self.0.transpose(Id(array), &order).0
    }

    fn reshape(&mut self, array: usize, dims: Vec<usize>) -> usize {
        self.0.reshape(Id(array), &dims).0
    }

    fn concat(&mut self, pieces: Vec<usize>, axis: usize) -> usize {
        self.0.concat(&ids(pieces), axis).0
    }

    fn join(&mut self, pieces: Vec<usize>, axis: usize, is_table: bool) -> usize {
        self.0.join(ids(pieces), axis, is_table).0
    }

    /// An operator or a scalar function. `kind` and `weight` describe one that is not built in.
    fn map(&mut self, name: &str, operands: Vec<usize>, kind: &str, weight: f64) -> PyResult<usize> {
        let (function, operands) = (function(name, operands.len()), ids(operands));
        let Function::Pointwise(operator) = function else {
            return Ok(self.0.map(function, &operands, scalar(kind)?, weight).0);
        };
        let fits = |(at, &id): (usize, &Id)| operator.accepts(at, self.0[id].element);
        if operator.arity() != operands.len() || !operands.iter().enumerate().all(fits) {
            let kinds: Vec<&str> = operands.iter().map(|&id| scalar_name(self.0[id].element)).collect();
            return Err(PyTypeError::new_err(format!("`{name}` does not take {kinds:?}")));
        }
        Ok(self.0.pointwise(operator, &operands).0)
    }

    fn select(&mut self, operands: [usize; 3]) -> usize {
        self.0.select(operands.map(Id)).0
    }

    fn convert(&mut self, array: usize, kind: &str) -> PyResult<usize> {
        Ok(self.0.convert(Id(array), scalar(kind)?).0)
    }

    fn reduce(&mut self, name: &str, terms: usize, axes: Vec<usize>) -> PyResult<usize> {
        Ok(self.0.reduce(reduction(name)?, Id(terms), &axes).0)
    }

    fn any(&mut self, tests: usize, axes: Vec<usize>) -> usize {
        self.0.any(Id(tests), &axes).0
    }

    /// Each operand comes with its number of batch axes. `packing` is that of a function that gives a tuple.
    fn routine(
        &mut self,
        name: &str,
        operands: Vec<(usize, usize)>,
        result: Routine,
        packing: Option<(usize, Vec<(usize, usize)>)>,
    ) -> PyResult<usize> {
        let function = Function::Named(name.into());
        match packing {
            Some((items, kept)) => self.call(Call::Packed { function, items, kept }, operands, result),
            None => self.call(Call::Plain(function), operands, result),
        }
    }

    /// Each factor has its dimensions as a matrix, and whether that is transposed.
    fn product(
        &mut self,
        factors: [([usize; 2], bool); 2],
        operands: Vec<(usize, usize)>,
        result: Routine,
    ) -> PyResult<usize> {
        self.call(Call::Product(factors.map(|(dims, is_transposed)| Factor { dims, is_transposed })), operands, result)
    }

    fn linear(&mut self, number: usize, operands: Vec<(usize, usize)>, result: Routine) -> PyResult<usize> {
        self.call(Call::Plain(Function::Linear(number)), operands, result)
    }

    fn missing(&mut self, number: usize, operands: Vec<(usize, usize)>, result: Routine) -> PyResult<usize> {
        self.call(Call::Plain(Function::Missing(number)), operands, result)
    }

    fn update(&mut self, ends: [usize; 2], operator: Option<&str>, located: Located, guard: Option<usize>) -> usize {
        let (access, starts) = located.access();
        self.0.update(ends.map(Id), operator.map(|name| function(name, 2)), (access, &starts), guard.map(Id)).0
    }

    fn region(&mut self) -> usize {
        self.0.region().0
    }

    fn within(&mut self, region: usize, array: usize) -> usize {
        self.0.within(Region(region), Id(array)).0
    }

    fn branch(&mut self, index: usize, arms: Vec<(usize, Vec<usize>)>) -> Vec<usize> {
        let arms = arms.into_iter().map(|(region, results)| (Region(region), ids(results))).collect();
        numbers(&self.0.branch(Id(index), arms))
    }

    /// The loop, the region of its body, its counter and its state.
    fn open_loop(
        &mut self,
        initial: Vec<usize>,
        trips: Option<usize>,
        is_reversed: bool,
    ) -> (Iteration, usize, usize, Vec<usize>) {
        let iteration = self.0.open_loop(&ids(initial), trips, is_reversed);
        let (counter, carried) = (iteration.counter, numbers(&iteration.carried));
        (Iteration(iteration), self.0[counter].region.0, counter.0, carried)
    }

    fn row(&mut self, iteration: &Iteration, stack: usize) -> usize {
        self.0.row(&iteration.0, Id(stack)).0
    }

    fn close_loop(&mut self, iteration: &Iteration, results: Vec<usize>) -> Vec<usize> {
        numbers(&self.0.close_loop(iteration.0.clone(), &ids(results)))
    }

    /// `maps` has the map and the transpose of each number that `linear` was given.
    fn fuse(&self, main: Sides, maps: Vec<[Sides; 2]>) -> Fused {
        let maps: Vec<_> = maps.into_iter().map(|sides| sides.map(Ends::from)).collect();
        Fused(Arc::new(front::Fused::new(&self.0, &main.into(), &maps)))
    }
}

impl Graph {
    fn call(
        &mut self,
        call: Call,
        operands: Vec<(usize, usize)>,
        Routine(dims, kind, whole): Routine,
    ) -> PyResult<usize> {
        let operands: Vec<_> = operands.into_iter().map(|(operand, batch)| (Id(operand), batch)).collect();
        Ok(self.0.routine(call, &operands, &dims, scalar(&kind)?, whole).0)
    }
}

#[pymethods]
impl Fused {
    #[getter]
    fn listing(&self) -> &str {
        &self.0.listing.text
    }

    /// For lines of the listing, their numbers and their places.
    #[getter]
    fn places(&self) -> Vec<(usize, usize)> {
        self.0.listing.places.iter().map(|(line, place)| (*line, place.0)).collect()
    }

    #[getter]
    fn constants(&self) -> Vec<usize> {
        numbers(&self.0.constants)
    }

    #[getter]
    fn missing(&self) -> Vec<usize> {
        self.0.missing.clone()
    }
}

impl PartialEq for Fused {
    fn eq(&self, other: &Self) -> bool {
        self.listing() == other.listing()
    }
}

impl std::hash::Hash for Fused {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.listing().hash(state);
    }
}

#[derive(FromPyObject)]
enum Addend {
    Index(Index),
    Int(i64),
}

#[pymethods]
impl Index {
    #[new]
    #[pyo3(signature = (offset = 0))]
    fn new(offset: i64) -> Self {
        Self(offset.into())
    }

    /// One over each of these lengths: those of a view's axes, and then those of its starts.
    #[staticmethod]
    fn variables(lens: Vec<usize>) -> Vec<Self> {
        variables(lens).into_iter().map(Self).collect()
    }

    /// The same element's position in an array of the shape `to`.
    #[staticmethod]
    fn reposition(position: Vec<Self>, dims: Vec<usize>, to: Vec<usize>) -> Vec<Self> {
        let position: Vec<_> = position.into_iter().map(|index| index.0).collect();
        reposition(&position, &dims, &to).into_iter().map(Self).collect()
    }

    fn __add__(&self, other: Addend) -> Self {
        Self(match other {
            Addend::Index(index) => self.0.clone() + index.0,
            Addend::Int(int) => self.0.clone() + int,
        })
    }

    fn __mul__(&self, scale: i64) -> Self {
        Self(self.0.clone() * scale)
    }

    fn __divmod__(&self, divisor: std::num::NonZeroU32) -> (Self, Self) {
        let (quotient, remainder) = self.0.div_mod(divisor.get().into());
        (Self(quotient), Self(remainder))
    }
}

impl Located {
    fn access(self) -> (Access, Vec<Start>) {
        let starts: Vec<Start> =
            self.1.into_iter().map(|(ints, most)| Start { ints: Id(ints), len: most + 1 }).collect();
        let position = self.0.into_iter().map(|index| index.0).collect();
        (Access { position, start_lens: starts.iter().map(|start| start.len).collect() }, starts)
    }
}

impl From<Sides> for Ends {
    fn from(Sides(inputs, results): Sides) -> Self {
        Self { inputs: ids(inputs), results: ids(results) }
    }
}

#[derive(Debug)]
struct Vector(Py<PyAny>);

impl Table for Vector {
    fn element(&self, position: usize) -> Atom {
        let item = Python::attach(|py| atom(&self.0.bind(py).call_method1("item", (position,))?));
        item.expect("a NumPy vector has a number at each position")
    }
}

fn atom(value: &Bound<PyAny>) -> PyResult<Atom> {
    if value.is_instance_of::<PyBool>() {
        value.extract().map(Atom::Bool)
    } else if value.is_instance_of::<PyFloat>() {
        value.extract().map(Atom::Real)
    } else {
        value.extract().map(Atom::Int)
    }
}

fn scalar(kind: &str) -> PyResult<Scalar> {
    let found = [Scalar::Real, Scalar::Int, Scalar::Bool].into_iter().find(|&scalar| scalar_name(scalar) == kind);
    found.ok_or_else(|| PyValueError::new_err(format!("{kind:?} is no kind of element")))
}

/// By its symbol or its name in the language. Any other name is for the module to know.
fn function(name: &str, arity: usize) -> Function {
    Function::Pointwise(match name {
        "and" => return Function::And,
        "or" => return Function::Or,
        "not" => Pointwise::Not,
        "+" => Pointwise::Add,
        "-" if arity == 1 => Pointwise::Neg,
        "-" => Pointwise::Sub,
        "*" => Pointwise::Mul,
        "/" => Pointwise::DIV,
        "//" => Pointwise::FloorDiv,
        "%" => Pointwise::Mod,
        "^" => Pointwise::POW,
        "==" => Pointwise::Compare(Comparison::Eq),
        "!=" => Pointwise::Compare(Comparison::Ne),
        "<" => Pointwise::Compare(Comparison::Lt),
        "<=" => Pointwise::Compare(Comparison::Le),
        _ => match built_in(name).map(|builtin| builtin.with_arguments(arity)) {
            Some(Builtin::Pointwise(operator)) => operator,
            _ => return Function::Named(name.into()),
        },
    })
}

fn reduction(name: &str) -> PyResult<Reduction> {
    match built_in(name) {
        Some(Builtin::Reduction(reduction)) => Ok(reduction),
        _ => Err(PyValueError::new_err(format!("{name:?} is no reduction"))),
    }
}

fn built_in(name: &str) -> Option<Builtin> {
    BUILTINS.iter().find(|row| row.0 == name).map(|row| row.1)
}

fn ids(numbers: Vec<usize>) -> Vec<Id> {
    numbers.into_iter().map(Id).collect()
}

fn numbers(ids: &[Id]) -> Vec<usize> {
    ids.iter().map(|id| id.0).collect()
}
