//! Orders functions so that more calls are near.

use super::instruction::Inst;
use super::listing::Listing;
use super::place::NEAR;
use std::collections::HashMap;

/// Moves each function in turn to where the fewest calls are out of the reach of `rcall`.
pub fn gather_functions(listing: &mut Listing) {
    // Outlining has yet to take about a sixth.
    const REACH: usize = NEAR * 6 / 5;
    const ROUNDS: usize = 3;
    let functions = std::mem::take(&mut listing.functions);
    let numbers: HashMap<_, _> = functions.iter().enumerate().map(|(n, f)| (f.name, n)).collect();
    let sizes: Vec<usize> = functions.iter().map(|function| function.insts().count()).collect();
    let mut calls = Vec::new();
    for (caller, function) in functions.iter().enumerate() {
        let callee =
            |(offset, inst): (usize, Inst)| Some((caller, offset, *numbers.get(inst.target()?)?));
        calls.extend(function.insts().enumerate().filter_map(callee));
    }
    let far_calls = |order: &[usize]| {
        let (mut starts, mut end) = (vec![0; order.len()], 0);
        for &function in order {
            (starts[function], end) = (end, end + sizes[function]);
        }
        calls
            .iter()
            .filter(|&&(from, at, to)| (starts[from] + at).abs_diff(starts[to]) > REACH)
            .count()
    };
    let mut order: Vec<usize> = (0..functions.len()).collect();
    for (round, function) in
        (0..ROUNDS).flat_map(|round| (0..functions.len()).map(move |f| (round, f)))
    {
        let now = order.iter().position(|&other| other == function).unwrap_or(0);
        order.remove(now);
        let with = |place: usize| [&order[..place], &[function], &order[place..]].concat();
        let places = std::iter::once(now).chain((round..=order.len()).step_by(ROUNDS));
        order = places.map(with).min_by_key(|order| far_calls(order)).unwrap_or_default();
    }
    listing.functions = order.into_iter().map(|number| functions[number].clone()).collect();
}
