//! Tells apart the buffers and arrays of the base layer that no slot holds directly.

use super::format::is_mutable;
use crate::board::Board;
use crate::image::Header;
use crate::value::{Addr, Class, SlotId, Value};
use crate::vm::Vm;

/// Bounds the search of quotations that share their parts again and again.
const MOST_QUOTATIONS: u16 = 10_000;

/// Where one of them is found, in terms that a change elsewhere in the program leaves alone.
#[derive(Clone, Copy)]
pub struct Lodging {
    /// The first slot whose quotation holds it, at any depth. With none, it is the boot script.
    pub holder: Option<SlotId>,
    /// How many buffers and arrays come before it there, and how many there are in all.
    pub place: usize,
    pub count: usize,
}

/// Counts the buffers and arrays in a value, and looks for one by its address or its place.
struct Census {
    wanted: (Addr, usize),
    found: Option<(Addr, usize)>,
    count: usize,
    fuel: u16,
}

impl<B: Board> Vm<B> {
    pub(super) fn lodging_of(&self, data: Addr) -> Option<Lodging> {
        let holders = self.slots().take(self.header(Header::SlotCount)).map(Some);
        holders.chain([None]).find_map(|holder| {
            let Census { found, count, .. } = self.census(holder, (data, usize::MAX));
            found.map(|(_, place)| Lodging { holder, place, count })
        })
    }

    /// Null if the holder now has more or fewer, since there is then no telling which it was.
    pub(super) fn lodger(&self, Lodging { holder, place, count }: Lodging) -> Addr {
        let census = self.census(holder, (Addr::NULL, place));
        census.found.filter(|_| census.count == count).map_or(Addr::NULL, |(data, _)| data)
    }

    #[inline(never)]
    fn census(&self, holder: Option<SlotId>, wanted: (Addr, usize)) -> Census {
        let mut census = Census { wanted, found: None, count: 0, fuel: MOST_QUOTATIONS };
        let script = Value::new(Class::Quote, self.header(Header::BootScript));
        self.count_data(holder.map_or(script, |slot| self.base_value(slot)), 0, &mut census);
        census
    }

    fn count_data(&self, value: Value, level: usize, census: &mut Census) {
        if is_mutable(value.class()) {
            if value.addr() == census.wanted.0 || census.count == census.wanted.1 {
                census.found.get_or_insert((value.addr(), census.count));
            }
            census.count += 1;
        } else if value.is(Class::Quote)
            && value.addr() != Addr::NULL
            && census.fuel > 0
            && level <= B::LAYOUT.nesting
            && self.board.has_stack_room()
        {
            census.fuel -= 1;
            for token in self.tokens(value.addr()) {
                self.count_data(token.as_value(), level + 1, census);
            }
        }
    }
}
