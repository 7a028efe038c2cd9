//! The commands that look at a program without running it.

use crate::Failure;
use crate::flags::{Flags, choice};
use crate::output::{print, print_json};
use serde_json::json;
use std::io::Write;
use std::path::PathBuf;
use zipgrad::{Program, Stage};

#[derive(clap::Subcommand)]
pub enum Command {
    /// One stage of compilation as text; it needs sizes, but no values
    Show {
        /// Which one; `dag` is Graphviz DOT
        #[arg(long, value_parser = choice(STAGES))]
        stage: Stage,
        #[command(flatten)]
        flags: Box<Flags>,
    },
    /// Parse and type-check a program, with no data
    Check {
        /// The program's file
        program: PathBuf,
        /// The entry function
        #[arg(long = "fn", value_name = "NAME", default_value = "main")]
        entry: String,
        /// Print the results as JSON
        #[arg(long)]
        json: bool,
    },
}

const STAGES: &[(&str, Stage)] = &[
    ("primal", Stage::Primal),
    ("forward", Stage::Forward),
    ("unzipped", Stage::Unzipped),
    ("transposed", Stage::Transposed),
    ("dag", Stage::Dag),
    ("kernels", Stage::Kernels),
];

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        match self {
            Self::Show { stage, flags } => {
                let text = flags.bind(&flags.open()?)?.show(stage)?;
                print(|out| writeln!(out, "{}", text.trim_end()))
            }
            Self::Check { program, entry, json } => {
                let signature = Program::open(program)?.signature(&entry)?;
                if json {
                    print_json(&json!({ "type": signature.to_string() }))
                } else {
                    print(|out| writeln!(out, "{entry}: {signature}"))
                }
            }
        }
    }
}
