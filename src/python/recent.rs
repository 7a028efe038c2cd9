//! The compiled functions that were used last, by the shapes of their arguments.
//!
//! These lists are locked only with the GIL held, so no `fork` finds one locked.

use crate::Function;
use std::sync::{Arc, Mutex, PoisonError, Weak};

/// How many sets of shapes of one function stay compiled. The one unused for longest goes first.
const KEPT: usize = 1024;
/// How many, of all the functions, also keep the memory of their last run, which may be far larger than their code.
const WARM: usize = 64;

/// The names, shapes and static values of a call's arguments.
pub type Key = Vec<u64>;

/// Most recent last.
#[derive(Default)]
pub struct Recent(Mutex<Vec<(Key, Arc<Function<'static>>)>>);

impl Recent {
    pub fn get_or_make<E>(
        &self,
        key: &Key,
        make: impl FnOnce() -> Result<Arc<Function<'static>>, E>,
    ) -> Result<Arc<Function<'static>>, E> {
        let mut entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let entry = match entries.iter().rposition(|entry| entry.0 == *key) {
            Some(found) => entries.remove(found),
            None => (key.clone(), make()?),
        };
        if entries.len() == KEPT {
            entries.remove(0);
        }
        let function = Arc::clone(&entry.1);
        entries.push(entry);
        Ok(function)
    }
}

/// Notes that `function` is about to run. The one that has waited longest may have to give its memory back.
pub fn keep_warm(function: &Arc<Function<'static>>) {
    static LATEST: Mutex<Vec<Weak<Function<'static>>>> = Mutex::new(Vec::new());
    let mut latest = LATEST.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(found) = latest.iter().rposition(|other| other.as_ptr() == Arc::as_ptr(function)) {
        return latest[found..].rotate_left(1);
    }
    latest.push(Arc::downgrade(function));
    if latest.len() > WARM {
        latest.remove(0).upgrade().inspect(|oldest| oldest.release_memory());
    }
}
