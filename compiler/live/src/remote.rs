//! Requests to a device, and their answers.

use super::{CELL, Error, Result};
use froth_runtime::error::Error as Thrown;
use froth_runtime::patch::wire::{self, Cells, MARK, Order};
use froth_runtime::value::{Addr, SlotId};
use frothc_device::{Link, Reply};
use std::io::Write;
use std::time::Duration;

/// The most cells that one frame writes or reads. The program stands still while it is answered.
const FRAME_CELLS: usize = 256;
/// How long a device may take to reach a safe point and answer.
const PATIENCE: Duration = Duration::from_secs(5);

/// Orders that the device carries out together, or not at all if they arrive damaged.
#[derive(Default)]
pub struct Request(Vec<u8>);

/// So many cells from an address on.
#[derive(Clone, Copy)]
pub struct Extent(pub Addr, pub usize);

pub fn bytes_of(cells: &[usize]) -> Vec<u8> {
    cells.iter().flat_map(|&cell| (cell as u32).to_le_bytes()).collect()
}

pub fn cells_of(bytes: &[u8]) -> Vec<usize> {
    bytes.as_chunks().0.iter().map(|&cell| u32::from_le_bytes(cell) as usize).collect()
}

impl Request {
    pub fn of(order: Order, operands: &[usize]) -> Self {
        let mut request = Self::default();
        request.add(order, operands);
        request
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn add(&mut self, order: Order, operands: &[usize]) {
        for &cell in [order as usize].iter().chain(operands) {
            wire::encode(cell as u32 as usize, |byte| self.0.push(byte));
        }
    }

    pub fn intern(&mut self, name: &str) {
        self.add(Order::Intern, &[name.len()]);
        self.0.extend(name.as_bytes());
    }

    pub fn write(&mut self, at: Addr, cells: &[usize]) {
        self.add(Order::Write, &[&[at.0, cells.len()], cells].concat());
    }

    /// Has the rest of the request refused unless memory still holds these cells.
    pub fn check(&mut self, at: Addr, cells: &[usize]) {
        self.add(Order::Check, &[at.0, cells.len(), wire::crc_of(&bytes_of(cells))]);
    }

    fn text(&self) -> String {
        let mut text = vec![MARK];
        wire::encode(wire::crc_of(&self.0), |byte| text.push(byte));
        text.extend(&self.0);
        String::from_utf8(text).expect("cells are ASCII, and names are text")
    }
}

/// A device in link mode.
pub struct Remote<'a> {
    pub link: &'a mut Link,
    /// Gets what the device's program prints meanwhile.
    pub output: &'a mut dyn Write,
}

