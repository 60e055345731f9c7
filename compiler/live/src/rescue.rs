//! `pull` for an AVR, which takes no requests: its memory is read by typing at its prompt.
//!
//! This asks nothing of the firmware but its ordinary words, so it works with every release.

use super::overlay::{Memory, Overlay, PAGE_CELLS};
use super::{Error, Result, spelling};
use froth_runtime::image::{Header, MAGIC};
use froth_runtime::layout::Layout;
use froth_runtime::slot::Field;
use froth_runtime::value::{Addr, Class, Width};
use frothc_device::Dialogue;
use frothc_targets::{Architecture, Target};
use std::collections::BTreeMap;
use std::time::Duration;

const WIDTH: Width = Width::Bits16;
const CELL: usize = WIDTH.bytes();
const PATIENCE: Duration = Duration::from_secs(10);
/// How many reads fit in the Uno's longest line, written out one by one.
const READS_IN_A_LINE: usize = 4;
/// A number that shows where the top of the data stack is.
const MARKER: usize = 0x5A3C;

struct Prompt<'a> {
    dialogue: &'a mut Dialogue,
    /// False if the heap is too full even for the quotation of a loop.
    can_loop: bool,
}

/// What the machine's registers say, where they lie side by side in the firmware's variables.
struct Registers {
    slot_count: usize,
    image: Addr,
    newest_record: Addr,
}

/// As [`pull`](super::pull), for a board with 16-bit cells that is at its prompt.
pub fn pull_at_prompt(dialogue: &mut Dialogue) -> Result<Vec<String>> {
    let mut prompt = Prompt { dialogue, can_loop: true };
    if prompt.numbers("32767 1 + 0 < .")? != [WIDTH.flag(true)] {
        return Err(Error::Unsupported);
    }
    prompt.can_loop = prompt.numbers("[ 0 0 0 0 0 ] drop").is_ok();
    let (layout, registers) = prompt.find_registers()?;
    let top = prompt.find_top_of_stack(&layout)?;
    let fetch = |page| match page < layout.ram_end {
        true => prompt.read_ram(page, "", ""),
        false => prompt.read_flash(page, top),
    };
    let mut memory = Memory::new(WIDTH, fetch);
    if memory.header(registers.image, Header::Magic)? >> 8 != MAGIC >> 8 {
        return Err(Error::Unsupported);
    }
    let records = records(&mut memory, &registers)?;
    Ok(spelling::definitions(&Overlay::read(&mut memory, registers.image, &records)?))
}

/// The record of each slot. One in RAM belongs to the slot whose name it has, or else to a new one.
fn records(memory: &mut Memory, registers: &Registers) -> Result<Vec<Addr>> {
    let (mut records, mut by_name) = (Vec::new(), BTreeMap::new());
    for index in 0..memory.header(registers.image, Header::SlotCount)? {
        records.push(memory.base_record(registers.image, index)?);
        by_name.insert(memory.cell(records[index], Field::Name as usize)?, index);
    }
    let (mut record, mut new) = (registers.newest_record, Vec::new());
    while record != Addr::NULL {
        match by_name.get(&memory.cell(record, Field::Name as usize)?) {
            Some(&index) => records[index] = record,
            None => new.push(record),
        }
        let older = Addr(memory.cell(record, Field::Older as usize)?);
        record =
            if older > record || older == Addr::NULL { older } else { return Err(Error::Changed) };
    }
    records.extend(new.into_iter().rev());
    if records.len() == registers.slot_count { Ok(records) } else { Err(Error::Changed) }
}

