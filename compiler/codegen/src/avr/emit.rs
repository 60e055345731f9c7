//! Turns operations on allocated cells into instructions on bytes: moves, memory and comparisons.
//!
//! Z is never allocated. It holds addresses, and the constants of registers that take none.

use super::effects;
use super::inst::{Alu, Flags, Immediate, Inst, Memory, Pair, Port, Reg, Test, Word, Y, Z, ZERO};
use super::select::{Address, Comparison, Space};
use crate::machine::Instruction;
use froth_runtime::board::Access;
use frothc_targets::chips::avr::Chip;

const LAST_DISPLACEMENT: u16 = 62;

/// A cell to be read. If it is below 256, its high byte is read from [`ZERO`].
#[derive(Clone, Copy)]
pub struct Cell {
    pub pair: Pair,
    pub low: Reg,
    pub high: Reg,
}

impl Cell {
    pub fn new(pair: Pair, is_narrow: bool) -> Self {
        Self { pair, low: pair.low(), high: if is_narrow { ZERO } else { pair.high() } }
    }

    pub fn is_narrow(self) -> bool {
        self.high == ZERO
    }
}

/// What Z holds: a pair, perhaps doubled, plus an offset.
#[derive(Clone, Copy)]
pub struct Pointer {
    base: Pair,
    doubled: bool,
    offset: u16,
}

pub struct Emitter<'a> {
    pub chip: &'a Chip,
    pub insts: Vec<Inst>,
    pub pointer: Option<Pointer>,
}

pub fn absolute(address: u16) -> Memory {
    Port::at(address).map_or(Memory::Absolute(address), Memory::Port)
}

fn words(insts: &[Inst]) -> usize {
    insts.iter().map(Inst::size).sum::<usize>() / 2
}

