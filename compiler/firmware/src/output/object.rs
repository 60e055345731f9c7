//! A relocatable ELF file of the program alone, for a link that the user runs.
//!
//! Its one section must go at the address that it was compiled for. What it uses of the runtime it
//! reaches by relocations, so the runtime may move and grow.

use super::{EncodeError, elf as executable};
use crate::{Firmware, RuntimeElf};
use froth_runtime::foreign::abi::symbol;
use froth_runtime::value::Addr;
use frothc_targets::{Architecture, Target, symbols};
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

/// A part of a reference to the runtime, which the linker completes.
struct Field {
    r_type: u32,
    /// The bits to keep, and then those to set. On Arm they hold the addend.
    keep: u32,
    set: u32,
}

/// The consecutive fields of a call, and those of the address of a variable.
fn fields(target: &Target) -> Option<[&'static [Field]; 2]> {
    const fn kept(r_type: u32, keep: u32) -> Field {
        Field { r_type, keep, set: 0 }
    }
    const BL_ITSELF: Field = Field { r_type: elf::R_ARM_THM_PC22, keep: 0, set: 0xFFFE_F7FF };
    const MOV_OPCODE: u32 = 0x8F00_FBF0;
    Some(match target.architecture {
        Architecture::Thumb if !target.has_thumb2() => {
            const { [&[BL_ITSELF], &[kept(elf::R_ARM_ABS32, 0)]] }
        }
        Architecture::Thumb => {
            const LOW: Field = kept(elf::R_ARM_THM_MOVW_ABS_NC, MOV_OPCODE);
            const { [&[BL_ITSELF], &[LOW, kept(elf::R_ARM_THM_MOVT_ABS, MOV_OPCODE)]] }
        }
        Architecture::Rv32 => {
            const HIGH: Field = kept(elf::R_RISCV_HI20, 0xFFF);
            const LOW: Field = kept(elf::R_RISCV_LO12_I, 0xF_FFFF);
            const { [&[kept(elf::R_RISCV_CALL_PLT, !0)], &[HIGH, LOW]] }
        }
        Architecture::Avr(_) => return None,
    })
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
    let [call, address] =
        fields(firmware.target).ok_or(EncodeError::NoObject(firmware.target.name))?;
    let origin = firmware.program.address;
    let references = firmware.runtime_calls.iter().flat_map(|(at, name)| {
        let fields = if name == symbols::MACHINE { address } else { call };
        (at.since(origin)..).step_by(size_of::<u32>()).zip(fields).map(move |field| (field, name))
    });

    let mut object = Object::new(BinaryFormat::Elf, runtime.architecture(), Endianness::Little);
    object.flags = FileFlags::Elf { os_abi: elf::ELFOSABI_NONE, abi_version: 0, e_flags };
    let section =
        object.add_section(Vec::new(), executable::PROGRAM_SECTION.into(), SectionKind::Text);
    let mut bytes = firmware.program.bytes.clone();
    for ((offset, field), _) in references.clone() {
        let word = bytes[offset..].first_chunk_mut().expect("a reference lies in the program");
        *word = (u32::from_le_bytes(*word) & field.keep | field.set).to_le_bytes();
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
    for ((offset, &Field { r_type, .. }), name) in references {
        let import = || object.add_symbol(symbol(name.as_bytes(), SymbolSection::Undefined, 0));
        let symbol = *imported.entry(name).or_insert_with(import);
        let (offset, flags) = (offset as u64, RelocationFlags::Elf { r_type });
        object.add_relocation(section, Relocation { offset, symbol, addend: 0, flags })?;
    }
    Ok(object.write()?)
}
