//! Input on its way from a board's interrupt handler to the machine.

use super::ascii::{CAN, ETX, STX, XOFF, XON, opens_aside};
use crate::board::Input;
use crate::part::{Part, Parts};

/// Stands in the queue where bytes were lost. CAN itself is never queued.
const GAP: u8 = CAN;

/// Stands where a terminal has taken the place of another. Outside a frame, ETX is never queued.
pub(super) const NEW_TERMINAL: u8 = ETX;

/// Tells Ctrl-C from the ETX that ends a link frame.
#[derive(Clone, Copy, Debug, Default)]
pub struct InterruptFilter {
    in_frame: bool,
}

impl InterruptFilter {
    pub const fn new() -> Self {
        Self { in_frame: false }
    }

    /// Whether `byte`, the next to arrive, asks for an interrupt.
    pub fn interrupts(&mut self, byte: u8) -> bool {
        if Parts::NOT_BUILT.contains(Part::Prompt) {
            return false;
        }
        let interrupts = byte == CAN || (byte == ETX && !self.in_frame);
        if matches!(byte, STX | ETX | CAN) {
            self.in_frame = byte == STX;
        }
        interrupts
    }
}

/// A ring of up to `N - 1` unread bytes, which remembers where it lost any.
#[repr(C)] // Keeps the small fields within short offsets.
pub struct InputQueue<const N: usize> {
    oldest: usize,
    len: usize,
    filter: InterruptFilter,
    paused: bool,
    /// Whether an aside may be among the unread bytes, or still arriving.
    has_aside: bool,
    bytes: [u8; N],
}

impl<const N: usize> InputQueue<N> {
    pub const fn new() -> Self {
        Self {
            oldest: 0,
            len: 0,
            filter: InterruptFilter::new(),
            paused: false,
            has_aside: false,
            bytes: [0; N],
        }
    }

    /// Takes in a byte, and tells whether it asks for an interrupt. As on a Unix terminal, an
    /// interrupt discards what is unread, so that the rest of a paste does not run after it.
    #[must_use]
    pub fn arrive(&mut self, byte: u8) -> bool {
        let interrupts = self.filter.interrupts(byte);
        self.has_aside |= opens_aside(byte) && !Parts::NOT_BUILT.contains(Part::Prompt);
        if interrupts {
            self.len = 0;
        } else if self.room() == 0 {
            self.mark_loss();
        } else {
            self.push(byte);
        }
        interrupts
    }

    /// Records that bytes were lost after the last one to arrive.
    pub fn mark_loss(&mut self) {
        if self.len == 0 || *self.place(self.len - 1) != GAP {
            self.push(GAP);
        }
    }

    /// Has the prompt forget a line that the terminal before this one left unfinished.
    pub fn mark_new_terminal(&mut self) {
        if !Parts::NOT_BUILT.contains(Part::Prompt) && self.room() > 0 && !self.filter.in_frame {
            self.push(NEW_TERMINAL);
        }
    }

    pub fn take(&mut self) -> Option<Input> {
        self.take_after(0)
    }

    /// Takes the input that follows `skipped` bytes, which stay.
    pub fn take_after(&mut self, skipped: usize) -> Option<Input> {
        if skipped >= self.len {
            return None;
        }
        let byte = *self.place(skipped);
        for offset in (0..skipped).rev() {
            *self.place(offset + 1) = *self.place(offset);
        }
        (self.oldest, self.len) = (self.index(1), self.len - 1);
        Some(if byte == GAP { Input::Lost } else { Input::Byte(byte) })
    }

    /// Whether the board must set the attention cell for the byte that has just arrived.
    pub fn wants_attention(&self) -> bool {
        self.has_aside
    }

