//! A relocatable ELF file of the program alone, for a link that the user runs.
//!
//! Its one section must go at the address that it was compiled for. Its calls into the runtime are
//! relocations, so the runtime may move and grow.

use super::{EncodeError, elf as executable};
use crate::firmware::{Firmware, RuntimeElf};
use froth_runtime::foreign::abi::symbol;
use froth_runtime::value::Addr;
use frothc_targets::{Target, symbols};
use object::read::elf::{ElfFile32, FileHeader as _};
use object::write::{Object, Relocation, Symbol, SymbolSection};
use object::{
    BinaryFormat, Endianness, FileFlags, LittleEndian as LE, Object as _, RelocationFlags,
    SectionKind, SymbolFlags, SymbolKind, SymbolScope, elf,
};
use std::collections::BTreeMap;

const ALIGNMENT: u64 = 8;
/// The address that the section must have.
const ORIGIN: &str = "__froth_origin";
/// The object repeats each of these under this suffix, for the linker script to compare.
const SUMS: [&str; 4] = [symbol::CONVENTIONS, symbol::TARGET, symbol::LAYOUT, symbol::TABLE_SUM];
const EXPECTED: &str = "_expected";

/// A round address that leaves the target's runtime room to grow.
pub fn usual_origin(target: &Target) -> Option<Addr> {
    const ROOM: usize = 16 << 10;
    const ROUND: usize = 64 << 10;
    let end = RuntimeElf::parse(target.runtime).ok()?.end();
    Some(Addr((end.0 + ROOM).next_multiple_of(ROUND)))
}

/// The relocation of a call, and the call's bytes before it is applied.
fn unlinked_call(machine: u16) -> Option<(u32, &'static [u8])> {
    const BL_ITSELF: &[u8] = &[0xFF, 0xF7, 0xFE, 0xFF];
    match machine {
        elf::EM_ARM => Some((elf::R_ARM_THM_PC22, BL_ITSELF)),
        // The linker replaces the offset in `auipc` and `jalr`.
        elf::EM_RISCV => Some((elf::R_RISCV_CALL_PLT, &[])),
        _ => None,
    }
}

fn symbol(name: &[u8], section: SymbolSection, value: u64) -> Symbol {
    Symbol {
        name: name.into(),
        value,
        size: 0,
        kind: SymbolKind::Label,
        scope: SymbolScope::Dynamic,
        weak: false,
        section,
        flags: SymbolFlags::Elf { st_info: elf::STB_GLOBAL << 4, st_other: elf::STV_DEFAULT },
    }
}

pub fn encode(firmware: &Firmware) -> Result<Vec<u8>, EncodeError> {
    let runtime = ElfFile32::<LE>::parse(firmware.runtime.file())?;
    let (machine, e_flags) = (runtime.elf_header().e_machine(LE), runtime.elf_header().e_flags(LE));
    let (r_type, call) =
        unlinked_call(machine).ok_or(EncodeError::NoObject(firmware.target.name))?;
    let origin = firmware.program.address;

    let mut object = Object::new(BinaryFormat::Elf, runtime.architecture(), Endianness::Little);
    object.flags = FileFlags::Elf { os_abi: elf::ELFOSABI_NONE, abi_version: 0, e_flags };
    let section =
        object.add_section(Vec::new(), executable::PROGRAM_SECTION.into(), SectionKind::Text);
    let mut bytes = firmware.program.bytes.clone();
    for (at, _) in &firmware.runtime_calls {
        bytes[at.since(origin)..][..call.len()].copy_from_slice(call);
    }
    object.set_section_data(section, bytes, ALIGNMENT);

    // The words are local, so that one called `main` or `memcpy` does no harm.
    for word in executable::program_symbols(firmware, machine, 0) {
        let offset = word.value - origin.0 as u64;
        object.add_symbol(Symbol {
            size: word.size,
            scope: SymbolScope::Compilation,
            flags: SymbolFlags::Elf { st_info: word.info & 0xF, st_other: elf::STV_DEFAULT },
            ..symbol(&word.name, SymbolSection::Section(section), offset)
        });
    }
    object.add_symbol(symbol(symbols::IMAGE.as_bytes(), SymbolSection::Section(section), 0));
    object.add_symbol(symbol(ORIGIN.as_bytes(), SymbolSection::Absolute, origin.0 as u64));
    for name in SUMS {
        if let Ok(sum) = firmware.runtime.address(name) {
            let name = format!("{name}{EXPECTED}");
            object.add_symbol(symbol(name.as_bytes(), SymbolSection::Absolute, sum.0 as u64));
        }
    }

    let mut imported = BTreeMap::new();
    for (at, name) in &firmware.runtime_calls {
        let import = || object.add_symbol(symbol(name.as_bytes(), SymbolSection::Undefined, 0));
        let symbol = *imported.entry(name).or_insert_with(import);
        let (offset, flags) = (at.since(origin) as u64, RelocationFlags::Elf { r_type });
        object.add_relocation(section, Relocation { offset, symbol, addend: 0, flags })?;
    }
    Ok(object.write()?)
}
