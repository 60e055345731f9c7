//! Finds the dividers that make a clock from a crystal, on a Raspberry Pi chip.

use crate::chips::rp_board::Pll;
use std::cmp::Reverse;
use std::ops::RangeInclusive;

pub const MHZ: u32 = 1_000_000;
pub const USB_HZ: u32 = 48 * MHZ;
/// The runtime counts a whole number of the crystal's cycles for each microsecond.
pub const CRYSTALS_MHZ: RangeInclusive<u32> = 1..=15;

// The limits of the HALs, which are a little narrower than the datasheets'.
const LEAST_REFERENCE_HZ: u32 = 5 * MHZ;
const VCO_HZ: RangeInclusive<u32> = 750 * MHZ..=1600 * MHZ;
const FEEDBACK: RangeInclusive<u32> = 17..=319;
const MOST_POSTDIV: u32 = 6;

/// The settings that give exactly `wanted_hz`. The fastest oscillator has the least jitter.
pub fn settings(crystal_hz: u32, wanted_hz: u32) -> Option<Pll> {
    let refdivs = (1..=crystal_hz / LEAST_REFERENCE_HZ).filter(|&by| crystal_hz.is_multiple_of(by));
    let postdivs =
        || (1..=MOST_POSTDIV).flat_map(|first| (1..=first).map(move |second| (first, second)));
    let candidates = refdivs.flat_map(|refdiv| {
        postdivs().filter_map(move |(postdiv1, postdiv2)| {
            let (reference, vco) =
                (crystal_hz / refdiv, wanted_hz.checked_mul(postdiv1 * postdiv2)?);
            let fbdiv = vco / reference;
            (VCO_HZ.contains(&vco) && vco.is_multiple_of(reference) && FEEDBACK.contains(&fbdiv))
                .then_some((vco, Pll { refdiv, fbdiv, postdiv1, postdiv2 }))
        })
    });
    let best = candidates.max_by_key(|&(vco, pll)| (Reverse(pll.refdiv), vco, pll.postdiv1));
    best.map(|(_, pll)| pll)
}