    /// How many bytes lie before the next aside. Asked only between asides.
    ///
    /// First drops the LF, if it has come, of the CRLF that ended the last one.
    pub fn find_aside(&mut self, before_lf: &mut Option<usize>) -> Option<usize> {
        if let Some(before) = before_lf.take_if(|before| *before < self.len)
            && *self.place(before) == b'\n'
        {
            self.take_after(before);
        }
        let searched = if self.has_aside { self.len } else { 0 };
        let before = (0..searched).find(|&offset| opens_aside(*self.place(offset)));
        self.has_aside = before.is_some();
        before
    }

    /// How many more bytes can arrive without loss. One place is kept for marking a loss.
    pub fn room(&self) -> usize {
        (N - 1).saturating_sub(self.len)
    }

    /// The XOFF or XON that the sender is now owed.
    pub fn flow_control(&mut self) -> Option<u8> {
        let pause = self.len > if self.paused { N / 4 } else { N - N / 4 };
        let changed = pause != self.paused;
        self.paused = pause;
        changed.then_some(if pause { XOFF } else { XON })
    }

    fn index(&self, offset: usize) -> usize {
        let index = self.oldest + offset;
        if index >= N { index - N } else { index }
    }

    #[inline(never)]
    fn place(&mut self, offset: usize) -> &mut u8 {
        &mut self.bytes[self.index(offset)]
    }

    fn push(&mut self, byte: u8) {
        *self.place(self.len) = byte;
        self.len += 1;
    }
}

impl<const N: usize> Default for InputQueue<N> {
    fn default() -> Self {
        Self::new()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn feed(queue: &mut InputQueue<8>, bytes: &[u8]) -> usize {
        bytes.iter().filter(|&&byte| queue.arrive(byte)).count()
    }

    fn assert_holds(queue: &mut InputQueue<8>, bytes: &[u8]) {
        for &byte in bytes {
            assert_eq!(queue.take(), Some(Input::Byte(byte)));
        }
    }

    #[test]
    fn etx_interrupts_only_outside_a_frame() {
        let mut queue = InputQueue::new();
        assert_eq!(feed(&mut queue, b"\x02a\x02b\x03"), 0);
        assert_eq!(feed(&mut queue, b"\x03"), 1);
        assert_eq!(feed(&mut queue, b"\x02\x18\x03z"), 2);
        assert_holds(&mut queue, b"z");
        assert_eq!(queue.take(), None);
    }

    #[test]
    fn a_loss_is_marked_once_and_in_its_place() {
        let mut queue = InputQueue::new();
        feed(&mut queue, b"0123456789");
        assert_holds(&mut queue, b"012");
        feed(&mut queue, b"abcd");
        assert_holds(&mut queue, b"3456");
        assert_eq!(queue.take(), Some(Input::Lost));
        assert_holds(&mut queue, b"ab");
        assert_eq!([queue.take(), queue.take()], [Some(Input::Lost), None]);
    }

    #[test]
    fn an_aside_is_taken_from_among_other_input() {
        let mut queue = InputQueue::new();
        feed(&mut queue, b"12345");
        assert_holds(&mut queue, b"12345");
        assert!(!queue.wants_attention());
        feed(&mut queue, b"ab\x05\r\nc");
        assert!(queue.wants_attention());
        assert_eq!(queue.find_aside(&mut None), Some(2));
        assert_eq!(
            [2, 2].map(|before| queue.take_after(before)),
            [5, 13].map(|byte| Some(Input::Byte(byte)))
        );
        assert_eq!((queue.find_aside(&mut Some(2)), queue.wants_attention()), (None, false));
        assert_holds(&mut queue, b"abc");
    }

    #[test]
    fn the_sender_is_paused_when_nearly_full_and_resumed_when_nearly_empty() {
        let mut queue = InputQueue::new();
        feed(&mut queue, b"012345");
        assert_eq!(queue.flow_control(), None);
        feed(&mut queue, b"6");
        assert_eq!([queue.flow_control(), queue.flow_control()], [Some(XOFF), None]);
        assert_holds(&mut queue, b"0123");
        assert_eq!(queue.flow_control(), None);
        assert_holds(&mut queue, b"4");
        assert_eq!(queue.flow_control(), Some(XON));
    }
}
