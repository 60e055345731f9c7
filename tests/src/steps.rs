//! Tells from the program counter whether the interpreter runs.
//!
//! It offers every token to its fast path first, even those that it then has to take itself. So a
//! run that never gets to where the fast path reads a token has made no step.

use froth_runtime::value::Addr;
use frothc::firmware::RuntimeElf;

/// The instruction that begins each step of the fast path in assembly, and the routine that begins
/// each series of them elsewhere.
const DISPATCHERS: [&str; 2] = ["froth_fast_dispatch", "12run_portably"];

pub fn dispatcher(runtime: &RuntimeElf) -> Addr {
    let find = |part| runtime.symbols().find(|symbol| symbol.name.contains(part));
    DISPATCHERS.into_iter().find_map(find).expect("the runtime has a fast path").address
}
