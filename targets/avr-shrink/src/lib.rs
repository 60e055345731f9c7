//! Shrinks the assembly that LLVM writes for an AVR runtime.
//!
//! LLVM's AVR code is half again as large as an Uno can take. It has no shared prologues, no
//! outliner and few peepholes, so those are done here, on the whole program at once.

mod clobbers;
mod coalesce;
mod instruction;
mod jumps;
mod listing;
mod liveness;
mod order;
mod outcomes;
mod outline;
mod peephole;
mod place;
mod sections;
#[cfg(test)]
mod tests;
mod values;

use anyhow::Result;
use clobbers::Clobbers;
use listing::{Function, Listing};
use liveness::Liveness;

/// How much code functions have in common afterwards. Sharing saves flash, and costs time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sharing {
    /// All that can be shared, on a chip with two-byte return addresses.
    Everywhere,
    /// Only what no running program waits for, on a chip with three-byte return addresses.
    ColdCode,
    /// Each function and each table gets a section, so that a linker can leave out any of them.
    Nothing,
}

/// Gives assembly for the GNU assembler that does what `text`, a whole program, does.
pub fn shrink(text: &str, sharing: Sharing) -> Result<String> {
    let mut listing = Listing::parse(text.to_owned().leak())?;
    listing.functions.iter_mut().for_each(Function::strip_frame);
    simplify(&mut listing);
    match sharing {
        Sharing::Everywhere => share_everything(&mut listing),
        Sharing::ColdCode => share_cold_code(&mut listing),
        Sharing::Nothing => tighten(&mut listing),
    }
    listing.functions.iter_mut().for_each(Function::restore_own_frame);
    if sharing == Sharing::Nothing {
        return Ok(sections::print(listing)?);
    }
    place::chain_branches(&mut listing);
    Ok(place::print(&listing)?)
}

/// What saves flash within each function, at some cost in time.
fn tighten(listing: &mut Listing) {
    listing.functions.iter_mut().for_each(jumps::merge_tails);
    simplify(listing);
    let liveness = Liveness::new(listing);
    for function in &mut listing.functions {
        peephole::skip_if_equal(function, &liveness.before_each(function));
    }
}

fn share_everything(listing: &mut Listing) {
    tighten(listing);
    outline::share_prologues(listing);
    listing.functions.iter_mut().for_each(jumps::skip_directly);
    listing.functions.iter_mut().for_each(jumps::jump_to_last_callees);
    // Outlining has yet to take about a sixth.
    order::gather_functions(listing, place::NEAR * 6 / 5);
    outline::outline(listing);
    listing.functions.iter_mut().for_each(jumps::jump_to_last_callees);
    order::gather_functions(listing, place::NEAR);
    place::fall_through(listing);
}

fn simplify(listing: &mut Listing) {
    let size = |listing: &Listing| listing.functions.iter().flat_map(Function::insts).count();
    listing.functions.iter_mut().for_each(jumps::tidy);
    loop {
        let before = size(listing);
        let clobbers = Clobbers::new(listing);
        listing.functions.iter_mut().for_each(|function| values::reuse(function, &clobbers));
        let liveness = Liveness::new(listing);
        for function in &mut listing.functions {
            peephole::apply(function, &liveness.before_each(function));
        }
        let liveness = Liveness::new(listing);
        for function in &mut listing.functions {
            coalesce::coalesce(function, &liveness);
            outcomes::settle(function, &liveness.before_each(function));
            jumps::tidy(function);
        }
        if size(listing) >= before {
            return;
        }
    }
}

/// Shares code only among the modules that no running program waits for.
fn share_cold_code(listing: &mut Listing) {
    use instruction::{Arg, Op};
    const COLD: &str = "boot_script compact console effect inspect reader repl snapshot startup";
    let mangled =
        Vec::from_iter(COLD.split(' ').map(|name| format!("runtime{}{name}", name.len())));
    let is_cold = |function: &mut Function| mangled.iter().any(|part| function.name.contains(part));
    let functions = listing.functions.extract_if(.., is_cold).collect();
    let mut cold = Listing { functions, ..Listing::default() };
    cold.functions.iter_mut().for_each(jumps::merge_tails);
    outline::share_prologues(&mut cold);
    // A return address has three bytes here, and the first is zero.
    let pop = listing::Line::Inst(instruction::Inst(Op::Pop, Arg::Register(0), Arg::None));
    for prologue in cold.functions.iter_mut().filter(|shared| shared.name.starts_with("prologue."))
    {
        prologue.lines.insert(0, pop);
    }
    outline::outline(&mut cold);
    listing.functions.append(&mut cold.functions);
}
