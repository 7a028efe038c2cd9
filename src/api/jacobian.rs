//! Jacobians: which directions to run, and how their products become matrices.

use super::bind::CallInputs;
use super::job::Job;
use super::plan::Layout;
use super::watch::Watch;
use super::{ByName, Error, ErrorKind, Function, Outcome, Request, hessian};
use crate::ad::jacobian::{self, Colouring, Pattern, Sweep};
use crate::ad::rule::Orders;
use crate::data::{Array, Value, try_vec};
use crate::error::Diagnostic;
use crate::execute::{Executable, Input, Output};
use crate::front::Shape;
use crate::optimise::prune;
use crate::plan::Care;
use crate::runtime::{Lazy, Lock};
use crate::term::Scalar;
use hashbrown::HashMap;
use std::ops::Range;
use std::sync::Arc;

/// A Jacobian by one parameter, or a Hessian by two, as a list of entries ordered by row and then by column.
///
/// Rows count the reals of the result and columns those of the parameter, both in row-major order. The entries are
/// all that can be nonzero, given the int and bool arguments, so they stay the same from point to point.
#[derive(Clone, Debug, PartialEq)]
pub struct Sparse {
    entries: Arc<Entries>,
    values: Vec<f64>,
}

#[derive(Debug, Default, PartialEq)]
struct Entries {
    shape: [usize; 2],
    rows: Vec<usize>,
    cols: Vec<usize>,
    /// Where each row starts, and where the last one ends.
    starts: Vec<usize>,
    /// The direction that gives each, and its place among that direction's products.
    places: Vec<[u32; 2]>,
}

impl Sparse {
    pub fn shape(&self) -> [usize; 2] {
        self.entries.shape
    }

    pub fn rows(&self) -> &[usize] {
        &self.entries.rows
    }

    pub fn cols(&self) -> &[usize] {
        &self.entries.cols
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// Where each row starts among the entries, and where the last one ends: with `cols`, compressed sparse rows.
    pub fn row_starts(&self) -> &[usize] {
        &self.entries.starts
    }

    pub fn into_values(self) -> Vec<f64> {
        self.values
    }
}

/// What a function keeps between Jacobians.
#[derive(Default)]
pub(super) struct Cache {
    sweeps: Lock<HashMap<Sweep, Arc<CompiledSweep>>>,
    /// That of the Jacobian, and that of the Hessian.
    structures: [Lock<Option<Arc<Structure>>>; 2],
}

#[cfg(feature = "python")]
impl Cache {
    pub fn executables(&self) -> Vec<Arc<Executable>> {
        self.sweeps.lock().values().filter_map(|sweep| sweep.get()?.as_ref().ok().cloned()).collect()
    }
}

type CompiledSweep = Lazy<Result<Arc<Executable>, Diagnostic>>;

/// The plan of a sparse Jacobian or Hessian.
struct Structure {
    /// The int and bool inputs for which it holds.
    ints: Vec<Vec<i64>>,
    colouring: Colouring,
    of_gradient: bool,
    pattern: Pattern,
    /// By parameter, or for a Hessian by pair of them; and as one matrix.
    blocks: [Lazy<Result<Vec<Arc<Entries>>, Diagnostic>>; 2],
    /// The buffers of the last call's products, forward and reverse.
    spare: Lock<[Vec<Output>; 2]>,
}

/// What a sweep gives: for each call of a mapped function, a line for each direction.
pub(super) struct Products {
    /// One of all the lines, or one for each direction.
    arrays: Vec<Output>,
    sweep: Sweep,
    width: usize,
}

impl Products {
    fn lines(&self, call: usize) -> impl Iterator<Item = &[f64]> {
        let directions = self.sweep.directions;
        (0..directions).map(move |direction| {
            let (array, line) =
                if self.arrays.len() == 1 { (0, call * directions + direction) } else { (direction, call) };
            let Output::Reals(reals) = &self.arrays[array] else { unreachable!("a sweep gives arrays of reals") };
            &reals[line * self.width..][..self.width]
        })
    }
}

impl Function<'_> {
    /// The value, and for each parameter an array of the result's shape followed by the parameter's.
    ///
    /// It runs forward if there are no more inputs than results, and in reverse otherwise. A tuple in the result or
    /// in a parameter gives a tuple of such arrays, with the result's outermost.
    ///
    /// ```
    /// # use zipgrad::{Arguments, Options, Program};
    /// let program = Program::parse("fn main(x: real[3]) -> real[2] { [x[0] * x[1], 5 * x[2]] }")?;
    /// let f = program.bind(Arguments::new().set("x", &[2.0, 3.0, 4.0]), &Options::new())?;
    /// assert_eq!(f.jacobian(&[])?.1["x"].to_string(), "[[3.0, 2.0, 0.0], [0.0, 0.0, 5.0]]");
    /// let (_, sparse) = f.sparse_jacobian(&[])?;
    /// assert_eq!((sparse["x"].rows(), sparse["x"].cols()), (&[0, 0, 1][..], &[0, 1, 2][..]));
    /// assert_eq!(sparse["x"].values(), [3.0, 2.0, 5.0]);
    /// # Ok::<(), zipgrad::Error>(())
    /// ```
    pub fn jacobian(&self, at: &[(&str, Value)]) -> Result<(Value<'static>, ByName), Error> {
        let outcome = self.outcome(Request::Jacobian, at)?;
        Ok((outcome.value, outcome.jacobian))
    }

