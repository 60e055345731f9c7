//! The GPIO words on a constant pin, which need no call.

use super::emit::{Cell, Emitter, absolute};
use super::inst::{Alu, Flags, Immediate, Inst, Pair, Port, PortBit, RegisterBit, Unary, Z, ZERO};
use crate::ir::Operand::{self, Const};
use froth_runtime::primitive::Primitive;
use froth_runtime::value::Addr;
use frothc_targets::chips::avr::{self, Chip};

#[derive(Clone, Copy, Debug)]
pub enum PinOp {
    Read(avr::PortBit),
    /// With no level, it is the operand.
    Write(avr::PortBit, Option<bool>),
    MakeOutput(avr::PortBit),
    /// With a pull-up or without.
    MakeInput(avr::PortBit, bool),
}

/// The operation, and the level if that is not a constant.
pub fn direct(chip: &Chip, word: Primitive, args: &[Operand]) -> Option<(PinOp, Option<Operand>)> {
    let pin = *chip.pins.get(args.first()?.constant()?)?;
    Some(match (word, &args[1..]) {
        (Primitive::PinRead, _) => (PinOp::Read(pin), None),
        (Primitive::PinWrite, &[Const(level)]) => (PinOp::Write(pin, Some(level != 0)), None),
        (Primitive::PinWrite, &[level]) => (PinOp::Write(pin, None), Some(level)),
        (Primitive::PinMode, &[Const(1)]) => (PinOp::MakeOutput(pin), None),
        (Primitive::PinMode, &[Const(mode @ (0 | 2))]) => (PinOp::MakeInput(pin, mode == 2), None),
        _ => return None,
    })
}

fn change(register: Addr, mask: u8, on: bool) -> Inst {
    let memory = absolute(register.0 as u16);
    match Port::at(register.0 as u16).filter(|port| port.has_bits()) {
        Some(port) => {
            Inst::PortBit(if on { PortBit::Sbi } else { PortBit::Cbi }, port, mask.ilog2() as u8)
        }
        None => {
            let (op, byte) = if on { (Immediate::Ori, mask) } else { (Immediate::Andi, !mask) };
            Inst::Together(vec![
                Inst::Load(Z.low(), memory),
                Inst::Immediate(op, Z.low(), byte),
                Inst::Store(memory, Z.low()),
            ])
        }
    }
}

impl Emitter<'_> {
    pub fn pin(&mut self, op: PinOp, result: Pair, level: Option<Cell>) {
        match (op, level) {
            (PinOp::Read(pin), _) => {
                self.push(Inst::Load(Z.low(), absolute(pin.input().0 as u16)));
                self.constant(result, 0);
                let skip = Inst::RegisterBit(RegisterBit::Sbrc, Z.low(), pin.mask.ilog2() as u8);
                self.push(Inst::Together(vec![skip, Inst::Unary(Unary::Inc, result.low())]));
            }
            (PinOp::Write(pin, _), Some(level)) => {
                self.alu(Alu::Cp, level.low, ZERO);
                if !level.is_narrow() {
                    self.alu(Alu::Cpc, level.high, ZERO);
                }
                let [high, low] = [true, false].map(|on| vec![change(pin.output(), pin.mask, on)]);
                self.choose(Flags::Breq, low, high);
            }
            (PinOp::Write(pin, high), None) => {
                self.push(change(pin.output(), pin.mask, high == Some(true)))
            }
            (PinOp::MakeOutput(pin), _) => self.push(change(pin.direction(), pin.mask, true)),
            (PinOp::MakeInput(pin, pulls_up), _) => {
                self.push(change(pin.direction(), pin.mask, false));
                self.push(change(pin.output(), pin.mask, pulls_up));
            }
        }
    }
}
