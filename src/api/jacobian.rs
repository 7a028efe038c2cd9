//! Jacobians: which directions to run, and how their products become matrices.

use super::bind::CallInputs;
use super::care::Job;
use super::plan::Layout;
use super::watch::Watch;
use super::{ByName, Error, ErrorKind, Function, Outcome, Request};
use crate::ad::jacobian::{self, Colouring, Pattern, Sweep};
use crate::ad::rule::Orders;
use crate::data::{Array, Value, try_vec};
use crate::error::Diagnostic;
use crate::execute::{Executable, Input, Output};
use crate::front::Shape;
use crate::runtime::{Lazy, Lock};
use crate::term::Scalar;
use hashbrown::HashMap;
use std::sync::Arc;

/// A Jacobian by one parameter, as a list of entries ordered by row and then by column.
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
    structure: Lock<Option<Arc<Structure>>>,
}

type CompiledSweep = Lazy<Result<Arc<Executable>, Diagnostic>>;

/// The plan of a sparse Jacobian.
struct Structure {
    /// The int and bool inputs for which it holds.
    ints: Vec<Vec<i64>>,
    colouring: Colouring,
    /// By parameter.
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
            (Request::SparseJacobian, Ok(inputs)) => {
                self.structure(layout, &inputs, watch)?.sweeps().map(|(sweep, _)| sweep).collect()
            }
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
        let mut column = 0;
        for (name, shape) in &layout.tangents {
            let blocks = map_leaves(&layout.cotangent, &mut 0, &|row, row_dims| {
                map_leaves(shape, &mut { column }, &|column, dims| matrix.block(row.zip(column), row_dims, dims))
            });
            outcome.jacobian.0.push((name.clone(), blocks.map_err(|error| self.run_error(watch, &error))?));
            column += reals(shape);
        }
        Ok(())
    }

    pub(super) fn sparse(
        &self,
        layout: &Layout,
        inputs: &[Input],
        watch: Watch,
        outcome: &mut Outcome,
    ) -> Result<(), Error> {
        let structure = self.structure(layout, inputs, watch)?;
        let mut products = [Vec::new(), Vec::new()];
        for (sweep, colours) in structure.sweeps() {
            products[usize::from(sweep.reverse)] = self.sweep(sweep, colours, inputs, watch, outcome)?;
        }
        let [forward, reverse] = products;
        let product = |&place: &usize| forward.get(place).copied().unwrap_or_else(|| reverse[place - forward.len()]);
        for ((name, _), entries) in layout.tangents.iter().zip(&structure.blocks) {
            let values = entries.places.iter().map(product).collect();
            outcome.sparse_jacobian.0.push((name.clone(), Sparse { entries: Arc::clone(entries), values }));
        }
        Ok(())
    }

    /// The products of some directions, one after another.
    fn sweep(
        &self,
        sweep: Sweep,
        colours: &[i64],
        inputs: &[Input],
        watch: Watch,
        outcome: &mut Outcome,
    ) -> Result<Vec<f64>, Error> {
        let inputs = [inputs, &[Input::Ints(colours)]].concat();
        let compiled = |careful| self.compiled_sweep(sweep, careful, watch);
        self.execute_with_care(Job::Sweep(sweep), compiled, &inputs, watch, outcome)?;
        let Some(Output::Reals(products)) = outcome.outputs.pop() else { unreachable!("a sweep gives one array") };
        Ok(products)
    }

    fn compiled_sweep(&self, sweep: Sweep, careful: bool, watch: Watch) -> Result<Arc<Executable>, Error> {
        let slot = Arc::clone(self.jacobians.sweeps.lock().entry((sweep, careful)).or_default());
        if slot.get().is_none() {
            let (plan, slot) = (Arc::clone(&self.plan), Arc::clone(&slot));
            let compile = move || {
                let _span = tracing::info_span!("compile", ?sweep, careful).entered();
                plan.with_term_for(Orders::FIRST, |arena, term| {
                    plan.require_derivative()?;
                    let (height, width) = dimensions(&term.layout);
                    try_vec::<f64>(sweep.directions.saturating_mul(if sweep.reverse { width } else { height }))
                        .map_err(|error| too_large(height, width, &error))?;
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

    fn structure(&self, layout: &Layout, inputs: &[Input], watch: Watch) -> Result<Arc<Structure>, Error> {
        let cached = self.jacobians.structure.lock().clone();
        if let Some(structure) = cached.filter(|structure| structure.ints.iter().eq(inputs.iter().map(ints))) {
            return Ok(structure);
        }
        let _span = tracing::info_span!("pattern").entered();
        let ints: Vec<Vec<i64>> = inputs.iter().map(|input| ints(input).to_vec()).collect();
        let pattern = watch.run(|cancel| {
            self.plan.require_derivative()?;
            self.plan.with_term_for(Orders::FIRST, |arena, term| {
                jacobian::pattern(arena, term.function, &term.layout.wrt, &ints, cancel)
            })
        });
        let structure = pattern.and_then(|pattern| Structure::new(layout, &pattern, ints));
        let structure = Arc::new(structure.map_err(|error| self.run_error(watch, &error))?);
        *self.jacobians.structure.lock() = Some(Arc::clone(&structure));
        Ok(structure)
    }
}

impl Structure {
    fn new(layout: &Layout, pattern: &Pattern, ints: Vec<Vec<i64>>) -> Result<Self, Diagnostic> {
        let (colouring, height) = (Colouring::new(pattern), pattern.height());
        let mut first = 0;
        let block = |(_, shape): &(String, Shape)| {
            let columns = first..first + reals(shape);
            first = columns.end;
            let within = |row: usize| {
                let position = |bound: usize| pattern.row(row).partition_point(|&column| (column as usize) < bound);
                &pattern.row(row)[position(columns.start)..position(columns.end)]
            };
            let count = (0..height).map(|row| within(row).len()).sum();
            let (mut rows, mut cols, mut places) = (try_vec(count)?, try_vec(count)?, try_vec(count)?);
            for row in 0..height {
                for &column in within(row) {
                    rows.push(row);
                    cols.push(column as usize - columns.start);
                    places.push(colouring.place(row, column as usize));
                }
            }
            Ok(Arc::new(Entries { shape: [height, columns.len()], rows, cols, places }))
        };
        let blocks = layout.tangents.iter().map(block).collect::<Result<_, Diagnostic>>()?;
        Ok(Self { ints, colouring, blocks })
    }

    fn sweeps(&self) -> impl Iterator<Item = (Sweep, &[i64])> {
        let sides = [(false, &self.colouring.columns), (true, &self.colouring.rows)];
        let used = sides.into_iter().filter(|(_, colours)| colours.count > 0);
        used.map(|(reverse, colours)| (Sweep { reverse, directions: colours.count }, &colours.of[..]))
    }
}

/// A dense Jacobian by all the parameters.
struct Matrix<'p> {
    products: &'p [f64],
    /// From row to row, and from column to column.
    strides: (usize, usize),
}

impl Matrix<'_> {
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

fn dense_sweep(layout: &Layout) -> Sweep {
    let (height, width) = dimensions(layout);
    Sweep { reverse: height < width, directions: height.min(width) }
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

fn too_large(height: usize, width: usize, cause: &Diagnostic) -> Diagnostic {
    Diagnostic::new(format!("the Jacobian is {height} by {width}, and {cause}"))
        .help("ask for a sparse one if most of its entries are 0, or for a `jvp` or a `vjp`")
}
