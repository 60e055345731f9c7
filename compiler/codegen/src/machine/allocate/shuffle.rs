//! Puts moves that are meant to happen at once into an order.

use super::{Line, Location, PReg, PRegSet, Slot, VReg};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    At(Location),
    Constant(VReg),
}

pub struct Shuffle<'a> {
    /// Each destination is listed once. A register that has to stay as it is moves to itself.
    pub moves: Vec<(Location, Source)>,
    /// The registers that it may use for its own ends, as far as the moves leave them free.
    pub usable: PRegSet,
    pub new_slot: &'a mut dyn FnMut() -> Slot,
}

fn register_of(location: Location) -> Option<PReg> {
    if let Location::Register(register) = location { Some(register) } else { None }
}

impl Shuffle<'_> {
    pub fn into_lines(mut self) -> Vec<Line> {
        let mut lines = Vec::new();
        let idle = self.moves.extract_if(.., |&mut (to, from)| from == Source::At(to));
        let mut settled: PRegSet = idle.filter_map(|(to, _)| register_of(to)).collect();
        // Stores come first and loads last, so that registers are free for as long as possible.
        self.moves.sort_by_key(|&(to, from)| {
            (register_of(to).is_some(), !matches!(from, Source::At(Location::Register(_))))
        });
        while let Some(&(blocked, _)) = self.moves.first() {
            let is_needed = |place| self.moves.iter().any(|&(_, from)| from == Source::At(place));
            let is_free = |&register: &PReg| !is_needed(Location::Register(register));
            let free = (self.usable - settled).iter().find(is_free);
            let (to, from) = match self.moves.iter().position(|&(to, _)| !is_needed(to)) {
                Some(ready) => {
                    settled |= register_of(self.moves[ready].0).into_iter().collect::<PRegSet>();
                    self.moves.remove(ready)
                }
                None => {
                    let aside =
                        free.map_or_else(|| Location::Slot((self.new_slot)()), Location::Register);
                    let readers = self.moves.iter_mut().filter(|it| it.1 == Source::At(blocked));
                    readers.for_each(|(_, from)| *from = Source::At(aside));
                    (aside, Source::At(blocked))
                }
            };
            self.emit(to, from, free, &mut lines);
        }
        lines
    }

    fn emit(&mut self, to: Location, from: Source, free: Option<PReg>, lines: &mut Vec<Line>) {
        match (to, from, free) {
            (Location::Register(to), Source::Constant(value), _) => {
                lines.push(Line::Make(value, to))
            }
            (Location::Register(_), Source::At(from), _)
            | (_, Source::At(from @ Location::Register(_)), _) => {
                lines.push(Line::Move { to, from })
            }
            (_, _, Some(free)) => {
                self.emit(Location::Register(free), from, None, lines);
                lines.push(Line::Move { to, from: Location::Register(free) });
            }
            (_, _, None) => {
                let borrowed = self.usable.iter().next().expect("a machine has registers");
                let (register, slot) =
                    (Location::Register(borrowed), Location::Slot((self.new_slot)()));
                lines.push(Line::Move { to: slot, from: register });
                self.emit(to, from, Some(borrowed), lines);
                lines.push(Line::Move { to: register, from: slot });
            }
        }
    }
}
