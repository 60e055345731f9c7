//! Fits a chip's runtimes to a board, by rewriting a few bytes of their ELF files.

use super::{RuntimeElf, RuntimeElfError};
use froth_runtime::value::Addr;
use frothc_targets::{Board, Standalone, Target, symbols};
use object::read::elf::{ElfFile32, ProgramHeader, SectionHeader};
use object::{LittleEndian as LE, Object, ObjectKind, ObjectSymbol, elf};
use std::mem::offset_of;

/// `target` with the board's boot loader, clocks and limit of flash. A Raspberry Pi chip keeps its
/// snapshots at `snapshot_banks`. Like every target, the result lasts as long as the process.
pub fn target_for(
    board: &Board,
    target: &'static Target,
    snapshot_banks: Option<Addr>,
) -> Result<&'static Target, RuntimeElfError> {
    let record = snapshot_banks.and_then(|banks| board.record(banks));
    let tailor = |original: &'static [u8]| -> Result<&'static [u8], RuntimeElfError> {
        // Pieces that are still to be linked have no addresses. They take the main runtime's limit.
        if ElfFile32::<LE>::parse(original)?.kind() == ObjectKind::Relocatable {
            return Ok(original);
        }
        let (runtime, mut file) = (RuntimeElf::parse(original)?, original.to_vec());
        if let Some(boot2) = board.boot2() {
            overwrite(&mut file, target.flash_base, &boot2)?;
        }
        if let Some(record) = record {
            overwrite(&mut file, runtime.address(symbols::BOARD)?, &record.to_bytes())?;
        }
        set_symbol(&mut file, symbols::IMAGE_END, image_end(board, &runtime)?)?;
        Ok(if file == original { original } else { file.leak() })
    };
    let standalone = match target.standalone {
        Standalone::Runtimes { interpreted, compiled } => {
            Standalone::Runtimes { interpreted: tailor(interpreted)?, compiled: tailor(compiled)? }
        }
        Standalone::Bare => Standalone::Bare,
    };
    Ok(Box::leak(Box::new(Target {
        runtime: tailor(target.runtime)?,
        standalone,
        led: board.led().pin().unwrap_or(target.led),
        flash_bytes: snapshot_banks.map_or(target.flash_bytes, |_| board.flash_bytes()),
        ..*target
    })))
}

/// The end of the flash that a program may take on `board`, after `runtime`.
pub fn image_end(board: &Board, runtime: &RuntimeElf) -> Result<Addr, RuntimeElfError> {
    let (start, own_end) = (runtime.address(symbols::IMAGE)?, runtime.address(symbols::IMAGE_END)?);
    let end = board.image_end();
    // Where not even the runtime fits, the size of the whole firmware makes the better error.
    let is_lower = (start..own_end).contains(&end);
    Ok(if is_lower || board.flash_bytes() > board.chip().flash_bytes { end } else { own_end })
}

/// Replaces what the file puts in flash at `address`.
fn overwrite(file: &mut [u8], address: Addr, bytes: &[u8]) -> Result<(), RuntimeElfError> {
    let elf = ElfFile32::<LE>::parse(&*file)?;
    let offset = elf.elf_program_headers().iter().find_map(|segment| {
        let within = address.0.checked_sub(segment.p_paddr(LE) as usize)?;
        let is_loaded = within + bytes.len() <= segment.p_filesz(LE) as usize;
        (segment.p_type(LE) == elf::PT_LOAD && is_loaded)
            .then(|| segment.p_offset(LE) as usize + within)
    });
    write(file, offset.ok_or(RuntimeElfError::Misplaced(address.0))?, bytes)
}

fn set_symbol(file: &mut [u8], name: &str, value: Addr) -> Result<(), RuntimeElfError> {
    type Entry = elf::Sym32<LE>;
    let elf = ElfFile32::<LE>::parse(&*file)?;
    let table = elf.elf_section_table().section(elf.elf_symbol_table().section())?.sh_offset(LE);
    // The last of a name counts, as in `RuntimeElf`.
    let symbol = elf.symbols().filter(|symbol| symbol.name() == Ok(name)).last();
    let index = symbol.ok_or_else(|| RuntimeElfError::NoSymbol(name.to_owned()))?.index().0;
    let offset = table as usize + index * size_of::<Entry>() + offset_of!(Entry, st_value);
    write(file, offset, &(value.0 as u32).to_le_bytes())
}

fn write(file: &mut [u8], offset: usize, bytes: &[u8]) -> Result<(), RuntimeElfError> {
    let place = file.get_mut(offset..offset + bytes.len()).ok_or(RuntimeElfError::Truncated)?;
    place.copy_from_slice(bytes);
    Ok(())
}