    /// The value, and the entries of the Jacobian that can be nonzero. Their pattern is found on the first call, and
    /// again when an int or bool argument changes.
    pub fn sparse_jacobian(&self, at: &[(&str, Value)]) -> Result<(Value<'static>, ByName<Sparse>), Error> {
        let outcome = self.outcome(Request::SparseJacobian, at)?;
        Ok((outcome.value, outcome.sparse_jacobian))
    }

    /// Compiles the sweeps of a Jacobian. A sparse one must wait for its first call if an argument is not bound.
    pub(super) fn prepare_jacobian(&self, request: Request, layout: &Layout, watch: Watch) -> Result<(), Error> {
        let (bound, layout) = (CallInputs::new(&self.leaves), layout.of_one_call());
        let sweeps = match (request, bound.finish(&self.plan)) {
            (Request::Jacobian, _) => vec![dense_sweep(layout)],
            (Request::Hessian, _) => vec![hessian::dense_sweep(layout)],
            (Request::SparseJacobian | Request::SparseMatrix | Request::SparseHessian, Ok(inputs)) => self
                .structure(matches!(request, Request::SparseHessian), &inputs, watch)?
                .sweeps()
                .map(|(sweep, _)| sweep)
                .collect(),
            _ => Vec::new(),
        };
        sweeps.into_iter().try_for_each(|sweep| self.prepare_backend(&*self.compiled_sweep(sweep, watch)?, watch))
    }

    pub(super) fn dense(
        &self,
        layout: &Layout,
        inputs: &[Input],
        watch: Watch,
        outcome: &mut Outcome,
    ) -> Result<(), Error> {
        let layout = layout.of_one_call();
        let matrix = self.matrix(dense_sweep(layout), layout, inputs, watch, outcome)?;
        let blocks = matrix.band(layout, 0, &layout.cotangent);
        outcome.jacobian = blocks.map_err(|error| self.run_error(watch, &error))?;
        Ok(())
    }

    /// Runs a sweep in which each direction has one input, or one result, to itself.
    pub(super) fn matrix(
        &self,
        sweep: Sweep,
        layout: &Layout,
        inputs: &[Input],
        watch: Watch,
        outcome: &mut Outcome,
    ) -> Result<Matrix, Error> {
        // It refuses a matrix that is too large, before its colours are made.
        self.compiled_sweep(sweep, watch)?;
        let calls = self.plan.calls();
        let colours: Vec<i64> = (0..calls.unwrap_or(1)).flat_map(|_| 0..sweep.directions as i64).collect();
        Ok(Matrix { products: self.sweep(sweep, &colours, layout, inputs, watch, outcome)?, calls })
    }

    pub(super) fn sparse(
        &self,
        request: Request,
        layout: &Layout,
        inputs: &[Input],
        watch: Watch,
        outcome: &mut Outcome,
    ) -> Result<(), Error> {
        let mut blocks = self.sparse_blocks(request, layout, inputs, watch, outcome)?;
        outcome.sparse_jacobian = match request {
            Request::SparseMatrix => ByName(vec![(String::new(), blocks.remove(0))]),
            _ => by_parameter(layout, blocks),
        };
        Ok(())
    }

