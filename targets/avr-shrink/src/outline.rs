//! Keeps one copy of each repeated run of instructions, and calls it or jumps to it.

use crate::instruction::{Arg, Inst, Op, X, Y, Z};
use crate::listing::{self, Function, Line, Listing, fresh_symbol};
use crate::place::{NEAR, Placement};
use std::collections::{BTreeMap, BinaryHeap};

pub const FEWEST_SHARED_PUSHES: usize = 3;

/// Restores every frame, through one shared prologue for each set of saved registers.
pub fn share_prologues(listing: &mut Listing) {
    let on = |op, a, b| Line::Inst(Inst(op, Arg::Register(a), b));
    let mut shared = BTreeMap::new();
    for function in &mut listing.functions {
        let Some(frame) = function.frame else { continue };
        let (needed, framed) = (function.saved(), frame > 0);
        if frame > 255 || (!framed && needed.len() < FEWEST_SHARED_PUSHES) {
            function.restore_own_frame();
            continue;
        }
        // All pairs from the lowest up are saved, so that there are few sets, which end alike.
        let uses_y = needed.last() >= Some(&Y);
        let saved: Vec<u8> = (needed[0] & !1..18).chain((Y..Z).filter(|_| uses_y)).collect();
        let name =
            *shared.entry((saved.clone(), framed)).or_insert_with(|| fresh_symbol("prologue."));
        let size = framed.then_some(on(Op::Ldi, X, Arg::Number(frame)));
        let call = Line::Inst(Inst::to(Op::Call, name));
        function.restore_frame(size.into_iter().chain([call]).collect(), &saved);
    }
    let middle = listing.functions.len() / 2;
    for ((saved, framed), name) in shared {
        let mut lines = vec![on(Op::Pop, Z + 1, Arg::None), on(Op::Pop, Z, Arg::None)];
        lines.extend(listing::pushes(&saved));
        if framed {
            lines.extend(listing::stack_pointer_to_y());
            lines.extend([on(Op::Sub, Y, Arg::Register(X)), on(Op::Sbc, Y + 1, Arg::Register(1))]);
            lines.extend(listing::y_to_stack_pointer());
        }
        lines.push(Line::Inst(Inst(Op::Ijmp, Arg::None, Arg::None)));
        listing.functions.insert(middle, Function { name, lines, ..Function::default() });
    }
}

/// A run that is repeated, and the lines at which it starts.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Repeat {
    /// The words saved.
    gain: isize,
    length: usize,
    sites: Vec<usize>,
    /// The line before which the one copy goes. A run that ends by leaving stays at this site.
    home: usize,
}

struct Survey {
    lines: Vec<Line>,
    placement: Placement,
    /// The lines at which functions begin, and the end.
    boundaries: Vec<usize>,
    /// Whether a line would still work one return address deeper in the stack.
    movable: Vec<bool>,
}

pub fn outline(listing: &mut Listing) {
    while round(listing) {}
}

/// Takes the best repeats that do not overlap, and says whether there were any.
fn round(listing: &mut Listing) -> bool {
    let survey = Survey::new(listing);
    let mut repeats = BinaryHeap::new();
    survey.extend((0..survey.lines.len()).collect(), 0, &mut repeats);
    let Some(best) = repeats.peek().map(|repeat| repeat.gain) else { return false };

    let mut rewritten: Vec<Vec<Line>> = survey.lines.iter().map(|&line| vec![line]).collect();
    let mut taken = vec![false; survey.lines.len()];
    let mut copies: BTreeMap<usize, Vec<Function>> = BTreeMap::new();
    // A lesser repeat waits, since taking a better one may make a longer one of it.
    while let Some(repeat) = repeats.pop().filter(|repeat| 3 * repeat.gain >= 2 * best) {
        let Repeat { length, mut sites, home, .. } = repeat;
        let count = sites.len();
        sites.retain(|&site| !taken[site..site + length].contains(&true));
        if sites.len() < count {
            repeats.extend(survey.assess(&sites, length));
            continue;
        }
        let mut lines = survey.lines[sites[0]..][..length].to_vec();
        let leaves = survey.op(sites[0] + length - 1).is_some_and(Op::leaves);
        let name = fresh_symbol(if leaves { ".Ltail" } else { "shared." });
        for site in sites {
            taken[site..site + length].fill(true);
            if leaves && site == home {
                rewritten[site].insert(0, Line::Label(name));
            } else {
                rewritten[site..site + length].fill(Vec::new());
                rewritten[site]
                    .push(Line::Inst(Inst::to(if leaves { Op::Jmp } else { Op::Call }, name)));
            }
        }
        if !leaves {
            match &mut lines[length - 1] {
                Line::Inst(Inst(op @ Op::Call, ..)) => *op = Op::Jmp,
                _ => lines.push(Line::Inst(Inst::RET)),
            }
            copies.entry(home).or_default().push(Function { name, lines, ..Function::default() });
        }
    }
    for (function, bounds) in
        std::mem::take(&mut listing.functions).into_iter().zip(survey.boundaries.windows(2))
    {
        listing
            .functions
            .push(Function { lines: rewritten[bounds[0] + 1..bounds[1]].concat(), ..function });
        listing.functions.extend(copies.remove(&bounds[1]).unwrap_or_default());
    }
    true
}

