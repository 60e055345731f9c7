//! An ELF executable: the runtime's sections and symbols, and one more section for the program.

use super::EncodeError;
use crate::{Firmware, RuntimeElf, SymbolKind};
use froth_runtime::value::Addr;
use object::read::elf::{ElfFile32, FileHeader as _, ProgramHeader as _, SectionHeader as _};
use object::write::elf::{FileHeader, ProgramHeader, SectionHeader, Sym, Writer};
use object::{Endianness, LittleEndian as LE, Object, ObjectSection, ObjectSymbol, elf};
use std::collections::{BTreeMap, HashMap};

pub const PROGRAM_SECTION: &[u8] = b".froth";
/// Sections are aligned to this in the file, and segments promise no more.
const ALIGN: usize = 4;

struct Section<'a> {
    name: &'a [u8],
    header: SectionHeader,
    load_address: u64,
    bytes: &'a [u8],
}

pub struct Symbol {
    pub name: Vec<u8>,
    /// A position in the list of sections. An absolute symbol has none.
    section: Option<usize>,
    pub info: u8,
    pub value: u64,
    pub size: u64,
}

pub fn encode(firmware: &Firmware) -> Result<Vec<u8>, EncodeError> {
    let runtime = ElfFile32::<LE>::parse(firmware.runtime.file())?;
    let header = runtime.elf_header();
    let (mut sections, mut symbols) = match header.e_type(LE) {
        elf::ET_REL => describe_pieces(&firmware.runtime),
        _ => copy_runtime(&runtime)?,
    };
    symbols.extend(program_symbols(firmware, header.e_machine(LE), sections.len()));
    symbols.sort_by_key(|symbol| !symbol.is_local());
    sections.extend([program_section(firmware), notes_section(firmware)]);

    let header = FileHeader {
        os_abi: header.e_ident.os_abi,
        abi_version: header.e_ident.abi_version,
        e_type: elf::ET_EXEC,
        e_machine: header.e_machine(LE),
        e_entry: header.e_entry(LE).into(),
        e_flags: header.e_flags(LE),
    };
    Ok(write(&header, &sections, &symbols)?)
}

fn copy_runtime<'a>(
    runtime: &ElfFile32<'a, LE>,
) -> object::Result<(Vec<Section<'a>>, Vec<Symbol>)> {
    let mut sections = Vec::new();
    let mut positions = HashMap::new();
    for section in runtime.sections() {
        let sh_type = match section.elf_section_header().sh_type(LE) {
            elf::SHT_NULL | elf::SHT_SYMTAB | elf::SHT_STRTAB => continue,
            elf::SHT_REL | elf::SHT_RELA => continue,
            // An unwind index would need its link to another section; nothing unwinds.
            elf::SHT_ARM_EXIDX => elf::SHT_PROGBITS,
            other => other,
        };
        let flags = section.elf_section_header().sh_flags(LE);
        let flags = flags & (elf::SHF_ALLOC | elf::SHF_WRITE | elf::SHF_EXECINSTR);
        positions.insert(section.index(), sections.len());
        sections.push(Section {
            name: section.name_bytes()?,
            header: section_header(sh_type, flags, section.address(), section.size()),
            load_address: load_address(runtime, section.address()),
            bytes: section.data()?,
        });
    }

    let mut symbols = Vec::new();
    for symbol in runtime.symbols().filter(|symbol| !symbol.is_undefined()) {
        symbols.push(Symbol {
            name: symbol.name_bytes()?.to_vec(),
            section: symbol.section_index().and_then(|index| positions.get(&index).copied()),
            info: symbol.elf_symbol().st_info,
            value: symbol.elf_symbol().st_value.get(LE).into(),
            size: symbol.size(),
        });
    }
    Ok((sections, symbols))
}

