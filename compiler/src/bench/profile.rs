//! Where the cycles of a run went: to which word, to the interpreter, or to which routine.

use crate::firmware::{Firmware, Symbol, SymbolKind};
use froth_runtime::value::Addr;
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// How the symbols of the interpreter's own code begin, after what mangling puts first.
const INTERPRETER: [&str; 4] =
    ["froth_fast", "13froth_runtime9interpret", "13froth_runtime4fast", "13froth_runtime7control"];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    /// The native code of a word, and of all that was inlined into it.
    Word(String),
    Interpreter,
    /// A routine of the runtime, whether native code or the interpreter called it.
    Runtime(String),
    Asleep,
}

impl Place {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Word(_) => "native",
            Self::Interpreter => "interpreter",
            Self::Runtime(_) => "runtime",
            Self::Asleep => "asleep",
        }
    }

    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Word(name) | Self::Runtime(name) => Some(name),
            Self::Interpreter | Self::Asleep => None,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Profile(BTreeMap<Place, u64>);

impl Profile {
    /// Of a run of `total` cycles. Those that no instruction took were slept.
    pub(super) fn new(firmware: &Firmware, counts: &[(Addr, u64)], total: u64) -> Self {
        let mut places = BTreeMap::new();
        for &(address, cycles) in counts {
            *places.entry(place_of(firmware, address)).or_default() += cycles;
        }
        places.insert(Place::Asleep, total.saturating_sub(places.values().sum()));
        Self(places)
    }

    pub(super) fn without(mut self, overhead: &Self) -> Self {
        for (place, cycles) in &mut self.0 {
            *cycles = cycles.saturating_sub(overhead.0.get(place).copied().unwrap_or(0));
        }
        self
    }

    /// The places that took any cycles, the costliest first.
    pub fn ranked(&self) -> Vec<(&Place, u64)> {
        let all = self.0.iter().map(|(place, &cycles)| (place, cycles));
        let mut ranked: Vec<_> = all.filter(|&(_, cycles)| cycles > 0).collect();
        ranked.sort_by_key(|&(_, cycles)| Reverse(cycles));
        ranked
    }
}

fn place_of(firmware: &Firmware, address: Addr) -> Place {
    let holds =
        |symbol: &&Symbol| symbol.kind == SymbolKind::Code && symbol.range().contains(&address);
    if let Some(unit) = firmware.symbols.iter().find(holds) {
        return Place::Word(unit.name.clone());
    }
    if address < firmware.target.flash_base {
        return Place::Runtime("boot ROM".to_owned());
    }
    // A label in assembly may have no size. Names that start with `$` only guide a disassembler.
    let before = |symbol: &&Symbol| symbol.address <= address && !symbol.name.starts_with('$');
    let nearest_and_plainest = |symbol: &&Symbol| (symbol.address, Reverse(symbol.name.len()));
    let label = || firmware.runtime.symbols().filter(before).max_by_key(nearest_and_plainest);
    match firmware.runtime.symbols().find(holds).or_else(label) {
        Some(Symbol { name, .. }) if INTERPRETER.iter().any(|part| name.contains(part)) => {
            Place::Interpreter
        }
        Some(Symbol { name, .. }) => Place::Runtime(short_name(name)),
        None => Place::Runtime(format!("{:#x}", address.0)),
    }
}

/// The last two parts of a Rust path, without its types.
fn short_name(symbol: &str) -> String {
    let mut depth = 0_usize;
    let mut path = format!("{:#}", rustc_demangle::demangle(symbol));
    path.retain(|character| {
        depth += usize::from(character == '<');
        let is_outside = depth == 0;
        depth = depth.saturating_sub(usize::from(character == '>'));
        is_outside
    });
    let parts: Vec<_> = path.split("::").filter(|part| !part.is_empty()).collect();
    parts[parts.len().saturating_sub(2)..].join("::")
}

#[cfg(test)]
mod tests {
    use super::short_name;

    #[test]
    fn a_routine_is_named_without_its_types() {
        let method = "_RINvMs_NtNtCs5NovGJjYKTX_13froth_runtime7console7sessionNtB5_7Session4feed\
            NtNtCs4Uh2ctNTfa1_10froth_pico5board4PicoEB1e_";
        assert_eq!(short_name(method), "feed");
        assert_eq!(short_name("_RNvNtCs3gbZXlQMmkg_9froth_avr6events4poll"), "events::poll");
        assert_eq!(short_name("memset"), "memset");
    }
}
