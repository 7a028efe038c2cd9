//! The compiled functions that were used last, by the shapes of their arguments.

use crate::Function;
use std::sync::{Arc, Mutex, PoisonError};

/// How many stay compiled. The one unused for longest goes first.
const KEPT: usize = 64;

/// The names, shapes and static values of a call's arguments.
pub type Key = Vec<u64>;

/// Most recent last. It is locked only with the GIL held, so no `fork` finds it locked.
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
