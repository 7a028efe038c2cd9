//! Jacobians: which directions to run, and how their products become matrices.

use super::bind::CallInputs;
use super::care::Job;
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
    /// Where each is among the products.
    places: Vec<usize>,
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
}

/// What a function keeps between Jacobians.
#[derive(Default)]
pub(super) struct Cache {
    /// By whether it is the careful one, too.
    sweeps: Lock<HashMap<(Sweep, bool), Arc<CompiledSweep>>>,
    /// That of the Jacobian, and that of the Hessian.
    structures: [Lock<Option<Arc<Structure>>>; 2],
}

type CompiledSweep = Lazy<Result<Arc<Executable>, Diagnostic>>;

/// The plan of a sparse Jacobian or Hessian.
struct Structure {
    /// The int and bool inputs for which it holds.
    ints: Vec<Vec<i64>>,
    colouring: Colouring,
    of_gradient: bool,
    /// By parameter; for a Hessian, by pair of them.
    blocks: Vec<Arc<Entries>>,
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
        let bound = CallInputs::new(&self.leaves);
        let sweeps = match (request, bound.finish(&self.plan)) {
            (Request::Jacobian, _) => vec![dense_sweep(layout)],
            (Request::Hessian, _) => vec![hessian::dense_sweep(layout)],
            (Request::SparseJacobian | Request::SparseHessian, Ok(inputs)) => self
                .structure(matches!(request, Request::SparseHessian), layout, &inputs, watch)?
                .sweeps()
                .map(|(sweep, _)| sweep)
                .collect(),
            _ => Vec::new(),
        };
        sweeps
            .into_iter()
            .try_for_each(|sweep| self.prepare_backend(&*self.compiled_sweep(sweep, false, watch)?, watch))
    }

    pub(super) fn dense(
        &self,
        layout: &Layout,
        inputs: &[Input],
        watch: Watch,
        outcome: &mut Outcome,
    ) -> Result<(), Error> {
        let (sweep, (height, width)) = (dense_sweep(layout), dimensions(layout));
        let colours: Vec<i64> = (0..sweep.directions as i64).collect();
        let products = self.sweep(sweep, &colours, inputs, watch, outcome)?;
        let matrix = Matrix { products: &products, strides: if sweep.reverse { (width, 1) } else { (1, height) } };
        let blocks = matrix.band(layout, 0, &layout.cotangent);
        outcome.jacobian = blocks.map_err(|error| self.run_error(watch, &error))?;
        Ok(())
    }

    pub(super) fn sparse(
        &self,
        layout: &Layout,
        inputs: &[Input],
        watch: Watch,
        outcome: &mut Outcome,
    ) -> Result<(), Error> {
        let blocks = self.sparse_blocks(false, layout, inputs, watch, outcome)?;
        outcome.sparse_jacobian = by_parameter(layout, blocks);
        Ok(())
    }

    /// The Jacobian by each parameter; or that of each part of the gradient in turn.
    pub(super) fn sparse_blocks(
        &self,
        of_gradient: bool,
        layout: &Layout,
        inputs: &[Input],
        watch: Watch,
        outcome: &mut Outcome,
    ) -> Result<Vec<Sparse>, Error> {
        let structure = self.structure(of_gradient, layout, inputs, watch)?;
        let mut products = [Vec::new(), Vec::new()];
        for (sweep, colours) in structure.sweeps() {
            products[usize::from(sweep.reverse)] = self.sweep(sweep, colours, inputs, watch, outcome)?;
        }
        let [forward, reverse] = products;
        let product = |&place: &usize| forward.get(place).copied().unwrap_or_else(|| reverse[place - forward.len()]);
        let block = |entries: &Arc<Entries>| Sparse {
            entries: Arc::clone(entries),
            values: entries.places.iter().map(product).collect(),
        };
        Ok(structure.blocks.iter().map(block).collect())
    }

    /// The products of some directions, one after another.
    pub(super) fn sweep(
        &self,
        sweep: Sweep,
        colours: &[i64],
        inputs: &[Input],
        watch: Watch,
        outcome: &mut Outcome,
    ) -> Result<Vec<f64>, Error> {
        let inputs = [inputs, &[Input::Ints(colours)]].concat();
        let compiled = self.compiled_sweep(sweep, false, watch)?;
        self.execute_with_care(Job::Sweep(sweep), &compiled, &inputs, watch, outcome)?;
        let Some(Output::Reals(products)) = outcome.outputs.pop() else { unreachable!("a sweep gives one array") };
        Ok(products)
    }

    fn compiled_sweep(&self, sweep: Sweep, careful: bool, watch: Watch) -> Result<Arc<Executable>, Error> {
        let slot = Arc::clone(self.jacobians.sweeps.lock().entry((sweep, careful)).or_default());
        if slot.get().is_none() {
            let (plan, slot) = (Arc::clone(&self.plan), Arc::clone(&slot));
            let compile = move || {
                let _span = tracing::info_span!("compile", ?sweep, careful).entered();
                plan.with_term_for(sweep.orders(), |arena, term| {
                    plan.require_derivative()?;
                    let (rows, width) = dimensions(&term.layout);
                    let height = if sweep.of_gradient { width } else { rows };
                    try_vec::<f64>(sweep.directions.saturating_mul(if sweep.reverse { width } else { height }))
                        .map_err(|error| too_large(sweep, height, width, &error))?;
                    let function =
                        jacobian::sweep(arena, term.function, &term.layout.wrt, plan.strategy(careful), sweep);
                    Ok(Arc::new(Executable::compile(arena, function, false)?.expecting(plan.options.expected_calls)))
                })
            };
            watch.wait_for(move || _ = slot.get_or_init(compile));
        }
        let compiled = slot.get().ok_or_else(|| self.ended_early(watch))?.clone();
        compiled.map_err(|error| self.plan.program.error(ErrorKind::Program, &error))
    }

    fn structure(
        &self,
        of_gradient: bool,
        layout: &Layout,
        inputs: &[Input],
        watch: Watch,
    ) -> Result<Arc<Structure>, Error> {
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
                    function = prune(arena, jacobian::gradient(arena, function, wrt, self.plan.strategy(false)));
                }
                jacobian::pattern(arena, function, wrt, &ints, cancel)
            })
        });
        let structure = pattern.and_then(|pattern| Structure::new(layout, pattern, ints, of_gradient));
        let structure = Arc::new(structure.map_err(|error| self.run_error(watch, &error))?);
        *slot.lock() = Some(Arc::clone(&structure));
        Ok(structure)
    }
}

