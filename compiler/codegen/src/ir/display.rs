//! The text form of a function.

use super::{Cfg, Edge, End, Function, Op, Operand, Request};
use std::fmt::{Display, Formatter, Result};

fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

impl Display for Operand {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match *self {
            Self::Var(var) => var.fmt(f),
            Self::Const(bits @ ..0x1_0000) => bits.fmt(f),
            Self::Const(bits) => write!(f, "{bits:#x}"),
        }
    }
}

impl Display for Op {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::Binary(op) => f.write_str(op.word().name()),
            Self::Select(condition) => write!(f, "select {condition:?}"),
            Self::DivMod => f.write_str("/mod"),
            Self::Copy => f.write_str("copy"),
            Self::Linked(link) => write!(f, "linked {link:?}"),
            Self::Load(at) => write!(f, "load {:?} {:?}+{:#x}", at.access, at.region, at.offset),
            Self::Store(at) => write!(f, "store {:?} {:?}+{:#x}", at.access, at.region, at.offset),
            Self::Call(callee) => write!(f, "call {callee}"),
            Self::Indirect => f.write_str("call"),
            Self::Poll => f.write_str("poll"),
            Self::Foreign(word) => write!(f, "foreign slot {}", word.0),
            Self::Guarded(callee) => write!(f, "guarded {callee}"),
            Self::Service(Request::Leaf(word)) => write!(f, "runtime {}", word.name()),
            Self::Service(Request::Service(service)) => write!(f, "runtime {service:?}"),
        }
    }
}

impl Display for Edge {
    fn fmt(&self, f: &mut Formatter) -> Result {
        write!(f, "{}({})", self.to, list(&self.args))
    }
}

impl Display for End {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::Jump(edge) => write!(f, "jump {edge}"),
            Self::Branch(condition, [a, b], [yes, no]) => {
                write!(f, "if {a} {condition:?} {b} then {yes} else {no}")
            }
            Self::Return(results) => write!(f, "return {}", list(results)),
            Self::TailCall(callee, args) => write!(f, "tail call {callee} {}", list(args)),
            Self::Trap(trap) => write!(f, "throw {}", trap.error.code()),
            Self::Unreachable => f.write_str("unreachable"),
        }
    }
}

impl Display for Function {
    fn fmt(&self, f: &mut Formatter) -> Result {
        for id in Cfg::new(self).order {
            let block = &self.blocks[id];
            writeln!(f, "{id}({}){}:", list(&block.params), if block.cold { " cold" } else { "" })?;
            for inst in &block.insts {
                let equals = if inst.results.is_empty() { "" } else { " = " };
                writeln!(f, "    {}{equals}{} {}", list(&inst.results), inst.op, list(&inst.args))?;
            }
            writeln!(f, "    {}", block.end)?;
        }
        Ok(())
    }
}
