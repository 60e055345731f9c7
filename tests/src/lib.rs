//! The harness of the integration tests. Whatever goes wrong in it fails the test, by panicking.

pub mod avr;
pub mod cases;
pub mod cli;
pub mod device;
pub mod emulated;
pub mod fuzz;
pub mod mock;
pub mod node;
pub mod patchable;
pub mod pico;
pub mod terminal;
pub mod tiny_runtime;

pub use emulated::Emulated;
pub use pico::{Pico, Port};
pub use terminal::Terminal;

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A path in the repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().join(path)
}

/// Runs `check` on every item, on all cores, and then fails if any of them panicked.
pub fn check_all<T: Sync>(
    items: &[T],
    name: impl Fn(&T) -> String + Sync,
    check: impl Fn(&T) + Sync,
) {
    assert!(!items.is_empty(), "nothing to check");
    let next = AtomicUsize::new(0);
    let fails =
        |item: &&T| std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| check(item))).is_err();
    let work = || -> Vec<String> {
        std::iter::from_fn(|| items.get(next.fetch_add(1, Relaxed)))
            .filter(fails)
            .map(&name)
            .collect()
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let failed: Vec<String> = std::thread::scope(|scope| {
        let workers: Vec<_> = (0..cores).map(|_| scope.spawn(work)).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    assert!(failed.is_empty(), "{} of {} failed: {failed:#?}", failed.len(), items.len());
}