impl Prompt<'_> {
    /// The numbers that a line prints.
    fn numbers(&mut self, line: &str) -> Result<Vec<usize>> {
        let answer = self.dialogue.ask(line, PATIENCE)?.ok_or(Error::Silent)?;
        if let Some(error) = answer.lines().find(|line| line.starts_with("error ")) {
            return Err(Error::Refused(error.to_owned()));
        }
        let printed = answer.lines().filter(|line| !line.starts_with('['));
        let numbers =
            printed.flat_map(str::split_whitespace).map_while(|word| word.parse::<i16>().ok());
        Ok(numbers.map(|number| usize::from(number as u16)).collect())
    }

    /// Has `read ( n -- cell )` print a page, for numbers that go up by `step` from `first`.
    fn page(
        &mut self,
        [before, read, after]: [&str; 3],
        first: usize,
        step: usize,
    ) -> Result<Vec<usize>> {
        let (mut cells, count) =
            (Vec::new(), if self.can_loop { PAGE_CELLS } else { READS_IN_A_LINE });
        for start in (0..PAGE_CELLS).step_by(count).map(|index| first + index * step) {
            let turn = format!("{read} . {step} + ");
            let turns = if self.can_loop {
                format!("{count} [ {turn}] times ")
            } else {
                turn.repeat(count)
            };
            cells.extend(self.numbers(&format!("{before} {start} {turns}drop {after}"))?);
        }
        if cells.len() == PAGE_CELLS { Ok(cells) } else { Err(Error::Damaged) }
    }

    fn read_ram(&mut self, page: Addr, before: &str, after: &str) -> Result<Vec<usize>> {
        self.page([before, "dup @", after], page.0, CELL)
    }

    /// `@` reaches only RAM, but `a@` reads both memories. So two values on the stack are made into
    /// the length of an array that spans them, and a reference to it.
    fn read_flash(&mut self, page: Addr, top: Addr) -> Result<Vec<usize>> {
        let (array, tag) = (top + CELL, top + 3 * CELL);
        let before = format!("-1 {} {} {} !", array.0, Class::Array as u8, tag.0);
        self.page([&before, "2dup a@", "2drop"], page.since(array) / CELL, 1)
    }

    fn find_top_of_stack(&mut self, layout: &Layout) -> Result<Addr> {
        const PAGE: usize = PAGE_CELLS * CELL;
        for page in (layout.ram.0..layout.ram_end.0).step_by(PAGE) {
            let cells = self.read_ram(Addr(page), &MARKER.to_string(), "drop")?;
            let candidates = (0..PAGE_CELLS).filter(|&index| cells[index] == MARKER);
            for at in candidates.map(|index| page + index * CELL) {
                if self.numbers(&format!("7 {at} @ . drop"))? == [7] {
                    return Ok(Addr(at));
                }
            }
        }
        Err(Error::Unsupported)
    }

    fn find_registers(&mut self) -> Result<(Layout, Registers)> {
        const PAGE: usize = PAGE_CELLS * CELL;
        let chips = Target::all().filter(|target| target.can_have_prompt());
        let mut chips: Vec<_> = chips
            .filter_map(|target| match target.architecture {
                Architecture::Avr(chip) => Some(chip),
                _ => None,
            })
            .collect();
        // A small chip must not be asked for addresses that only a large one has.
        chips.sort_by_key(|chip| chip.layout.ram);
        for chip in chips {
            let (layout, mut bytes) = (chip.layout, Vec::new());
            for page in (chip.stack_limit.0..layout.ram.0).step_by(PAGE).rev() {
                let cells = self.read_ram(Addr(page), "", "")?;
                bytes.splice(..0, cells.iter().flat_map(|&cell| (cell as u16).to_le_bytes()));
                if let Some(registers) =
                    bytes.windows(5 * CELL).rev().find_map(|bytes| Registers::parse(bytes, &layout))
                {
                    return Ok((layout, registers));
                }
            }
        }
        Err(Error::Unsupported)
    }
}

impl Registers {
    fn parse(bytes: &[u8], layout: &Layout) -> Option<Self> {
        let cell = |index: usize| {
            Addr(u16::from_le_bytes([bytes[index * CELL], bytes[index * CELL + 1]]).into())
        };
        let [in_heap, end, slot_count, image, newest_record] = std::array::from_fn(cell);
        let is_plausible = [layout.ram, in_heap, end, layout.ram_end, image].is_sorted()
            && (64..2048).contains(&slot_count.0)
            && newest_record == if end == layout.ram_end { Addr::NULL } else { end };
        is_plausible.then_some(Self { slot_count: slot_count.0, image, newest_record })
    }
}