impl Survey {
    fn new(listing: &Listing) -> Self {
        let (lines, placement) = Placement::new(listing);
        let mut movable = Vec::new();
        let is_rigid = |name: &str| {
            name.starts_with("prologue.")
                || listing.functions.iter().any(|f| f.rigid && f.name == name)
        };
        for function in &listing.functions {
            let is_movable = |inst: Inst| match inst.0 {
                Op::Call => !function.rigid && !inst.target().is_some_and(is_rigid),
                op => {
                    !(inst.uses_stack()
                        || op.is_call()
                        || op.is_branch()
                        || op.leaves()
                        || op == Op::Cli)
                }
            };
            movable.push(false);
            movable.extend(function.lines.iter().map(|line| line.inst().is_some_and(is_movable)));
        }
        Self { lines, placement, boundaries: listing.boundaries(), movable }
    }

    fn op(&self, index: usize) -> Option<Op> {
        Some(self.lines.get(index)?.inst()?.0)
    }

    /// Given sites that agree for `length` instructions, finds all the longer repeats among them.
    fn extend(&self, sites: Vec<usize>, length: usize, repeats: &mut BinaryHeap<Repeat>) {
        let next = |site: usize| Some((self.lines.get(site + length)?.inst()?, site));
        let mut sites: Vec<(Inst, usize)> = sites.into_iter().filter_map(next).collect();
        sites.sort_unstable();
        for group in sites.chunk_by(|a, b| a.0 == b.0).filter(|group| group.len() > 1) {
            let sites: Vec<usize> = group.iter().map(|&(_, site)| site).collect();
            repeats.extend(self.assess(&sites, length + 1));
            if !group[0].0.0.leaves() {
                self.extend(sites, length + 1, repeats);
            }
        }
    }

    /// Finds the best place for the one copy, if sharing one pays at all.
    fn assess(&self, sites: &[usize], length: usize) -> Option<Repeat> {
        let last = self.op(sites.first()? + length - 1)?;
        let after_skip = |index: usize| {
            (0..index).rev().find_map(|before| self.op(before)).is_some_and(Op::is_skip)
        };
        let mut end = 0;
        let usable = |&site: &usize| {
            let usable = site >= end
                && !last.is_skip()
                && !after_skip(site)
                && !after_skip(site + length - 1)
                && (last.leaves() || !self.movable[site..site + length].contains(&false));
            end = if usable { site + length } else { end };
            usable
        };
        let sites: Vec<usize> = sites.iter().copied().filter(usable).collect();
        let address = |index: usize| self.placement.addresses[index];
        let words = |site: usize| (address(site + length) - address(site)) as isize;
        if sites.len() < 2 || sites.iter().all(|&site| words(site) < 2) {
            return None;
        }
        // Short of the true reach, since other copies will come in between.
        let reach = NEAR - 40;
        let saved = |site: usize, home: usize| match last.leaves() && site == home {
            true => 0,
            false => words(site) - 1 - isize::from(address(site).abs_diff(address(home)) > reach),
        };
        let cost = |home: usize| match last.leaves() {
            true => 0,
            false => {
                let size = |index: usize| match self.lines[index].inst().and_then(Inst::target) {
                    Some(name) => {
                        let callee = self.placement.labels.get(name);
                        2 - isize::from(
                            callee.is_some_and(|&at| address(at).abs_diff(address(home)) <= reach),
                        )
                    }
                    None => self.placement.words(index) as isize,
                };
                (sites[0]..sites[0] + length).map(size).sum::<isize>()
                    + isize::from(last != Op::Call)
            }
        };
        let furthest_in_reach = |&site: &usize| {
            let beyond =
                self.boundaries.partition_point(|&at| address(at) <= address(site) + reach);
            let next = self.boundaries.partition_point(|&at| at <= site);
            [self.boundaries[(beyond - 1).max(1)], self.boundaries[next]]
        };
        let mut homes = if last.leaves() {
            sites.clone()
        } else {
            sites.iter().flat_map(furthest_in_reach).collect()
        };
        homes.sort_unstable();
        homes.dedup();
        let gain =
            |home| sites.iter().map(|&site| saved(site, home).max(0)).sum::<isize>() - cost(home);
        let (gain, home) = homes.into_iter().map(|home| (gain(home), home)).max()?;
        let worthwhile = |&site: &usize| saved(site, home) > 0 || (last.leaves() && site == home);
        (gain > 0).then(|| Repeat {
            gain,
            length,
            sites: sites.iter().copied().filter(worthwhile).collect(),
            home,
        })
    }
}
