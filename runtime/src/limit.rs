//! The number behind an error that comes of passing a limit.

use crate::board::Board;
use crate::error::{Error, Reason};
use crate::reader::MAX_FRAME;
use crate::region::MAX_OPEN_MARKS;
use crate::rom::Text;
use crate::value::Kind;
use crate::vm::Vm;

impl<B: Board> Vm<B> {
    /// Prints the limit, if there is one, to follow the explanation.
    #[inline(never)]
    pub(crate) fn put_limit(&mut self, error: Error, reason: Option<Reason>) {
        let Some((limit, unit)) = self.limit(error, reason) else { return };
        self.put_text(text!(" (the limit is "));
        self.put_unsigned(limit);
        self.put_text(unit);
        if (error, reason) == (Error::HEAP, None) {
            self.put_text(text!(", with "));
            self.put_unsigned(self.free_bytes());
            self.put_text(text!(" free"));
        }
        self.put(b')');
    }

    fn limit(&self, error: Error, reason: Option<Reason>) -> Option<(usize, Text)> {
        let layout = B::LAYOUT;
        Some(match (error, reason) {
            (_, Some(Reason::Overflow)) => (layout.data_depth, text!(" values")),
            (_, Some(Reason::FrameTooDeep)) => (MAX_FRAME, text!(" values")),
            (_, Some(Reason::SlotsFull)) => (self.state.slot_capacity, text!(" names")),
            (_, Some(Reason::KindsFull)) => ((u8::MAX - Kind::FIRST_USER.0).into(), text!("")),
            (_, Some(Reason::HandlersFull)) => (layout.handlers, text!("")),
            (_, Some(Reason::RegionsTooDeep)) => (MAX_OPEN_MARKS, text!("")),
            (_, Some(Reason::NestedTooDeep)) => (layout.nesting, text!(" levels")),
            (Error::RSTACK, None) => (layout.aux_depth, text!(" values")),
            (Error::DEPTH, None) => {
                (layout.control_cells, text!(" interpreted calls, or the end of a stack"))
            }
            (Error::HEAP, None) => (self.used_bytes() + self.free_bytes(), text!(" bytes")),
            _ => return None,
        })
    }
}