impl Emitter<'_> {
    pub fn push(&mut self, inst: Inst) {
        let written = effects::of(&inst).may_write;
        self.pointer
            .take_if(|pointer| written & (effects::pair(Z) | effects::pair(pointer.base)) != 0);
        self.insts.push(inst);
    }

    pub fn alu(&mut self, op: Alu, to: Reg, from: Reg) {
        self.push(Inst::Alu(op, to, from));
    }

    pub fn immediate(&mut self, op: Immediate, to: Reg, byte: u8) {
        self.push(Inst::Immediate(op, to, byte));
    }

    /// An operation with a constant byte: at once if the register takes one, or else through Z.
    pub fn with_byte(&mut self, immediate: Option<Immediate>, op: Alu, to: Reg, byte: u8) {
        match immediate.filter(|_| to.takes_immediates()) {
            Some(immediate) => self.immediate(immediate, to, byte),
            None if byte == 0 => self.alu(op, to, ZERO),
            None => {
                self.immediate(Immediate::Ldi, Z.high(), byte);
                self.alu(op, to, Z.high());
            }
        }
    }

    /// Runs `yes` if the flags say so, and `no` if not.
    pub fn choose(&mut self, flags: Flags, yes: Vec<Inst>, mut no: Vec<Inst>) {
        no.push(Inst::Rjmp(words(&yes) as i16));
        self.push(Inst::Together([vec![Inst::Branch(flags, words(&no) as i8)], no, yes].concat()));
    }

    pub fn copy(&mut self, to: Pair, from: Pair) {
        if to != from {
            self.push(Inst::Movw(to, from));
        }
    }

    pub fn constant(&mut self, to: Pair, bits: u16) {
        let [low, high] = bits.to_le_bytes();
        if !to.low().takes_immediates() && low != 0 && high != 0 {
            self.constant(Z, bits);
            return self.copy(to, Z);
        }
        self.with_byte(Some(Immediate::Ldi), Alu::Mov, to.low(), low);
        self.with_byte(Some(Immediate::Ldi), Alu::Mov, to.high(), high);
    }

    /// Unless the addend is below 64 or its low byte is zero, the zero flag then tests the sum.
    pub fn add_constant(&mut self, to: Pair, addend: u16) {
        let [low, high] = addend.wrapping_neg().to_le_bytes();
        match addend {
            0 => {}
            1..64 if to.0 >= 24 => self.push(Inst::Word(Word::Adiw, to, addend as u8)),
            0xFFC1.. if to.0 >= 24 => self.push(Inst::Word(Word::Sbiw, to, low)),
            1..256 if !to.low().takes_immediates() => {
                self.with_byte(None, Alu::Add, to.low(), addend as u8);
                self.alu(Alu::Adc, to.high(), ZERO);
            }
            _ if low == 0 => self.with_byte(Some(Immediate::Subi), Alu::Sub, to.high(), high),
            _ => {
                self.with_byte(Some(Immediate::Subi), Alu::Sub, to.low(), low);
                self.with_byte(Some(Immediate::Sbci), Alu::Sbc, to.high(), high);
            }
        }
    }

    /// Points Z at an address, or no more than `reach` below it, and gives the difference.
    fn point(&mut self, address: Address, base: Option<Pair>, reach: u16) -> u8 {
        let (doubled, offset, base) = match (address, base) {
            (Address::Relative { doubled, offset }, Some(base)) => (doubled, offset, base),
            (Address::Absolute(offset) | Address::Relative { offset, .. }, _) => {
                self.constant(Z, offset);
                return 0;
            }
        };
        let held = self.pointer.filter(|held| (held.base, held.doubled) == (base, doubled));
        let mut now = held.map_or(0, |held| held.offset);
        if held.is_none() {
            self.copy(Z, base);
            if doubled {
                self.double(Z);
            }
        }
        if offset.wrapping_sub(now) > reach {
            self.add_constant(Z, offset.wrapping_sub(now));
            now = offset;
        }
        self.pointer = Some(Pointer { base, doubled, offset: now });
        offset.wrapping_sub(now) as u8
    }

    /// The low byte and the high byte of a cell in the data space.
    fn locate(&mut self, address: Address, base: Option<Pair>) -> [Memory; 2] {
        let (pointer, by) = match (address, base) {
            (Address::Absolute(address), _) => {
                return [address, address.wrapping_add(1)].map(absolute);
            }
            (Address::Relative { doubled: false, offset: by @ ..=LAST_DISPLACEMENT }, Some(Y)) => {
                (Y, by as u8)
            }
            _ => (Z, self.point(address, base, LAST_DISPLACEMENT)),
        };
        [Memory::At(pointer, by), Memory::At(pointer, by + 1)]
    }

    pub fn load(
        &mut self,
        space: Space,
        access: Access,
        to: Pair,
        address: Address,
        base: Option<Pair>,
    ) {
        let from_ram = |[low, high]: [Memory; 2]| match access {
            Access::Byte => vec![Inst::Load(to.low(), low)],
            _ if matches!(low, Memory::At(base, _) if base == to) => {
                vec![
                    Inst::Load(Z.low(), low),
                    Inst::Load(to.high(), high),
                    Inst::Alu(Alu::Mov, to.low(), Z.low()),
                ]
            }
            _ => vec![Inst::Load(to.low(), low), Inst::Load(to.high(), high)],
        };
        let from_flash = match access {
            Access::Byte => vec![Inst::Lpm(to.low(), false)],
            _ => vec![Inst::Lpm(to.low(), true), Inst::Lpm(to.high(), false)],
        };
        match space {
            Space::Ram => {
                from_ram(self.locate(address, base)).into_iter().for_each(|inst| self.push(inst))
            }
            // Both bytes are read, needed or not.
            Space::Device => {
                let loads = from_ram(self.locate(address, base));
                self.push(Inst::Together(loads));
            }
            Space::Flash => {
                self.point(address, base, 0);
                from_flash.into_iter().for_each(|inst| self.push(inst));
            }
            Space::Either => {
                self.point(address, base, 0);
                self.immediate(Immediate::Cpi, Z.high(), (self.chip.layout.ram_end.0 >> 8) as u8);
                self.choose(Flags::Brcs, from_ram([0, 1].map(|by| Memory::At(Z, by))), from_flash);
            }
        }
        if access == Access::Byte {
            self.alu(Alu::Mov, to.high(), ZERO);
        }
    }

    /// The high byte goes first, as a 16-bit device register needs. No interrupt throws between
    /// two stores, so none tears a cell.
    pub fn store(
        &mut self,
        access: Access,
        value: Option<Cell>,
        address: Address,
        base: Option<Pair>,
    ) {
        let [low, high] = self.locate(address, base);
        if access != Access::Byte {
            self.push(Inst::Store(high, value.map_or(ZERO, |value| value.high)));
        }
        self.push(Inst::Store(low, value.map_or(ZERO, |value| value.low)));
    }

    pub fn compare(&mut self, comparison: Comparison, cells: &[Cell]) -> Test {
        let is_unsigned = |flags| !matches!(flags, Flags::Brlt | Flags::Brge);
        Test::Flags(match (comparison, cells) {
            (Comparison::Ready(test), _) => return test,
            (Comparison::Poll, _) => {
                self.push(Inst::Load(Reg(0), absolute(self.chip.layout.attention().0 as u16)));
                self.alu(Alu::And, Reg(0), Reg(0));
                Flags::Brne
            }
            (Comparison::Bit(bit, set), &[a]) => {
                return Test::Register(if bit < 8 { a.low } else { a.high }, bit % 8, set);
            }
            (Comparison::Constant(flags @ (Flags::Brlt | Flags::Brge), 0), &[a]) => {
                return Test::Register(a.high, 7, flags == Flags::Brlt);
            }
            (Comparison::Constant(flags, constant), &[a]) => {
                let [low, high] = constant.to_le_bytes();
                self.with_byte(Some(Immediate::Cpi), Alu::Cp, a.low, low);
                if !(a.is_narrow() && high == 0 && is_unsigned(flags)) {
                    self.with_byte(None, Alu::Cpc, a.high, high);
                }
                flags
            }
            (Comparison::Reversed(flags, constant), &[a]) => {
                let constant = if constant == 0 {
                    Cell { pair: Z, low: ZERO, high: ZERO }
                } else {
                    self.constant(Z, constant);
                    Cell::new(Z, constant < 256)
                };
                return self.compare(Comparison::Registers(flags), &[constant, a]);
            }
            (Comparison::Registers(flags), &[a, b]) => {
                self.alu(Alu::Cp, a.low, b.low);
                if !(a.is_narrow() && b.is_narrow() && is_unsigned(flags)) {
                    self.alu(Alu::Cpc, a.high, b.high);
                }
                flags
            }
            _ => unreachable!("{comparison:?} has other operands"),
        })
    }
}
