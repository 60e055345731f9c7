//! What a board must hold, by the rules of docs/snapshots.md and docs/live.md.

use super::file::{Definition, File, Number, THINGS, Version};

#[derive(Clone, Copy, Debug)]
pub struct Held {
    pub number: Number,
    /// What it may hold instead. The rules leave open whether writing the number that the firmware
    /// has anyway is a change, which shows only under other firmware.
    pub or: Option<Number>,
    is_written: bool,
    /// What the last `send --native` had for it, unless that was what the firmware had.
    sent: Option<Version>,
}

/// All that `save` keeps.
#[derive(Clone, Debug)]
pub struct State {
    pub things: [Held; THINGS.len()],
    /// The contents of an array that is not in the file.
    pub own: Option<Number>,
    /// Tells one snapshot from the next.
    pub label: Option<Number>,
}

pub struct Model {
    pub firmware: File,
    pub live: State,
    /// With the firmware that it was saved under.
    pub saved: Option<(State, File)>,
}

fn as_built(firmware: &File) -> State {
    let held =
        |built: Definition| Held { number: built.number, or: None, is_written: false, sent: None };
    State { things: firmware.definitions.map(held), own: None, label: None }
}

impl Model {
    pub fn new(firmware: File) -> Self {
        Self { live: as_built(&firmware), saved: None, firmware }
    }

    pub fn write(&mut self, thing: usize, number: Number) {
        let held = &mut self.live.things[thing];
        (held.number, held.is_written) = (number, true);
    }

    pub fn save(&mut self) {
        self.saved = Some((self.live.clone(), self.firmware.clone()));
    }

    pub fn boot(&mut self) {
        let Some((saved, then)) = &self.saved else { return self.live = as_built(&self.firmware) };
        self.live = saved.clone();
        for (thing, held) in self.live.things.iter_mut().enumerate() {
            let built = self.firmware.definitions[thing].number;
            if !held.is_written {
                held.number = built;
            } else if held.number == then.definitions[thing].number {
                held.or = Some(built);
            }
        }
    }

    /// `restore` runs no boot script, so only the snapshot of this firmware gives a whole state.
    pub fn can_restore(&self) -> bool {
        self.saved.as_ref().is_some_and(|(_, then)| *then == self.firmware)
    }

    pub fn send_source(&mut self, file: &File) {
        for (thing, definition) in file.definitions.iter().enumerate() {
            self.write(thing, definition.number);
        }
    }

    pub fn send_native(&mut self, file: &File) {
        for (thing, sort) in THINGS.iter().enumerate() {
            let [new, built] = [file, &self.firmware].map(|file| file.version(thing));
            let last =
                std::mem::replace(&mut self.live.things[thing].sent, (new != built).then_some(new));
            if sort.is_word() || new != last.unwrap_or(built) {
                self.write(thing, new.0.number);
            }
        }
    }
}
