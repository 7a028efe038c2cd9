//! Results on their way to stdout or a file.

use super::flags::Flags;
use super::{Failure, progress, save, timeout};
use serde::{Serialize, Serializer};
use std::io::{self, BufWriter, Write};
use zipgrad::{ByName, Sparse, Value};

/// A command's results by key, in the order of printing. Arrays are borrowed, and written as a stream.
#[derive(Default)]
pub struct Results<'r>(pub Vec<(&'r str, Item<'r>)>);

pub enum Item<'r> {
    Value(Value<'r>),
    Text(&'r str),
    Group(Results<'r>),
}

impl<'r> Results<'r> {
    pub fn with(mut self, key: &'r str, item: impl Into<Item<'r>>) -> Self {
        self.0.push((key, item.into()));
        self
    }

    /// Writes the results where the flags say. `footer` ends the summary for a person, in place of `details`.
    pub fn emit(mut self, flags: &Flags, details: Results<'r>, footer: &str) -> Result<(), Failure> {
        let mut summary = String::new();
        self.summarise("", &mut summary);
        self.0.extend(details.0);
        if let Some(path) = &flags.output {
            save::results(path, &self)?;
        }
        if flags.json { print_json(&self) } else { print(|out| writeln!(out, "{summary}{footer}")) }
    }

    fn summarise(&self, indent: &str, text: &mut String) {
        for (key, item) in &self.0 {
            let line = match item {
                Item::Value(value) if value.shape().is_empty() => format!("{key} = {value}"),
                Item::Value(value) => format!("{key}{:?} = {value}", value.shape()),
                Item::Text(words) => format!("{key} = {words}"),
                Item::Group(_) => format!("{key}:"),
            };
            text.extend([indent, &line, "\n"]);
            if let Item::Group(group) = item {
                group.summarise(&format!("{indent}  "), text);
            }
        }
    }
}

pub fn print_json(results: &impl Serialize) -> Result<(), Failure> {
    print(|out| write_json(out, results))
}

pub fn write_json(mut out: impl Write, results: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut out, results)?;
    writeln!(out)
}

/// Writes to stdout. A reader that has seen enough and closed the pipe is no failure.
pub fn print(write: impl FnOnce(&mut BufWriter<io::StdoutLock>) -> io::Result<()>) -> Result<(), Failure> {
    timeout::disarm();
    progress::stop();
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("cannot write the results: {error}").into())
        }
        _ => Ok(()),
    }
}

impl<'r> From<Value<'r>> for Item<'r> {
    fn from(value: Value<'r>) -> Self {
        Self::Value(value)
    }
}

impl<'r> From<Results<'r>> for Item<'r> {
    fn from(group: Results<'r>) -> Self {
        Self::Group(group)
    }
}

impl<'r> From<&'r ByName> for Item<'r> {
    fn from(named: &'r ByName) -> Self {
        Self::Group(Results(named.iter().map(|(name, value)| (name, value.view().into())).collect()))
    }
}

impl<'r> From<&'r ByName<Sparse>> for Item<'r> {
    fn from(named: &'r ByName<Sparse>) -> Self {
        let ints = |indices: &[usize]| Value::from(indices.iter().map(|&index| index as i64).collect::<Vec<_>>());
        let matrix = |matrix: &'r Sparse| {
            let shape = Results::default().with("shape", ints(&matrix.shape()));
            let entries = shape.with("rows", ints(matrix.rows())).with("cols", ints(matrix.cols()));
            entries.with("values", Value::from(matrix.values())).into()
        };
        Self::Group(Results(named.iter().map(|(name, sparse)| (name, matrix(sparse))).collect()))
    }
}

impl<'r, T> From<&'r ByName<ByName<T>>> for Item<'r>
where
    &'r ByName<T>: Into<Item<'r>>,
{
    fn from(named: &'r ByName<ByName<T>>) -> Self {
        Self::Group(Results(named.iter().map(|(name, inner)| (name, inner.into())).collect()))
    }
}

impl Serialize for Results<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(key, item)| (key, item)))
    }
}

impl Serialize for Item<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Value(value) => value.serialize(serializer),
            Self::Text(text) => text.serialize(serializer),
            Self::Group(group) => group.serialize(serializer),
        }
    }
}
