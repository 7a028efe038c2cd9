//! The flops of one run, by their place in the source.
//!
//! A kernel counts its flops once for each run of a body, whatever lines they come from. Compiled for a profile, each
//! such count has a meter and a list of items, and one run on `vector` with the meters on says how often each ran.

use super::{Backend, Executable, Input, Output, RunOptions};
use crate::error::Diagnostic;
use crate::kernel::{Meter, Stmt};
use crate::plan::Plan;
use crate::plan::account::Account;
use crate::plan::dag::Fragment;
use crate::plan::lower::{Ledger, Place};
use crate::term::{Arena, Remarks};

/// What a compilation for a profile keeps.
#[derive(Debug)]
pub(super) struct Books {
    remarks: Remarks,
    account: Account,
    ledger: Ledger,
}

impl Books {
    pub fn new<'f>(arena: &Arena, plan: &Plan, nodes: impl Iterator<Item = &'f Fragment<'f>>, ledger: Ledger) -> Self {
        let mut account = Account::default();
        nodes.for_each(|node| account.add_node(arena, plan, &node.bindings));
        Self { remarks: arena.remarks.take().unwrap_or_default(), account, ledger }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Census {
    pub remarks: Remarks,
    pub account: Account,
    /// The charges of each node's own kernel.
    pub nodes: Vec<Vec<Charge>>,
    /// The loops that are cut into chunks, and then the operations.
    pub forks: Vec<Forked>,
    /// The bytes of the arguments, the results and the arrays between nodes.
    pub array_bytes: u64,
    /// What the verifier could not prove.
    pub refusals: Vec<Diagnostic>,
}

#[derive(Clone, Debug)]
pub struct Forked {
    pub place: Place,
    /// Those of all its chunks. An operation's flops are a charge of the kernel that launches it.
    pub charges: Vec<Charge>,
    pub operation: Option<&'static str>,
}

#[derive(Clone, Copy, Debug)]
pub struct Charge {
    pub place: Place,
    pub flops: u64,
    /// A guess, to be set against the others of the same kernel.
    pub cycles: f64,
}

impl Executable {
    /// Runs once on `vector`, whatever the options say. Nothing else may run it meanwhile.
    ///
    /// # Panics
    /// If it was compiled in an arena that kept no remarks.
    pub fn census(&self, inputs: &[Input], outputs: &mut Vec<Output>, how: RunOptions) -> Result<Census, Diagnostic> {
        let Books { remarks, account, ledger } = self.books.as_deref().expect("it was compiled for a profile");
        // A twin has the meters of its kernel.
        let meters: Vec<Vec<&Meter>> =
            self.kernels[..self.first_twin].iter().map(|kernel| meters(&kernel.body)).collect();
        meters.iter().flatten().for_each(|meter| meter.start());
        let ran = self.run(inputs, outputs, RunOptions { backend: Backend::Vector, ..how });
        let read = |meter: &&Meter| {
            let [runs, lanes] = meter.stop();
            ledger.bodies[meter.number].iter().map(move |item| Charge {
                place: item.place,
                flops: item.flops[0] * runs + item.flops[1] * lanes,
                cycles: item.cycles[0] * runs as f64 + item.cycles[1] * lanes as f64,
            })
        };
        let charges: Vec<Vec<Charge>> = meters.iter().map(|meters| meters.iter().flat_map(read).collect()).collect();
        ran?;
        let given = self.inputs.iter().copied().chain(self.outputs.iter().map(|out| out.1)).map(|ty| ty.size());
        let loops = self.forks.iter().zip(&ledger.forks);
        let loops =
            loops.map(|(fork, &place)| Forked { place, charges: charges[fork.kernel].clone(), operation: None });
        let operations = self.launches.iter().map(|launch| Some(launch.operation.name())).zip(&ledger.launches);
        let operations = operations.map(|(operation, &place)| Forked { place, charges: Vec::new(), operation });
        Ok(Census {
            remarks: remarks.clone(),
            account: account.clone(),
            nodes: self.nodes.iter().map(|node| charges[node.kernel].clone()).collect(),
            forks: loops.chain(operations).collect(),
            refusals: self.refusals.clone(),
            array_bytes: given.chain(self.buffers.iter().map(|buffer| buffer.len)).map(|len| 8 * len as u64).sum(),
        })
    }
}

fn meters(body: &[Stmt]) -> Vec<&Meter> {
    let mut found = Vec::new();
    for stmt in body {
        match stmt {
            Stmt::Count { meter, .. } => found.extend(meter.as_deref()),
            _ => found.extend(stmt.bodies().into_iter().flat_map(meters)),
        }
    }
    found
}