    /// The Jacobian by each parameter, or by all as one matrix; or that of each part of the gradient in turn.
    pub(super) fn sparse_blocks(
        &self,
        request: Request,
        layout: &Layout,
        inputs: &[Input],
        watch: Watch,
        outcome: &mut Outcome,
    ) -> Result<Vec<Sparse>, Error> {
        let structure = self.structure(matches!(request, Request::SparseHessian), inputs, watch)?;
        let (mut spare, mut products) = (std::mem::take(&mut *structure.spare.lock()), Vec::new());
        for (sweep, colours) in structure.sweeps() {
            outcome.outputs = std::mem::take(&mut spare[usize::from(sweep.reverse)]);
            products.push(self.sweep(sweep, colours, layout, inputs, watch, outcome)?);
        }
        let lines: Vec<&[f64]> = products.iter().flat_map(|products| products.lines(0)).collect();
        let block = |entries: &Arc<Entries>| Sparse {
            entries: Arc::clone(entries),
            values: entries.places.iter().map(|&[direction, at]| lines[direction as usize][at as usize]).collect(),
        };
        let blocks = structure.blocks(matches!(request, Request::SparseMatrix), layout);
        let blocks = blocks.as_ref().map_err(|error| self.run_error(watch, error))?.iter().map(block).collect();
        products.into_iter().for_each(|products| spare[usize::from(products.sweep.reverse)] = products.arrays);
        *structure.spare.lock() = spare;
        Ok(blocks)
    }

    fn sweep(
        &self,
        sweep: Sweep,
        colours: &[i64],
        layout: &Layout,
        inputs: &[Input],
        watch: Watch,
        outcome: &mut Outcome,
    ) -> Result<Products, Error> {
        let inputs = [inputs, &[Input::Ints(colours)]].concat();
        let compiled = self.compiled_sweep(sweep, watch)?;
        self.execute_with_care(Job::Sweep(sweep), &compiled, &inputs, watch, outcome)?;
        let (arrays, (height, width)) = (std::mem::take(&mut outcome.outputs), dimensions(layout));
        Ok(Products { arrays, sweep, width: if sweep.reverse || sweep.of_gradient { width } else { height } })
    }

    fn compiled_sweep(&self, sweep: Sweep, watch: Watch) -> Result<Arc<Executable>, Error> {
        let slot = Arc::clone(self.jacobians.sweeps.lock().entry(sweep).or_default());
        if slot.get().is_none() {
            let (plan, slot) = (Arc::clone(&self.plan), Arc::clone(&slot));
            let compile = move || {
                let _span = tracing::info_span!("compile", ?sweep).entered();
                plan.with_term_for(sweep.orders(), |arena, term| {
                    plan.require_derivative()?;
                    let (rows, width) = dimensions(&term.layout);
                    let height = if sweep.of_gradient { width } else { rows };
                    let lines = sweep.directions.saturating_mul(plan.calls().unwrap_or(1));
                    try_vec::<f64>(lines.saturating_mul(if sweep.reverse { width } else { height }))
                        .map_err(|error| too_large(sweep, height, width, &error))?;
                    plan.executable(arena, Job::Sweep(sweep), term.function, &term.layout.wrt, Care::Nowhere)
                        .map(Arc::new)
                })
            };
            watch.wait_for(move || _ = slot.get_or_init(compile));
        }
        let compiled = slot.get().ok_or_else(|| self.ended_early(watch))?.clone();
        compiled.map_err(|error| self.plan.program.error(ErrorKind::Program, &error))
    }

