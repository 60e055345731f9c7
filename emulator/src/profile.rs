//! The cycles spent at each address, between one lap and the next.

use crate::Cycles;
use std::collections::BTreeMap;

#[derive(Default)]
pub struct Profile(Option<BTreeMap<u32, Cycles>>);

impl Profile {
    /// Gives what was counted since the last call. The first call starts the count.
    pub fn take(&mut self) -> BTreeMap<u32, Cycles> {
        self.0.replace(BTreeMap::new()).unwrap_or_default()
    }

    /// The counts, while the last of these laps awaits its partner.
    #[inline]
    pub fn during(&mut self, laps: &[Cycles]) -> Option<&mut BTreeMap<u32, Cycles>> {
        self.0.as_mut().filter(|_| laps.len() % 2 == 1)
    }
}