impl Remote<'_> {
    /// Evaluates source text, and gives the device's refusal, if any.
    pub fn evaluate(&mut self, text: &str) -> Result<Option<String>> {
        match self.link.evaluate(text, PATIENCE, self.output)?.ok_or(Error::Silent)? {
            Reply::Ack { .. } => Ok(None),
            Reply::Nak { code, detail } => Ok(Some(format!("error {code} {detail}"))),
        }
    }

    /// What the device printed after the mark.
    fn exchange(&mut self, request: &Request) -> Result<Vec<u8>> {
        let mut heard = Vec::new();
        let reply = self.link.evaluate(&request.text(), PATIENCE, &mut heard)?;
        let starts_line = |&at: &usize| heard[at] == MARK && (at == 0 || heard[at - 1] == b'\n');
        let mark = (0..heard.len()).rfind(starts_line);
        self.output.write_all(&heard[..mark.unwrap_or(heard.len())])?;
        match (reply.ok_or(Error::Silent)?, mark) {
            (Reply::Ack { .. }, Some(mark)) => Ok(heard.split_off(mark + 1)),
            (Reply::Ack { .. }, None) => Err(Error::Damaged),
            (Reply::Nak { code, detail }, _) => {
                Err(match code.parse().ok().and_then(|code| Thrown::check(code).err()) {
                    Some(Thrown::IO) => Error::Damaged,
                    Some(Thrown::REGION) => Error::Changed,
                    Some(Thrown::FEATURE | Thrown::UNDEF) => Error::Unsupported,
                    _ => Error::Refused(format!("error {code} {detail}")),
                })
            }
        }
    }

    pub fn ask(&mut self, request: &Request) -> Result<Vec<usize>> {
        let answer = self.exchange(request)?;
        let text = answer.strip_suffix(b"\n").unwrap_or(&answer);
        let (mut rest, mut cells, mut before_last) = (Cells(text), Vec::new(), 0);
        while !rest.0.is_empty() {
            before_last = text.len() - rest.0.len();
            cells.push(rest.take());
        }
        let is_sound = cells.pop() == Some(wire::crc_of(&text[..before_last]));
        if is_sound { Ok(cells) } else { Err(Error::Damaged) }
    }

    /// What `see` prints, without its last line end.
    pub fn see(&mut self, slot: SlotId) -> Result<String> {
        let answer = self.exchange(&Request::of(Order::See, &[slot.index()]))?;
        Ok(String::from_utf8_lossy(answer.trim_ascii()).into_owned())
    }

    /// Reads each extent, in as few frames as will do.
    pub fn read(&mut self, extents: &[Extent]) -> Result<Vec<Vec<usize>>> {
        let (mut cells, mut request, mut asked) = (Vec::new(), Request::default(), 0);
        for &Extent(start, count) in extents {
            for offset in (0..count).step_by(FRAME_CELLS) {
                let part = FRAME_CELLS.min(count - offset);
                request.add(Order::Read, &[(start + offset * CELL).0, part]);
                asked += part;
                if asked >= FRAME_CELLS {
                    cells.extend(self.ask(&std::mem::take(&mut request))?);
                    asked = 0;
                }
            }
        }
        if !request.is_empty() {
            cells.extend(self.ask(&request)?);
        }
        if cells.len() != extents.iter().map(|extent| extent.1).sum::<usize>() {
            return Err(Error::Damaged);
        }
        let mut cells = cells.into_iter();
        Ok(extents.iter().map(|extent| cells.by_ref().take(extent.1).collect()).collect())
    }

    /// Reads names, each of which is a length byte and its text.
    pub fn names(&mut self, addresses: &[Addr]) -> Result<Vec<String>> {
        let extent =
            |at: Addr, bytes: usize| Extent(at - at.0 % CELL, (at.0 % CELL + bytes).div_ceil(CELL));
        let from = |at: &Addr, cells: &[usize]| bytes_of(cells).split_off(at.0 % CELL);
        let firsts = self.read(&Vec::from_iter(addresses.iter().map(|&at| extent(at, 1))))?;
        let whole =
            |(at, first): (&Addr, &Vec<usize>)| extent(*at, 1 + usize::from(from(at, first)[0]));
        let names = self.read(&Vec::from_iter(addresses.iter().zip(&firsts).map(whole)))?;
        let name = |(at, cells): (&Addr, &Vec<usize>)| {
            let bytes = from(at, cells);
            let text = bytes.get(1..=bytes[0].into()).ok_or(Error::Changed)?;
            Ok(String::from_utf8_lossy(text).into_owned())
        };
        addresses.iter().zip(&names).map(name).collect()
    }

    /// Makes the writes in order, as long as the arena is where it was. One that fits in a frame is
    /// never split.
    pub fn upload(&mut self, arena: Addr, writes: &[(Addr, Vec<usize>)]) -> Result<()> {
        let begin = || Request::of(Order::Expect, &[arena.0]);
        let (mut request, mut held) = (begin(), 0);
        for (start, cells) in writes {
            for (index, part) in cells.chunks(FRAME_CELLS).enumerate() {
                request.write(*start + index * FRAME_CELLS * CELL, part);
                held += part.len() + 1;
                if held >= FRAME_CELLS {
                    self.ask(&std::mem::replace(&mut request, begin()))?;
                    held = 0;
                }
            }
        }
        if held > 0 {
            self.ask(&request)?;
        }
        Ok(())
    }
}