    fn structure(&self, of_gradient: bool, inputs: &[Input], watch: Watch) -> Result<Arc<Structure>, Error> {
        if self.plan.calls().is_some() {
            let error = Diagnostic::new("a sparse matrix has no leading axis, so it cannot be mapped");
            return Err(Error::plain(ErrorKind::Argument, &error.help("map the dense one")));
        }
        let slot = &self.jacobians.structures[usize::from(of_gradient)];
        let cached = slot.lock().clone();
        if let Some(structure) = cached.filter(|structure| structure.ints.iter().eq(inputs.iter().map(ints))) {
            return Ok(structure);
        }
        let _span = tracing::info_span!("pattern").entered();
        let ints: Vec<Vec<i64>> = inputs.iter().map(|input| ints(input).to_vec()).collect();
        let pattern = watch.run(|cancel| {
            self.plan.require_derivative()?;
            self.plan.with_term_for(if of_gradient { Orders::SECOND } else { Orders::FIRST }, |arena, term| {
                let (mut function, wrt) = (term.function, &term.layout.wrt);
                if of_gradient {
                    function = prune(arena, jacobian::gradient(arena, function, wrt, self.plan.strategy()));
                }
                jacobian::pattern(arena, function, wrt, &ints, cancel)
            })
        });
        let structure = pattern.and_then(|pattern| Structure::new(pattern, ints, of_gradient));
        let structure = Arc::new(structure.map_err(|error| self.run_error(watch, &error))?);
        *slot.lock() = Some(Arc::clone(&structure));
        Ok(structure)
    }
}

impl Structure {
    fn new(mut pattern: Pattern, ints: Vec<Vec<i64>>, of_gradient: bool) -> Result<Self, Diagnostic> {
        if of_gradient {
            pattern =
                pattern.symmetrised().map_err(|_| Diagnostic::new("there is no memory for the Hessian's pattern"))?;
        }
        let colouring = if of_gradient { Colouring::symmetric(&pattern) } else { Colouring::new(&pattern) };
        Ok(Self { ints, colouring, of_gradient, pattern, blocks: Default::default(), spare: Lock::default() })
    }

    fn blocks(&self, as_one: bool, layout: &Layout) -> &Result<Vec<Arc<Entries>>, Diagnostic> {
        self.blocks[usize::from(as_one)].get_or_init(|| {
            let [all_rows, all_columns] =
                [self.pattern.height(), dimensions(layout).1].map(|len| Vec::from_iter(Some(0..len)));
            let parts = if as_one { all_columns } else { spans(layout).collect() };
            let bands = if self.of_gradient { &parts } else { &all_rows };
            let corners = bands.iter().flat_map(|rows| parts.iter().map(move |columns| (rows, columns)));
            corners
                .map(|(rows, columns)| Entries::of(&self.pattern, &self.colouring, rows, columns).map(Arc::new))
                .collect()
        })
    }

    fn sweeps(&self) -> impl Iterator<Item = (Sweep, &[i64])> {
        let sides = [(false, &self.colouring.columns), (true, &self.colouring.rows)];
        let used = sides.into_iter().filter(|(_, colours)| colours.count > 0);
        used.map(|(reverse, colours)| {
            (
                Sweep { reverse, directions: colours.count, of_gradient: self.of_gradient, is_triangular: false },
                &colours.of[..],
            )
        })
    }
}

impl Entries {
    /// Those of one block of the matrix.
    fn of(
        pattern: &Pattern,
        colouring: &Colouring,
        band: &Range<usize>,
        columns: &Range<usize>,
    ) -> Result<Self, Diagnostic> {
        let within = |row: usize| {
            let position = |bound: usize| pattern.row(row).partition_point(|&column| (column as usize) < bound);
            &pattern.row(row)[position(columns.start)..position(columns.end)]
        };
        let count = band.clone().map(|row| within(row).len()).sum();
        let (mut rows, mut cols, mut places, mut starts) = (try_vec(count)?, try_vec(count)?, try_vec(count)?, vec![0]);
        for row in band.clone() {
            for &column in within(row) {
                rows.push(row - band.start);
                cols.push(column as usize - columns.start);
                // A pattern counts its rows and columns in 32 bits.
                places.push(<[usize; 2]>::from(colouring.place(row, column as usize)).map(|count| count as u32));
            }
            starts.push(rows.len());
        }
        Ok(Self { shape: [band.len(), columns.len()], rows, cols, starts, places })
    }
}

/// The columns of each parameter.
pub(super) fn spans(layout: &Layout) -> impl Iterator<Item = Range<usize>> {
    layout.tangents.iter().scan(0, |end, (_, shape)| Some(std::mem::replace(end, *end + reals(shape))..*end))
}

/// A dense Jacobian or Hessian by all the parameters.
pub(super) struct Matrix {
    products: Products,
    /// How many there are, if the function is mapped.
    calls: Option<usize>,
}

