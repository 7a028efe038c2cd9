//! An entry function that takes arguments of any shapes, and keeps what it has compiled for each.

use super::convert::{Argument, to_compressed_rows, to_dict, to_python};
use super::graph::Fused;
use super::interrupt::{CANCEL, interruptible};
use super::recent::{Key, Recent, keep_warm};
use super::{command, exception, exceptions};
use crate::data::read_text;
use crate::data::try_vec;
use crate::front::zg::Declared;
use crate::term::Scalar;
use crate::{Arguments, Array, Backend, Error, Function, Mode, Options, Outcome, Program, Request, Signature, Value};
use hashbrown::HashMap;
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;
use pyo3::types::{PyDict, PyTuple};
use std::path::Path;
use std::sync::Arc;

const STATIC: Declared = Declared::Scalar(Scalar::Int);

#[pyclass(frozen, module = "zipgrad._native")]
pub struct Engine {
    program: Program,
    options: Options,
    signature: Signature,
    /// Of each parameter and size: its position, and its type.
    names: HashMap<String, (usize, Declared)>,
    /// The parameters that have a leading axis of calls.
    mapped: Vec<String>,
    /// What this handle has used, and what all the handles of the engine have.
    held: Recent,
    shared: Arc<Recent>,
}

type Named<'a> = [(&'a str, Value<'a>)];

#[derive(FromPyObject)]
struct Settings {
    entry: String,
    wrt: Option<Vec<String>>,
    mode: String,
    backend: String,
    tape_budget: Option<u64>,
    mapped: Vec<String>,
    explain_nans: bool,
    imports: Vec<(String, String)>,
}

#[pymethods]
impl Engine {
    /// The path and the text of each file that a program imports.
    #[staticmethod]
    fn read_imports(py: Python, name: &str, text: &str) -> PyResult<Vec<(String, String)>> {
        let mut files = Vec::new();
        let read =
            &mut |path: &Path| read_text(path).inspect(|text| files.push((path.display().to_string(), text.clone())));
        py.detach(|| Program::parse_with(name, text, read)).map_err(exception)?;
        Ok(files)
    }

    #[new]
    fn new(py: Python, name: &str, text: &str, settings: Settings) -> PyResult<Self> {
        let read = &mut |path: &Path| {
            let kept = settings.imports.iter().find(|file| Path::new(&file.0) == path);
            kept.map_or_else(|| read_text(path), |file| Ok(file.1.clone()))
        };
        Self::of(py.detach(|| Program::parse_with(name, text, read)).map_err(exception)?, settings)
    }

    /// For a `main` that was built in the array IR. `rest` is the text of the program's other functions.
    #[staticmethod]
    fn around(py: Python, name: &str, main: &Fused, rest: &str, settings: Settings) -> PyResult<Self> {
        Self::of(py.detach(|| Program::around(name, &main.0, rest)).map_err(exception)?, settings)
    }

    /// The same engine, which keeps the forms that it uses however many others the rest use.
    fn handle(&self) -> Self {
        Self {
            program: self.program.clone(),
            options: self.options.clone(),
            signature: self.signature.clone(),
            names: self.names.clone(),
            mapped: self.mapped.clone(),
            held: Recent::default(),
            shared: Arc::clone(&self.shared),
        }
    }

    /// The function's type, as text.
    fn signature(&self) -> String {
        self.signature.to_string()
    }

