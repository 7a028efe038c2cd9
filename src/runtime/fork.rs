//! State that stays usable in the child of a `fork`, which copies every lock but only one thread.

#![allow(unsafe_code)]

use once_cell::race::OnceBox;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError, TryLockError};

/// Changes at each `fork` after the first call, which returns 0. Threads of an earlier generation are gone.
pub fn generation() -> usize {
    static FORKS: AtomicUsize = AtomicUsize::new(0);
    #[cfg(unix)]
    {
        type Handler = Option<extern "C" fn()>;
        unsafe extern "C" {
            fn pthread_atfork(prepare: Handler, parent: Handler, child: Handler) -> std::ffi::c_int;
        }
        extern "C" fn count_fork() {
            FORKS.fetch_add(1, Relaxed);
        }
        // A `Once` would be one more lock for a child to find held.
        static IS_WATCHING: AtomicBool = AtomicBool::new(false);
        if !IS_WATCHING.load(Relaxed) && !IS_WATCHING.swap(true, Relaxed) {
            // SAFETY: the declaration is POSIX's, and the handler is async-signal-safe.
            unsafe { pthread_atfork(None, None, Some(count_fork)) };
        }
    }
    FORKS.load(Relaxed)
}

/// A mutex around what can be made again. A child that finds it held by a thread of its parent starts afresh, with
/// the default value. It ignores poison.
pub struct Lock<T> {
    mutex: Mutex<T>,
    /// The last generation that has seen the mutex free, and whose threads may therefore wait for it.
    free_in: AtomicUsize,
    /// Takes its place for good.
    heir: OnceBox<Self>,
}

impl<T: Default> Default for Lock<T> {
    fn default() -> Self {
        Self { mutex: Mutex::default(), free_in: generation().into(), heir: OnceBox::new() }
    }
}

impl<T: Default> Lock<T> {
    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.try_lock().unwrap_or_else(|| self.current().mutex.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Fails only if a living thread holds it.
    #[inline]
    pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        let (lock, now) = (self.current(), generation());
        let guard = match lock.mutex.try_lock() {
            Ok(guard) => guard,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) if lock.free_in.load(Relaxed) == now => return None,
            // The holder may also be a sibling that has yet to write `free_in`. That costs the contents, and no more.
            Err(TryLockError::WouldBlock) => return lock.heir.get_or_init(Box::default).try_lock(),
        };
        lock.free_in.store(now, Relaxed);
        Some(guard)
    }

    #[inline]
    fn current(&self) -> &Self {
        self.heir.get().map_or(self, Self::current)
    }
}

/// A value that is made on first use, by one thread while the others wait. A child does not wait for its parent.
pub struct Lazy<T> {
    value: OnceBox<T>,
    turn: Lock<()>,
}

impl<T> Default for Lazy<T> {
    fn default() -> Self {
        Self { value: OnceBox::new(), turn: Lock::default() }
    }
}

impl<T> Lazy<T> {
    #[inline]
    pub fn get(&self) -> Option<&T> {
        self.value.get()
    }

    #[inline]
    pub fn get_or_init(&self, make: impl FnOnce() -> T) -> &T {
        self.get().unwrap_or_else(|| {
            let _turn = self.turn.lock();
            self.value.get_or_init(|| Box::new(make()))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_is_replaced_only_if_an_earlier_generation_holds_it() {
        let (lock, as_if_forked) = (Lock::<u8>::default(), |lock: &Lock<u8>| lock.free_in.store(usize::MAX, Relaxed));
        *lock.lock() = 7;
        as_if_forked(&lock);
        let held = lock.lock();
        assert!(*held == 7 && lock.try_lock().is_none());
        as_if_forked(&lock);
        *lock.lock() += 1;
        assert_eq!(*lock.lock(), 1);
    }
}