impl Matrix {
    /// By parameter, the derivatives of a value of this shape, whose rows start at `top`.
    pub fn band(&self, layout: &Layout, top: usize, rows: &Shape) -> Result<ByName, Diagnostic> {
        let blocks = layout.tangents.iter().zip(spans(layout)).map(|((_, shape), columns)| {
            map_leaves(rows, &mut { top }, &|row, row_dims| {
                map_leaves(shape, &mut { columns.start }, &|column, dims| self.block(row.zip(column), row_dims, dims))
            })
        });
        Ok(by_parameter(layout, blocks.collect::<Result<Vec<_>, _>>()?))
    }

    /// The block that starts at `corner`. An int or a bool has no corner, and its block is zero.
    fn block(&self, corner: Option<(usize, usize)>, row_dims: &[usize], column_dims: &[usize]) -> Block {
        let (height, width): (usize, usize) = (row_dims.iter().product(), column_dims.iter().product());
        let (calls, mut lines) = (self.calls.unwrap_or(1), Vec::new());
        let mut block = try_vec(height.saturating_mul(width).saturating_mul(calls))?;
        for (call, (top, left)) in (0..calls).zip(corner.into_iter().cycle()) {
            lines.clear();
            lines.extend(self.products.lines(call));
            for row in top..top + height {
                let columns = left..left + width;
                match self.products.sweep {
                    // Only the upper triangle is right. Its mirror image makes a Hessian symmetric to the last bit.
                    Sweep { of_gradient: true, .. } => block.extend(columns.map(|at| lines[row.min(at)][row.max(at)])),
                    Sweep { reverse: true, .. } => block.extend_from_slice(&lines[row][columns]),
                    _ => block.extend(lines[columns].iter().map(|column| column[row])),
                }
            }
        }
        block.resize(calls * height * width, 0.0);
        Ok(Array::shaped(&[self.calls.as_slice(), row_dims, column_dims].concat(), block).into())
    }
}

type Block = Result<Value<'static>, Diagnostic>;

/// A value with the tuples of `shape`. `leaf` gets the axes of each leaf and, if it is real, how many reals precede it.
fn map_leaves(shape: &Shape, offset: &mut usize, leaf: &dyn Fn(Option<usize>, &[usize]) -> Block) -> Block {
    if let Shape::Tuple(parts) = shape {
        return parts.iter().map(|part| map_leaves(part, offset, leaf)).collect::<Result<_, _>>().map(Value::Tuple);
    }
    let ((element, dims), start) = (shape.leaves()[0], *offset);
    *offset += reals(shape);
    leaf((element == Scalar::Real).then_some(start), dims)
}

pub(super) fn by_parameter<T>(layout: &Layout, items: impl IntoIterator<Item = T>) -> ByName<T> {
    ByName(layout.tangents.iter().map(|(name, _)| name.clone()).zip(items).collect())
}

fn dense_sweep(layout: &Layout) -> Sweep {
    let (height, width) = dimensions(layout);
    Sweep { reverse: height < width, directions: height.min(width), of_gradient: false, is_triangular: false }
}

/// The rows and columns of the whole Jacobian.
fn dimensions(layout: &Layout) -> (usize, usize) {
    (reals(&layout.cotangent), layout.tangents.iter().map(|(_, shape)| reals(shape)).sum())
}

fn reals(shape: &Shape) -> usize {
    shape.types().into_iter().filter(|ty| ty.is_real()).map(|ty| ty.size()).sum()
}

fn ints<'i>(input: &'i Input) -> &'i [i64] {
    match input {
        Input::Int(int) => std::slice::from_ref(int),
        Input::Ints(ints) => ints,
        Input::Real(_) | Input::Reals(_) => &[],
    }
}

fn too_large(sweep: Sweep, height: usize, width: usize, cause: &Diagnostic) -> Diagnostic {
    let (matrix, product) =
        if sweep.of_gradient { ("Hessian", "an `hvp`") } else { ("Jacobian", "a `jvp` or a `vjp`") };
    Diagnostic::new(format!("the {matrix} is {height} by {width}, and {cause}"))
        .help(format!("ask for a sparse one if most of its entries are 0, or for {product}"))
}
