//! The flags that every command on a bound function shares.

use super::{Failure, clobber, progress, tell, timeout};
use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};
use std::path::{Path, PathBuf};
use std::time::Duration;
use zipgrad::{Arguments, Backend, Function, Mode, Options, Program, Value};

#[derive(clap::Args)]
pub struct Flags {
    /// The program's file
    pub program: PathBuf,
    /// Arguments by name from .json, .npz, .csv or .tsv; or one from .npy, .json, .mtx, .csv or .tsv. Later ones win
    #[arg(long, value_name = "[NAME=]FILE")]
    data: Vec<PathBuf>,
    /// One argument or size, written as JSON. It wins over --data
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
    /// Fill the real arguments not given with values in (0, 1)
    #[arg(long, value_name = "SEED")]
    random: Option<u64>,
    /// The entry function
    #[arg(long = "fn", value_name = "NAME", default_value = "main")]
    pub entry: String,
    /// Differentiate these parameters only, `data` or not
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    wrt: Option<Vec<String>>,
    #[command(flatten)]
    engine: Engine,
    /// Run N times, and report the fastest
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = RangedU64ValueParser::<usize>::new().range(1..))]
    pub repeat: usize,
    /// Checkpoint a sequential loop whose tape would be larger, such as 500MB or 2GB
    #[arg(long, value_name = "SIZE", value_parser = bytes)]
    tape_budget: Option<u64>,
    /// Do not look for the cause of a NaN or an infinity in a result
    #[arg(long)]
    no_explain_nans: bool,
    /// Give up after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    /// Write the results to a .json or .npz file, whole or not at all
    #[arg(short, long, value_name = "FILE", value_parser = output_path)]
    pub output: Option<PathBuf>,
    /// Print the results as JSON
    #[arg(long)]
    pub json: bool,
}

/// How a function is run, whichever it is.
#[derive(clap::Args)]
pub struct Engine {
    /// How many threads to run on [default: ZIPGRAD_THREADS, else every core]
    #[arg(long, value_name = "N", value_parser = RangedU64ValueParser::<usize>::new().range(1..=4096))]
    threads: Option<usize>,
    /// Transpose the mixed term as it is, or unzip it first
    #[arg(long, default_value = "zipped", value_parser = choice(MODES))]
    mode: Mode,
    /// Interpret the kernels, or compile them with the system's C compiler
    #[arg(long, default_value = "auto", value_parser = choice(BACKENDS))]
    backend: Backend,
}

impl Engine {
    pub fn options(&self) -> Options {
        Options::new().threads(self.threads.unwrap_or(0)).mode(self.mode).backend(self.backend)
    }
}

const MODES: &[(&str, Mode)] = &[("zipped", Mode::Zipped), ("unzipped", Mode::Unzipped)];
const BACKENDS: &[(&str, Backend)] =
    &[("auto", Backend::Auto), ("vector", Backend::Vector), ("native", Backend::Native)];

impl Flags {
    /// Starts the clocks of `--timeout` and of the progress bar, and reads the program.
    pub fn open(&self) -> Result<Program, Failure> {
        self.open_with(&[], &[])
    }

    /// Likewise, for a command that writes more files, by their flags, or reads more, by what they are to it.
    pub fn open_with(&self, outputs: &[(&str, Option<&Path>)], inputs: &[(&str, &Path)]) -> Result<Program, Failure> {
        self.timeout.into_iter().for_each(timeout::arm);
        progress::start();
        let program = Program::open(&self.program)?;
        let outputs = [outputs, &[("-o", self.output.as_deref())]].concat();
        let outputs: Vec<_> = outputs.into_iter().filter_map(|(flag, path)| Some((flag, path?))).collect();
        let mut inputs = [inputs, &[("the program", &self.program)]].concat();
        inputs.extend(self.data.iter().map(|data| ("the data", split_data(data).1)));
        inputs.extend(program.files().skip(1).map(|file| ("an imported file", Path::new(file))));
        clobber::refuse(&outputs, &inputs)?;
        Ok(program)
    }

