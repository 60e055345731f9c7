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
pub mod pico2;
pub mod reflashable;
pub mod steps;
pub mod terminal;
pub mod tiny_runtime;
pub mod usb;

pub use emulated::Emulated;
pub use pico::{Pico, Port};
pub use terminal::Terminal;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A path in the repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().join(path)
}

/// Does `work` for every item, on all cores, and gives the results in the order of the items.
pub fn on_all_cores<'a, T: Sync, R: Send>(
    items: &'a [T],
    work: impl Fn(&'a T) -> R + Sync,
) -> Vec<R> {
    let next = AtomicUsize::new(0);
    let take_turns = || -> Vec<_> {
        let indices = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
        indices.map_while(|index| Some((index, work(items.get(index)?)))).collect()
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let results: BTreeMap<_, _> = std::thread::scope(|scope| {
        let workers: Vec<_> = (0..cores).map(|_| scope.spawn(take_turns)).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    results.into_values().collect()
}

/// Runs `check` on every item, on all cores, and then fails if any of them panicked.
pub fn check_all<T: Sync>(
    items: &[T],
    name: impl Fn(&T) -> String + Sync,
    check: impl Fn(&T) + Sync,
) {
    assert!(!items.is_empty(), "nothing to check");
    let failure = |item| catch_unwind(AssertUnwindSafe(|| check(item))).err().map(|_| name(item));
    let failed: Vec<String> = on_all_cores(items, failure).into_iter().flatten().collect();
    assert!(failed.is_empty(), "{} of {} failed: {failed:#?}", failed.len(), items.len());
}
