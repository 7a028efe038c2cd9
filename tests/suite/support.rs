//! What several test modules need.

use std::path::PathBuf;
use std::process::Command;
use tempfile::TempDir;
use zipgrad::{Arguments, Function, Options, Program, Value};

const BINARY: &str = env!("CARGO_BIN_EXE_zipgrad");

pub fn json(text: &str) -> Value<'static> {
    Value::from_json(text).unwrap()
}

/// Binds `main` to arguments written as JSON.
pub fn bind(text: &str, arguments: &[(&str, &str)]) -> Function<'static> {
    let arguments: Arguments = arguments.iter().map(|&(name, value)| (name, json(value))).collect();
    Program::parse(text).unwrap().bind(arguments, &Options::new()).unwrap()
}

#[track_caller]
pub fn assert_mentions(message: impl ToString, words: &[&str]) {
    let message = message.to_string();
    for word in words {
        assert!(message.contains(word), "`{word}` is not in: {message}");
    }
}

/// Every number in a result, in order. Each must be finite.
#[track_caller]
pub fn numbers(json: &serde_json::Value) -> Vec<f64> {
    match json {
        serde_json::Value::Array(items) => items.iter().flat_map(numbers).collect(),
        serde_json::Value::Object(items) => items.values().flat_map(numbers).collect(),
        _ => vec![json.as_f64().unwrap_or_else(|| panic!("{json} is not a finite number"))],
    }
}

/// A folder that is removed when the test ends.
pub struct Scratch(TempDir);

pub struct Ran {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Scratch {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), content).unwrap();
        self.path(name)
    }

    /// The binary, to be run in this folder with the words of `line`.
    pub fn command(&self, line: &str) -> Command {
        let emulator = std::env::var("ZIPGRAD_TEST_EMULATOR").ok();
        let mut command = Command::new(emulator.as_deref().unwrap_or(BINARY));
        command.args(emulator.is_some().then_some(BINARY));
        command.args(line.split_whitespace()).current_dir(self.0.path()).env_remove("ZIPGRAD_LOG");
        command.env("ZIPGRAD_CACHE_DIR", self.path("cache"));
        command
    }

    pub fn run(&self, line: &str) -> Ran {
        let output = self.command(line).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Ran { status: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    /// What a command that must succeed prints with `--json`.
    #[track_caller]
    pub fn json(&self, line: &str) -> serde_json::Value {
        let ran = self.run(&format!("{line} --json"));
        assert_eq!(ran.status, Some(0), "{}", ran.stderr);
        serde_json::from_str(&ran.stdout).unwrap()
    }
}