    /// Of each parameter: its name, whether it is `data`, and what its elements are.
    fn parameters<'py>(&self, py: Python<'py>) -> PyResult<Vec<(&str, bool, Bound<'py, PyAny>)>> {
        let parameters = self.signature.0.parameters.iter();
        parameters.map(|parameter| Ok((&*parameter.name, parameter.data, elements(py, &parameter.declared)?))).collect()
    }

    fn sizes(&self) -> Vec<&str> {
        self.signature.sizes().collect()
    }

    /// Gives the results of `request`, and the warnings. `seed` is its tangent or cotangent.
    fn run<'py>(
        &self,
        request: &str,
        arguments: &Bound<'py, PyDict>,
        seed: &Bound<'py, PyAny>,
        threads: Option<usize>,
    ) -> PyResult<(Bound<'py, PyAny>, Vec<String>)> {
        let py = arguments.py();
        let call = |request: Request| {
            self.with_function(arguments, threads, |function, at| {
                let mut outcome = Outcome::default();
                interruptible(py, || function.run(request, at, &mut outcome)).map(|()| outcome)
            })
        };
        let Outcome { value, gradient, jvp, hvp, jacobian, sparse_jacobian, hessian, sparse_hessian, report, .. } =
            match request {
                "value" => call(Request::Value),
                "grad" => call(Request::Grad),
                "jacobian" => call(Request::Jacobian),
                "sparse" => call(Request::SparseJacobian),
                "matrix" => call(Request::SparseMatrix),
                "hessian" => call(Request::Hessian),
                "sparse_hessian" => call(Request::SparseHessian),
                "vjp" => call(Request::Vjp(&Argument::new("cotangent", seed, None)?.value()?)),
                "jvp" => call(Request::Jvp(&values(&self.read(seed.cast()?)?)?)),
                _ => call(Request::Hvp(&values(&self.read(seed.cast()?)?)?)),
            }?;
        let (value, by_name) = (to_python(py, value)?, |values| to_dict(py, values, to_python));
        let results = match (request, jvp) {
            ("value", _) => return Ok((value, report.warnings)),
            ("jvp", Some(jvp)) => PyTuple::new(py, [value, to_python(py, jvp)?]),
            ("hvp", _) => PyTuple::new(py, [value, by_name(gradient)?, by_name(hvp)?]),
            ("jacobian", _) => PyTuple::new(py, [value, by_name(jacobian)?]),
            ("sparse" | "matrix", _) => PyTuple::new(py, [value, to_dict(py, sparse_jacobian, to_compressed_rows)?]),
            ("hessian", _) => PyTuple::new(py, [value, to_dict(py, hessian, |_, band| by_name(band))?]),
            ("sparse_hessian", _) => PyTuple::new(
                py,
                [value, to_dict(py, sparse_hessian, |py, band| to_dict(py, band, to_compressed_rows))?],
            ),
            _ => PyTuple::new(py, [value, by_name(gradient)?]),
        };
        Ok((results?.into_any(), report.warnings))
    }

    /// Zeros in the shape of the result.
    fn zeros<'py>(&self, arguments: &Bound<'py, PyDict>) -> PyResult<Bound<'py, PyAny>> {
        let (result, _) = self.with_function(arguments, None, |function, _| function.zeros().map_err(exception))?;
        to_python(arguments.py(), result)
    }

    /// A profile as a table, JSON, a page and a trace; and the warnings.
    fn profile(&self, arguments: &Bound<PyDict>, threads: Option<usize>) -> PyResult<([String; 4], Vec<String>)> {
        let profile = self.once(arguments, threads, |function| function.profile(&[], 1))?;
        let json = serde_json::json!(profile).to_string();
        Ok(([profile.to_string(), json, profile.html(), profile.trace()], profile.warnings))
    }

    /// The JSON of the `workload` command.
    fn workload(&self, arguments: &Bound<PyDict>, threads: Option<usize>) -> PyResult<String> {
        let workload = self.once(arguments, threads, |function| function.workload())?;
        Ok(command::calculus::to_json(&workload).to_string())
    }
}

impl Engine {
    fn of(program: Program, settings: Settings) -> PyResult<Self> {
        let signature = program.signature(&settings.entry).map_err(exception)?;
        let parameters = signature.0.parameters.iter().map(|parameter| (&parameter.name, &parameter.declared));
        let names = parameters.chain(signature.0.sizes.iter().map(|size| (size, &STATIC))).zip(0..);
        let names = names.map(|((name, declared), at)| (name.clone(), (at, declared.clone()))).collect();
        let (mapped, options) = (settings.mapped.clone(), settings.options()?);
        Ok(Self { program, options, signature, names, mapped, held: Recent::default(), shared: Arc::default() })
    }

    /// Calls `work` with the function for these arguments' shapes, and with the values of its parameters.
    pub(super) fn with_function<T>(
        &self,
        arguments: &Bound<PyDict>,
        threads: Option<usize>,
        work: impl FnOnce(&Function<'static>, &Named) -> PyResult<T>,
    ) -> PyResult<T> {
        let arguments = self.read(arguments)?;
        let mut at = values(&arguments)?;
        let function = self.function_for(&at)?;
        keep_warm(&function);
        at.retain(|(name, _)| self.names[*name].1 != STATIC);
        if threads.is_some() { work(&function.unbound(threads), &at) } else { work(&function, &at) }
    }

    /// Runs `work` on a function of its own, with the arguments bound.
    fn once<T: Send>(
        &self,
        arguments: &Bound<PyDict>,
        threads: Option<usize>,
        work: impl Fn(&Function) -> Result<T, Error> + Sync,
    ) -> PyResult<T> {
        if !self.mapped.is_empty() {
            return Err(exceptions::ArgumentError::new_err("a mapped function cannot be measured: measure one call"));
        }
        let (py, arguments) = (arguments.py(), self.read(arguments)?);
        let options = self.options.clone().threads(threads.unwrap_or(0));
        let function = self.program.bind(values(&arguments)?.into_iter().collect(), &options).map_err(exception)?;
        interruptible(py, || work(&function))
    }

    fn read<'py>(&self, arguments: &Bound<'py, PyDict>) -> PyResult<Vec<(PyBackedStr, Argument<'py>)>> {
        let read = |(name, object): (Bound<'py, PyAny>, Bound<'py, PyAny>)| {
            let name: PyBackedStr = name.extract()?;
            let argument = Argument::new(&name, &object, self.names.get(&*name).map(|known| &known.1))?;
            Ok((name, argument))
        };
        arguments.iter().map(read).collect()
    }

