//! The overlay of a device, as source.

use super::overlay::{Memory, Overlay, PAGE_CELLS};
use super::remote::{Extent, Remote};
use super::spelling;
use super::survey::{Record, Survey};
use super::{Error, Result};
use froth_runtime::image::{Header, RamObject};
use froth_runtime::value::{Addr, SlotId, Width};
use frothc_targets::Target;

/// Source that gives the device's slots, buffers and arrays what they hold now, when it follows the
/// program that the firmware was built from.
pub fn pull(remote: &mut Remote) -> Result<Vec<String>> {
    // Where this number is too wide, a request would be taken for source.
    if remote.evaluate("0x10000 drop")?.is_some() {
        return Err(Error::Unsupported);
    }
    let survey = Survey::take(remote)?;
    let fetch = |page| Ok(remote.read(&[Extent(page, PAGE_CELLS)])?.remove(0));
    let mut memory = Memory::new(Width::Bits32, fetch);
    let records = directory(&mut memory, &survey)?;
    Ok(spelling::definitions(&Overlay::read(&mut memory, survey.image, &records)?))
}

/// The record of each slot. A survey leaves out those of variables.
fn directory(memory: &mut Memory, survey: &Survey) -> Result<Vec<Addr>> {
    let mut header = |field| memory.header(survey.image, field);
    let (built, table) = (header(Header::SlotCount)?, Addr(header(Header::RamObjects)?));
    // The base layer's buffers and arrays follow it, and then the flags of its units.
    let (flags, has_data) = (header(Header::UnitFlags)?, header(Header::RamObjectCount)? > 0);
    let end = if has_data { memory.cell(table, RamObject::Destination as usize)? } else { flags };
    let layouts = Target::all().map(|target| target.layout).filter(|layout| {
        layout.width == Width::Bits32 && (layout.ram..layout.ram_end).contains(&Addr(end))
    });
    for layout in layouts {
        let start = Addr(end) - layout.directory_bytes(built);
        let entries = (0..survey.slot_count).map(|index| memory.cell(start, index).map(Addr));
        let records: Vec<_> = entries.collect::<Result<_>>()?;
        let agrees =
            |(slot, record): (&SlotId, &Record)| records.get(slot.index()) == Some(&record.address);
        if survey.records.iter().all(agrees) {
            return Ok(records);
        }
    }
    Err(Error::Unsupported)
}