/// For a runtime that frothc has linked itself, which is one segment.
fn describe_pieces<'a>(runtime: &'a RuntimeElf) -> (Vec<Section<'a>>, Vec<Symbol>) {
    let (address, bytes) = (runtime.start().0 as u64, &runtime.segments()[0].bytes);
    let flags = elf::SHF_ALLOC | elf::SHF_EXECINSTR;
    let header = section_header(elf::SHT_PROGBITS, flags, address, bytes.len() as u64);
    let symbols = runtime.symbols().map(|symbol| {
        let kind = if symbol.kind == SymbolKind::Code { elf::STT_FUNC } else { elf::STT_OBJECT };
        Symbol {
            name: symbol.name.clone().into(),
            section: (symbol.size > 0 && symbol.address < runtime.end()).then_some(0),
            info: elf::STB_GLOBAL << 4 | kind,
            value: symbol.address.0 as u64,
            size: symbol.size as u64,
        }
    });
    (vec![Section { name: b".text", header, load_address: address, bytes }], symbols.collect())
}

/// Where in flash the bytes are that the program sees at `address`.
fn load_address(runtime: &ElfFile32<LE>, address: u64) -> u64 {
    let mut segments = runtime.elf_program_headers().iter();
    let loaded = segments.find_map(|segment| {
        let offset = address.checked_sub(segment.p_vaddr(LE).into())?;
        let inside = segment.p_type(LE) == elf::PT_LOAD && offset < segment.p_filesz(LE).into();
        inside.then(|| u64::from(segment.p_paddr(LE)) + offset)
    });
    loaded.unwrap_or(address)
}

fn section_header(sh_type: u32, flags: u32, sh_addr: u64, sh_size: u64) -> SectionHeader {
    SectionHeader {
        name: None,
        sh_type,
        sh_flags: flags.into(),
        sh_addr,
        sh_offset: 0,
        sh_size,
        sh_link: 0,
        sh_info: 0,
        sh_addralign: 1,
        sh_entsize: 0,
    }
}

fn program_section(firmware: &Firmware) -> Section<'_> {
    let (address, bytes) = (firmware.program.address.0 as u64, &firmware.program.bytes);
    let flags = elf::SHF_ALLOC | elf::SHF_EXECINSTR;
    let header = section_header(elf::SHT_PROGBITS, flags, address, bytes.len() as u64);
    Section { name: PROGRAM_SECTION, header, load_address: address, bytes }
}

fn notes_section(firmware: &Firmware) -> Section<'_> {
    let bytes = firmware.notes.as_bytes();
    let header = section_header(elf::SHT_PROGBITS, 0, 0, bytes.len() as u64);
    Section { name: super::NOTES_SECTION.as_bytes(), header, load_address: 0, bytes }
}

pub fn program_symbols(firmware: &Firmware, machine: u16, section: usize) -> Vec<Symbol> {
    let symbol = |name: &str, binding: u8, kind: u8, value: Addr, size: usize| Symbol {
        name: name.into(),
        section: Some(section),
        info: binding << 4 | kind,
        value: value.0 as u64,
        size: size as u64,
    };
    let thumb_bit = usize::from(machine == elf::EM_ARM);
    let mut symbols = Vec::new();
    for item in &firmware.symbols {
        let (kind, value) = match item.kind {
            SymbolKind::Code => (elf::STT_FUNC, item.address + thumb_bit),
            SymbolKind::Data => (elf::STT_OBJECT, item.address),
        };
        let name = table_name(&item.name, firmware);
        symbols.push(symbol(&name, elf::STB_GLOBAL, kind, value, item.size));
    }

    let code_marker = match machine {
        elf::EM_ARM => "$t",
        elf::EM_RISCV => "$x",
        _ => return symbols,
    };
    for (address, kind) in transitions(firmware) {
        let marker = if kind == SymbolKind::Code { code_marker } else { "$d" };
        symbols.push(symbol(marker, elf::STB_LOCAL, elf::STT_NOTYPE, address, 0));
    }
    symbols
}

/// A word's name, prefixed if tools would take it for a mapping symbol, a local label or a part
/// of the runtime.
fn table_name(name: &str, firmware: &Firmware) -> String {
    let name = frothc_syntax::diagnostic::printable(name);
    let taken =
        name.starts_with('$') || name.starts_with(".L") || firmware.runtime.symbol(&name).is_ok();
    if taken { format!("froth.{name}") } else { name }
}