    pub fn bind(&self, program: &Program) -> Result<Function<'static>, Failure> {
        let function = program.bind(self.arguments()?, &self.options())?;
        function.warnings().iter().for_each(|warning| tell("warning", warning));
        Ok(function)
    }

    pub fn options(&self) -> Options {
        let mut options = self.engine.options().entry(&self.entry).expected_calls(self.repeat as u64);
        options = options.explain_nans(!self.no_explain_nans);
        if let Some(names) = &self.wrt {
            options = options.wrt(names.iter().map(|name| name.trim()));
        }
        if let Some(bytes) = self.tape_budget {
            options = options.tape_budget(bytes);
        }
        options
    }

    pub fn arguments(&self) -> Result<Arguments<'static>, Failure> {
        let mut arguments = self.random.map_or_else(Arguments::new, |seed| Arguments::new().random(seed));
        for data in &self.data {
            arguments = match split_data(data) {
                (Some(name), path) => arguments.file_as(name, path),
                (None, path) => arguments.file(path),
            };
        }
        for (name, json) in &self.set {
            arguments = arguments.set(name, Value::from_json(json).map_err(|error| format!("--set {name}: {error}"))?);
        }
        Ok(arguments)
    }
}

/// `NAME=FILE`, or a file alone, which may have `=` in its path.
fn split_data(data: &Path) -> (Option<&str>, &Path) {
    let named = data.to_str().and_then(|text| text.split_once('='));
    let named = named.filter(|(name, _)| !name.contains(['/', '\\', '.']) && !data.exists());
    named.map_or((None, data), |(name, path)| (Some(name), Path::new(path)))
}

pub fn backend_name(backend: Backend) -> &'static str {
    BACKENDS.iter().find(|choice| choice.1 == backend).map_or("unknown", |choice| choice.0)
}

/// Parses one of a few words, which `--help` lists.
pub fn choice<T: Copy + Send + Sync>(choices: &'static [(&'static str, T)]) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(choices.iter().map(|choice| choice.0))
        .map(|word| choices.iter().find(|choice| choice.0 == word).expect("clap has checked the word").1)
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("write NAME=VALUE, such as n=100")?;
    Ok((name.trim().into(), value.into()))
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|&seconds: &f64| seconds > 0.0);
    seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()).ok_or("write a positive number of seconds")
}

pub fn bytes(text: &str) -> Result<u64, &'static str> {
    const HELP: &str = "write a size such as 500MB, 2GB or 64KiB";
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = text[number.len()..].to_ascii_lowercase();
    let unit = unit.strip_suffix('b').unwrap_or(&unit);
    let (prefix, base) = unit.strip_suffix('i').map_or((unit, 1000f64), |prefix| (prefix, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|&known| known == prefix).ok_or(HELP)?;
    let number = number.trim().parse().ok().filter(|&number: &f64| number >= 0.0).ok_or(HELP)?;
    Ok((number * base.powi(power as i32)) as u64)
}

fn output_path(text: &str) -> Result<PathBuf, &'static str> {
    let path = Path::new(text);
    let known = has_extension(path, "json") || has_extension(path, "npz");
    if known { Ok(path.into()) } else { Err("the name must end in .json or .npz") }
}

pub fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension))
}

#[cfg(test)]
mod tests {
    use super::bytes;

    #[test]
    fn sizes_take_decimal_and_binary_units() {
        let sizes = ["500MB", "2 gb", "1.5K", "64KiB", "4096", "1e6B"].map(|text| bytes(text).unwrap());
        assert_eq!(sizes, [500_000_000, 2_000_000_000, 1500, 65536, 4096, 1_000_000]);
        assert!(["", "MB", "-1MB", "5 furlongs", "nan"].iter().all(|text| bytes(text).is_err()));
    }
}
