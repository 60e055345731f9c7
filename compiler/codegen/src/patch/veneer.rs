//! Code in RAM is further from flash than a direct call reaches. It calls one of these instead.

use froth_runtime::value::Addr;
use frothc_firmware::Segment;
use frothc_targets::Architecture;

pub struct Veneers {
    architecture: Architecture,
    out: Segment,
}

impl Veneers {
    pub fn new(architecture: Architecture, address: Addr) -> Self {
        Self { architecture, out: Segment { address, bytes: Vec::new() } }
    }

    /// RV32 code always calls the runtime in the long way.
    pub fn reach_routine(&mut self, routine: Addr) -> Addr {
        match self.architecture {
            Architecture::Thumb => self.reach(routine, usize::MAX),
            _ => routine,
        }
    }

    pub fn reach(&mut self, function: Addr, arguments: usize) -> Addr {
        let (start, target) = (self.out.end(), function.0 as u32);
        match self.architecture {
            Architecture::Thumb => {
                let code: &[u16] = match arguments {
                    // ldr r3, =target; bx r3
                    ..4 => &[0x4B00, 0x4718],
                    // push {r0, r1}; ldr r0, =target; str r0, [sp, #4]; pop {r0, pc}
                    _ => &[0xB403, 0x4801, 0x9001, 0xBD01],
                };
                self.out.bytes.extend(code.iter().flat_map(|half| half.to_le_bytes()));
                self.out.bytes.extend((target | 1).to_le_bytes());
            }
            _ => {
                // lui t1, %hi(target); jr %lo(target)(t1)
                let code = [target.wrapping_add(0x800) & !0xFFF | 0x337, target << 20 | 0x3_0067];
                self.out.bytes.extend(code.iter().flat_map(|word| word.to_le_bytes()));
            }
        }
        start
    }

    /// A short routine that can run anywhere is cheaper to copy than to reach.
    pub fn copy(&mut self, routine: &Segment) -> Addr {
        self.out.bytes.resize(self.out.bytes.len() + routine.address.0 % 4, 0);
        let start = self.out.end();
        self.out.bytes.extend(&routine.bytes);
        self.align(4);
        start
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.align(8);
        self.out.bytes
    }

    fn align(&mut self, bytes: usize) {
        self.out.bytes.resize(self.out.bytes.len().next_multiple_of(bytes), 0);
    }
}