/// Each address where the program turns from data to code or back.
fn transitions(firmware: &Firmware) -> BTreeMap<Addr, SymbolKind> {
    use SymbolKind::{Code, Data};
    let functions = || firmware.symbols.iter().filter(|item| item.kind == Code && item.size > 0);
    let pools = || firmware.literal_pools.iter().filter(|pool| !pool.is_empty());
    // At one address, a later entry overrides an earlier one.
    let mut changes = BTreeMap::from([(firmware.program.address, Data)]);
    changes.extend(pools().map(|pool| (pool.end, Code)));
    changes.extend(functions().map(|function| (function.range().end, Data)));
    changes.extend(functions().map(|function| (function.address, Code)));
    changes.extend(pools().map(|pool| (pool.start, Data)));
    changes.remove(&firmware.program.end());
    changes
}

impl Symbol {
    fn is_local(&self) -> bool {
        self.info >> 4 == elf::STB_LOCAL
    }
}

impl Section<'_> {
    fn has(&self, flag: u32) -> bool {
        self.header.sh_flags & u64::from(flag) != 0
    }

    /// The segment that loads this section from `offset` in the file, if it is loaded.
    fn segment(&self, offset: usize) -> Option<ProgramHeader> {
        let permit = |flag, permission| if self.has(flag) { permission } else { 0 };
        (self.has(elf::SHF_ALLOC) && self.header.sh_size > 0).then(|| ProgramHeader {
            p_type: elf::PT_LOAD,
            p_flags: elf::PF_R
                | permit(elf::SHF_WRITE, elf::PF_W)
                | permit(elf::SHF_EXECINSTR, elf::PF_X),
            p_offset: offset as u64,
            p_vaddr: self.header.sh_addr,
            p_paddr: self.load_address,
            p_filesz: self.bytes.len() as u64,
            p_memsz: self.header.sh_size,
            p_align: 1,
        })
    }
}

/// Lays the file out, then writes it in the same order. Local symbols must come first.
fn write(
    header: &FileHeader,
    sections: &[Section],
    symbols: &[Symbol],
) -> object::write::Result<Vec<u8>> {
    let mut file = Vec::new();
    let mut writer = Writer::new(Endianness::Little, false, &mut file);

    writer.reserve_file_header();
    writer.reserve_program_headers(sections.iter().filter_map(|s| s.segment(0)).count() as u32);
    let indices: Vec<_> = sections.iter().map(|_| writer.reserve_section_index()).collect();
    let names: Vec<_> = sections.iter().map(|s| writer.add_section_name(s.name)).collect();
    let offsets: Vec<_> = sections.iter().map(|s| writer.reserve(s.bytes.len(), ALIGN)).collect();
    writer.reserve_null_symbol_index();
    let entries: Vec<_> = (symbols.iter())
        .map(|symbol| {
            let section = symbol.section.map(|position| indices[position]);
            writer.reserve_symbol_index(section);
            Sym {
                name: (!symbol.name.is_empty()).then(|| writer.add_string(&symbol.name)),
                section,
                st_info: symbol.info,
                st_other: 0,
                st_shndx: elf::SHN_ABS,
                st_value: symbol.value,
                st_size: symbol.size,
            }
        })
        .collect();
    writer.reserve_symtab_section_index();
    writer.reserve_symtab();
    writer.reserve_strtab_section_index();
    writer.reserve_strtab();
    writer.reserve_shstrtab_section_index();
    writer.reserve_shstrtab();
    writer.reserve_section_headers();

    writer.write_file_header(header)?;
    writer.write_align_program_headers();
    let mut segments: Vec<_> =
        sections.iter().zip(&offsets).filter_map(|(s, &offset)| s.segment(offset)).collect();
    segments.sort_by_key(|segment| segment.p_vaddr);
    segments.iter().for_each(|segment| writer.write_program_header(segment));
    for (section, &offset) in sections.iter().zip(&offsets) {
        writer.pad_until(offset);
        writer.write(section.bytes);
    }
    writer.write_null_symbol();
    entries.iter().for_each(|entry| writer.write_symbol(entry));
    writer.write_strtab();
    writer.write_shstrtab();
    writer.write_null_section_header();
    for ((section, name), offset) in sections.iter().zip(names).zip(offsets) {
        let (name, sh_offset) = (Some(name), offset as u64);
        writer.write_section_header(&SectionHeader { name, sh_offset, ..section.header.clone() });
    }
    writer.write_symtab_section_header(1 + symbols.iter().filter(|s| s.is_local()).count() as u32);
    writer.write_strtab_section_header();
    writer.write_shstrtab_section_header();
    Ok(file)
}
