//! The record of the last error, caught or not, which outlives the line that made it.

use crate::board::Board;
use crate::error::{Detail, Error};
use crate::part::Part;
use crate::value::{Addr, SlotId, Value};
use crate::vm::Vm;

#[derive(Clone, Copy)]
pub struct LastError {
    error: Error,
    /// The word that failed.
    word: Option<SlotId>,
    place: Place,
}

/// Finding the owner of a token is too slow for every throw, so that waits for the end of the line.
#[derive(Clone, Copy)]
enum Place {
    Unknown,
    Token(Addr),
    /// A definition, and an index in the quotation of it that was running.
    In(SlotId, usize),
}

impl<B: Board> Vm<B> {
    pub(crate) fn record_error(&mut self, error: Error) {
        if Self::has(Part::Trace) {
            self.show_unshown();
            let Detail { word, token, .. } = self.state.detail;
            let place = token.map_or(Place::Unknown, Place::Token);
            self.state.last_error = Some(LastError { error, word, place });
        }
    }

    /// Makes the record independent of the heap.
    pub(crate) fn settle_last_error(&mut self) {
        if let Some(last @ LastError { place: Place::Token(at), .. }) = self.state.last_error {
            let place =
                self.place_of(at).map_or(Place::Unknown, |(owner, index)| Place::In(owner, index));
            self.state.last_error = Some(LastError { place, ..last });
        }
    }

    /// `last-error`, and how any error is reported to a tool.
    pub(crate) fn print_last_error(&mut self) {
        self.settle_last_error();
        self.end_line();
        let Some(LastError { error, word, place }) = self.state.last_error else {
            return self.put_text(text!("#ERR 0\n"));
        };
        self.put_text(text!("#ERR "));
        self.put_code(error);
        if let Some(word) = word {
            self.put_text(text!(" at "));
            self.put_value(Value::slot(word));
        }
        if let Place::In(owner, index) = place {
            self.put_text(text!(" token "));
            self.put_unsigned(index);
            self.put_text(text!(" in "));
            self.put_value(Value::slot(owner));
        }
        self.put(b'\n');
    }
}
