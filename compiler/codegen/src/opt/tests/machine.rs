//! Runs the IR, and notes everything that anything outside it could see.

use crate::ir::{ENTRY, End, Function, Op, Operand, Place, Region, Request, Trap, Var};
use cranelift_entity::SecondaryMap;
use froth_runtime::arithmetic;
use froth_runtime::native::Service;
use froth_runtime::value::Width;
use std::hash::{DefaultHasher, Hash, Hasher};

pub const VARIABLES: [usize; 4] = [0x20, 0x40, 0x60, 0x80];
/// A variable that tells one safe point from the next.
pub const CLOCK: usize = 0xA0;
/// The address and the length of each buffer, and of each array.
pub const BUFFERS: [(usize, usize); 2] = [(0x100, 70), (0x200, 41)];
pub const ARRAYS: [(usize, usize); 2] = [(0x300, 40), (0x400, 16)];
const MEMORY: usize = 0x500;
const PATIENCE: usize = 200_000;

#[derive(Debug, PartialEq, Eq)]
pub enum Event {
    /// With its operands, and a hash of the memory.
    Effect(Op, Vec<usize>, u64),
    Return(Vec<usize>, u64),
    Throw(Trap, u64),
}

pub struct Machine {
    width: Width,
    memory: Vec<u8>,
    pub events: Vec<Event>,
    /// The clock at each safe point that was attended to.
    pub attended: Vec<usize>,
    /// The instructions and branches that were run.
    pub trace: Vec<Option<Op>>,
}

impl Machine {
    pub fn new(width: Width) -> Self {
        let memory = (0..MEMORY).map(|at| (at * 37 % 61) as u8).collect();
        let (events, attended, trace) = Default::default();
        let mut this = Self { width, memory, events, attended, trace };
        let lengths = BUFFERS.into_iter().chain(ARRAYS).map(|(at, it)| (at - width.bytes(), it));
        for (at, value) in lengths.chain(VARIABLES.into_iter().zip([0, 3, 9, 20])) {
            this.write(at, width.bytes(), value);
        }
        this.write(CLOCK, width.bytes(), 0);
        this
    }

    fn read(&self, at: usize, bytes: usize) -> usize {
        self.memory[at..at + bytes].iter().rfold(0, |sum, &byte| sum << 8 | usize::from(byte))
    }

    fn write(&mut self, at: usize, bytes: usize, value: usize) {
        self.memory[at..at + bytes].copy_from_slice(&value.to_le_bytes()[..bytes]);
    }

    fn digest(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.memory.hash(&mut hasher);
        hasher.finish()
    }

    fn address(&self, place: Place, base: usize) -> usize {
        let (at, bytes) = (self.width.wrap(base + place.offset), place.bytes(self.width));
        let arrays = ARRAYS.map(|(start, length)| (start, length * self.width.bytes()));
        let holds = |(start, size)| start <= at && at + bytes <= start + size;
        let is_inside = BUFFERS.into_iter().chain(arrays).any(holds);
        assert!(at % bytes == 0 && (is_inside || place.region != Region::Elements), "{at:#x}");
        at
    }

    /// `wants` says, from the clock, whether a poll finds something waiting. `None` if the
    /// function does not end.
    pub fn run(
        mut self,
        function: &Function,
        args: &[usize],
        mut wants: impl FnMut(usize) -> bool,
    ) -> Option<Self> {
        let mut values: SecondaryMap<Var, usize> = SecondaryMap::new();
        let (mut block, mut given) = (&function.blocks[ENTRY], args.to_vec());
        while self.trace.len() < PATIENCE {
            let get = |values: &SecondaryMap<Var, usize>, operands: &[Operand]| -> Vec<usize> {
                let value = |operand: &Operand| operand.var().map(|var| values[var]);
                operands.iter().filter_map(|it| value(it).or(it.constant())).collect()
            };
            block.params.iter().zip(given).for_each(|(&var, value)| values[var] = value);
            for inst in &block.insts {
                let results = self.step(inst.op, &get(&values, &inst.args), &mut wants);
                inst.results.iter().zip(results).for_each(|(&var, value)| values[var] = value);
            }
            self.trace.push(None);
            let own = get(&values, block.end.own_operands());
            let edge = match &block.end {
                End::Jump(edge) => edge,
                End::Branch(condition, _, edges) => {
                    let [a, b] = [own[0], own[1]].map(Operand::Const);
                    &edges[usize::from(!condition.decide(self.width, a, b)?)]
                }
                End::Trap(trap) => {
                    self.events.push(Event::Throw(*trap, self.digest()));
                    return Some(self);
                }
                _ => {
                    self.events.push(Event::Return(own, self.digest()));
                    return Some(self);
                }
            };
            (block, given) = (&function.blocks[edge.to], get(&values, &edge.args));
        }
        None
    }

    fn step(&mut self, op: Op, args: &[usize], wants: impl FnOnce(usize) -> bool) -> [usize; 2] {
        let (width, cell) = (self.width, self.width.bytes());
        self.trace.push(Some(op));
        let constants: Vec<_> = args.iter().copied().map(Operand::Const).collect();
        let result = match op {
            Op::Binary(_) | Op::Select(_) => op.fold(width, &constants).and_then(Operand::constant),
            Op::DivMod => return arithmetic::divide(width, args[0], args[1]).unwrap().into(),
            Op::Poll => Some(wants(self.read(CLOCK, cell)).into()),
            Op::Load(place) => Some(self.read(self.address(place, args[0]), place.bytes(width))),
            Op::Store(place) if place.region != Region::Device => {
                self.write(self.address(place, args[1]), place.bytes(width), args[0]);
                None
            }
            Op::Service(Request::Service(Service::Attend)) if self.read(CLOCK, cell) == 0 => {
                Some(0)
            }
            _ => {
                let digest = self.digest();
                self.events.push(Event::Effect(op, args.to_vec(), digest));
                if op == Op::Service(Request::Service(Service::Attend)) {
                    self.attended.push(self.read(CLOCK, cell));
                }
                if op.is_call() {
                    self.write(VARIABLES[digest as usize % 4], cell, (digest >> 8) as usize % 24);
                    self.write(ARRAYS[1].0, cell, digest as usize);
                }
                Some(usize::from((digest >> 16).is_multiple_of(5)))
            }
        };
        [result.unwrap_or(0); 2]
    }
}