    fn function_for(&self, at: &Named) -> PyResult<Arc<Function<'static>>> {
        let key = self.key(at);
        self.held.get_or_make(&key, || self.shared.get_or_make(&key, || self.bind(at).map(Arc::new)))
    }

    fn bind(&self, at: &Named) -> PyResult<Function<'static>> {
        let (mut arguments, mut len) = (Arguments::new(), None);
        for (name, value) in at {
            let is_mapped = self.mapped.iter().any(|mapped| mapped == name);
            arguments = arguments.set(*name, if is_mapped { like_a_row(name, value, &mut len)? } else { value.view() });
        }
        let function = self.program.bind(arguments, &self.options).map_err(exception)?;
        if let Some(name) = self.signature.parameters().find(|name| at.iter().all(|given| given.0 != *name)) {
            let message = format!("no value is given for `{name}` in {}", self.signature);
            return Err(exceptions::ArgumentError::new_err(message));
        }
        let Some(len) = len else { return Ok(function.unbound(None)) };
        let names: Vec<&str> = self.mapped.iter().map(String::as_str).collect();
        Ok(function.map(len, &names).map_err(exception)?.0.unbound(None))
    }

    /// It does not depend on the arguments' order. An unknown name gives a key that is never stored.
    fn key(&self, at: &Named) -> Key {
        let mut given: Vec<_> = at.iter().map(|(name, value)| (self.names.get(*name), value)).collect();
        given.sort_unstable_by_key(|(known, _)| known.map(|known| known.0));
        let mut key = Key::with_capacity(4 * at.len());
        for (known, value) in given {
            key.push(known.map_or(u64::MAX, |known| known.0 as u64));
            describe(value, known.is_some_and(|known| known.1 == STATIC), &mut key);
        }
        key
    }
}

/// Zeros in the shape of one row. The length of the leading axis must be `len`, if that is known.
fn like_a_row(name: &str, value: &Value, len: &mut Option<usize>) -> PyResult<Value<'static>> {
    let problem = match (value, value.shape()) {
        (Value::Tuple(parts), _) => {
            return parts.iter().map(|part| like_a_row(name, part, len)).collect::<PyResult<_>>().map(Value::Tuple);
        }
        (_, [rows, dims @ ..]) if len.get_or_insert(*rows) == rows => {
            let mut zeros = try_vec(dims.iter().product()).map_err(|error| PyMemoryError::new_err(error.message))?;
            zeros.resize(dims.iter().product(), 0i64);
            return Ok(Array::shaped(dims, zeros).into());
        }
        (_, [rows, ..]) => format!("has {rows} rows where another argument has {}", len.unwrap_or(0)),
        (_, []) => "has no leading axis".into(),
    };
    Err(exceptions::ArgumentError::new_err(format!("`{name}` is mapped, but {problem}")))
}

fn describe(value: &Value, is_static: bool, key: &mut Key) {
    match value {
        Value::Int(int) if is_static => key.extend([0, *int as u64]),
        Value::Real(real) if is_static => key.extend([1, real.to_bits()]),
        Value::Tuple(items) => {
            key.extend([2, items.len() as u64]);
            items.iter().for_each(|item| describe(item, false, key));
        }
        _ => {
            key.push(3 + value.shape().len() as u64);
            key.extend(value.shape().iter().map(|&len| len as u64));
        }
    }
}

fn values<'a>(arguments: &'a [(PyBackedStr, Argument)]) -> PyResult<Vec<(&'a str, Value<'a>)>> {
    arguments.iter().map(|(name, argument)| Ok((&**name, argument.value()?))).collect()
}

/// `"real"`, `"int"`, `"bool"`, or a tuple of such.
fn elements<'py>(py: Python<'py>, declared: &Declared) -> PyResult<Bound<'py, PyAny>> {
    match declared {
        Declared::Scalar(scalar) | Declared::Array(scalar, _) => {
            Ok(format!("{scalar:?}").to_lowercase().into_pyobject(py)?.into_any())
        }
        Declared::Tuple(parts) => {
            let parts = parts.iter().map(|part| elements(py, part)).collect::<PyResult<Vec<_>>>()?;
            PyTuple::new(py, parts).map(Bound::into_any)
        }
    }
}

impl Settings {
    fn options(self) -> PyResult<Options> {
        let mode = choose("mode", &self.mode, &[("zipped", Mode::Zipped), ("unzipped", Mode::Unzipped)])?;
        let backends = [("auto", Backend::Auto), ("vector", Backend::Vector), ("native", Backend::Native)];
        let backend = choose("backend", &self.backend, &backends)?;
        let mut options = Options::new().entry(self.entry).mode(mode).backend(backend).cancel(&CANCEL);
        options = options.explain_nans(self.explain_nans);
        if let Some(names) = self.wrt {
            options = options.wrt(names);
        }
        if let Some(bytes) = self.tape_budget {
            options = options.tape_budget(bytes);
        }
        Ok(options)
    }
}

fn choose<T: Copy>(setting: &str, name: &str, choices: &[(&str, T)]) -> PyResult<T> {
    choices.iter().find(|choice| choice.0 == name).map(|choice| choice.1).ok_or_else(|| {
        let names: Vec<&str> = choices.iter().map(|choice| choice.0).collect();
        exceptions::ArgumentError::new_err(format!("`{setting}` must be one of {names:?}, but is {name:?}"))
    })
}
