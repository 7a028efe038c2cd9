//! The commands that look at a program without running it.

use super::flags::{Flags, choice};
use super::output::{print, print_json};
use super::{Failure, tell};
use serde_json::json;
use std::io::Write;
use std::path::PathBuf;
use zipgrad::{Program, Stage, TermClass};

#[derive(clap::Subcommand)]
pub enum Command {
    /// One stage of compilation as text; it needs sizes, but no values
    Show {
        /// Which one; `dag` is Graphviz DOT
        #[arg(long, value_parser = choice(STAGES), required_unless_present = "unroll")]
        stage: Option<Stage>,
        /// Unroll a .zg program into a scalar term, along the path that its arguments take
        #[arg(long)]
        unroll: bool,
        /// Transform a .lina expression by JAX's own rules, and print Linear A
        #[arg(long, conflicts_with = "unroll")]
        jax: bool,
        #[command(flatten)]
        flags: Box<Flags>,
    },
    /// Parse and type-check a program with no data, and warn of doubtful derivatives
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
            Self::Show { stage, unroll, jax, flags } => {
                let (function, stage) = (flags.bind(&flags.open()?)?, stage.unwrap_or(Stage::Primal));
                let text = match (unroll, jax) {
                    (true, _) => function.show_unrolled(stage),
                    (_, true) => function.show_jax(stage),
                    _ => function.show(stage),
                }?;
                print(|out| writeln!(out, "{}", text.trim_end()))
            }
            Self::Check { program, entry, json } => {
                let program = Program::open(program)?;
                if let Some(class) = program.term_class() {
                    return check_term(&class, json);
                }
                let signature = program.signature(&entry)?;
                program.warnings(&entry)?.iter().for_each(|warning| tell("warning", warning));
                if json {
                    print_json(&json!({ "type": signature.to_string() }))
                } else {
                    print(|out| writeln!(out, "{entry}: {signature}"))
                }
            }
        }
    }
}

fn check_term(TermClass { ty, fragment, safe, .. }: &TermClass, json: bool) -> Result<(), Failure> {
    if json {
        print_json(&json!({ "type": ty, "fragment": fragment, "safe": safe }))
    } else {
        print(|out| writeln!(out, "{ty}\n{fragment}, {}", if *safe { "safe" } else { "not safe" }))
    }
}