impl Structure {
    fn new(layout: &Layout, pattern: Pattern, ints: Vec<Vec<i64>>, of_gradient: bool) -> Result<Self, Diagnostic> {
        let parameters: Vec<Range<usize>> = spans(layout).collect();
        let (pattern, colouring, bands) = if of_gradient {
            let pattern =
                pattern.symmetrised().map_err(|_| Diagnostic::new("there is no memory for the Hessian's pattern"))?;
            let colouring = Colouring::symmetric(&pattern);
            (pattern, colouring, parameters.clone())
        } else {
            let (colouring, rows) = (Colouring::new(&pattern), 0..pattern.height());
            (pattern, colouring, vec![rows])
        };
        let corners = bands.iter().flat_map(|rows| parameters.iter().map(move |columns| (rows, columns)));
        let blocks = corners.map(|(rows, columns)| Entries::of(&pattern, &colouring, rows, columns).map(Arc::new));
        Ok(Self { blocks: blocks.collect::<Result<_, _>>()?, ints, colouring, of_gradient })
    }

    fn sweeps(&self) -> impl Iterator<Item = (Sweep, &[i64])> {
        let sides = [(false, &self.colouring.columns), (true, &self.colouring.rows)];
        let used = sides.into_iter().filter(|(_, colours)| colours.count > 0);
        used.map(|(reverse, colours)| {
            (Sweep { reverse, directions: colours.count, of_gradient: self.of_gradient }, &colours.of[..])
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
        let (mut rows, mut cols, mut places) = (try_vec(count)?, try_vec(count)?, try_vec(count)?);
        for row in band.clone() {
            for &column in within(row) {
                rows.push(row - band.start);
                cols.push(column as usize - columns.start);
                places.push(colouring.place(row, column as usize));
            }
        }
        Ok(Self { shape: [band.len(), columns.len()], rows, cols, places })
    }
}

/// The columns of each parameter.
pub(super) fn spans(layout: &Layout) -> impl Iterator<Item = Range<usize>> {
    layout.tangents.iter().scan(0, |end, (_, shape)| Some(std::mem::replace(end, *end + reals(shape))..*end))
}

/// A dense Jacobian by all the parameters.
pub(super) struct Matrix<'p> {
    pub products: &'p [f64],
    /// From row to row, and from column to column.
    pub strides: (usize, usize),
}

impl Matrix<'_> {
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
        let mut block = try_vec(height.saturating_mul(width))?;
        if let Some((top, left)) = corner {
            for start in (top..top + height).map(|row| row * self.strides.0) {
                block.extend((left..left + width).map(|column| self.products[start + column * self.strides.1]));
            }
        }
        block.resize(height * width, 0.0);
        Ok(Array::shaped(&[row_dims, column_dims].concat(), block).into())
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
    Sweep { reverse: height < width, directions: height.min(width), of_gradient: false }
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
