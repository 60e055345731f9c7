//! Chips, their prebuilt runtimes, and the boards that they are on.

/// The [`Standalone`] runtimes of a target.
macro_rules! standalone {
    ($name:literal) => {
        $crate::Standalone::Runtimes {
            interpreted: include_bytes!(concat!("../prebuilt/", $name, ".no-prompt.elf")),
            compiled: include_bytes!(concat!("../prebuilt/", $name, ".no-interpreter.elf")),
        }
    };
}

mod avr;
pub mod board;
pub mod chips;
pub mod symbols;

pub use avr::{ATMEGA328P, ATMEGA2560, ATTINY85};
pub use board::Board;

use chips::{rp2040, rp2350, rv32_virt};
use froth_runtime::board::Pin;
use froth_runtime::layout::Layout;
use froth_runtime::part::Parts;
use froth_runtime::value::Addr;

/// The instruction set that native code is compiled to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Architecture {
    /// ARMv6-M, which every Cortex-M runs, and more where the target [has Thumb-2](Target::has_thumb2).
    Thumb,
    /// RV32IMAC.
    Rv32,
    Avr(&'static chips::avr::Chip),
}

/// The number by which a UF2 boot loader knows that a file is meant for its chip.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Uf2Family(pub u32);

impl Uf2Family {
    const RP2040: Self = Self(0xE48B_FF56);
    const RP2350_ARM: Self = Self(0xE48B_FF59);
    const RP2350_RISCV: Self = Self(0xE48B_FF5A);
}

/// Registers with one bit for each pin, through which native code reaches GPIO without a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GpioRegisters {
    pub input: Addr,
    pub set: Addr,
    pub clear: Addr,
}

/// What firmware without a prompt is built on.
#[derive(Clone, Copy)]
pub enum Standalone {
    /// A runtime without the reader, and one without the interpreter as well.
    Runtimes { interpreted: &'static [u8], compiled: &'static [u8] },
    /// The chip has room for neither. Its one runtime is start-up code and pieces of assembly.
    Bare,
}

/// A chip that frothc builds firmware for, as it is on its usual board. A [`Board`] says how
/// another differs.
pub struct Target {
    /// What `--target` takes.
    pub name: &'static str,
    pub summary: &'static str,
    pub architecture: Architecture,
    pub layout: Layout,
    pub uf2_family: Option<Uf2Family>,
    pub flash_base: Addr,
    pub flash_bytes: usize,
    /// The value of `LED_BUILTIN`.
    pub led: Pin,
    pub pins: usize,
    pub clock_hz: u32,
    pub gpio: Option<GpioRegisters>,
    /// The linked runtime: an ELF file that defines the [`symbols`].
    pub runtime: &'static [u8],
    pub standalone: Standalone,
}

/// The Raspberry Pi Pico.
pub static RP2040: Target = Target {
    name: rp2040::NAME,
    summary: "Raspberry Pi Pico (RP2040, Cortex-M0+)",
    architecture: Architecture::Thumb,
    layout: rp2040::LAYOUT,
    uf2_family: Some(Uf2Family::RP2040),
    flash_base: rp2040::FLASH,
    flash_bytes: rp2040::FLASH_BYTES,
    led: Pin(25),
    pins: rp2040::PINS,
    clock_hz: rp2040::CLOCK_HZ,
    gpio: Some(GpioRegisters {
        input: rp2040::GPIO_IN,
        set: rp2040::GPIO_OUT_SET,
        clear: rp2040::GPIO_OUT_CLEAR,
    }),
    runtime: include_bytes!("../prebuilt/rp2040.elf"),
    standalone: standalone!("rp2040"),
};

/// The Raspberry Pi Pico 2, on its Arm cores.
pub static RP2350: Target = Target {
    name: rp2350::ARM_NAME,
    summary: "Raspberry Pi Pico 2 (RP2350, Cortex-M33)",
    architecture: Architecture::Thumb,
    layout: rp2350::LAYOUT,
    uf2_family: Some(Uf2Family::RP2350_ARM),
    flash_base: rp2350::FLASH,
    flash_bytes: rp2350::FLASH_BYTES,
    led: Pin(25),
    pins: rp2350::PINS,
    clock_hz: rp2350::CLOCK_HZ,
    gpio: Some(GpioRegisters {
        input: rp2350::GPIO_IN,
        set: rp2350::GPIO_OUT_SET,
        clear: rp2350::GPIO_OUT_CLEAR,
    }),
    runtime: include_bytes!("../prebuilt/rp2350.elf"),
    standalone: standalone!("rp2350"),
};

/// The Raspberry Pi Pico 2, on its RISC-V cores.
pub static RP2350_RISCV: Target = Target {
    name: rp2350::RISCV_NAME,
    summary: "Raspberry Pi Pico 2 (RP2350, Hazard3 RV32IMAC)",
    architecture: Architecture::Rv32,
    uf2_family: Some(Uf2Family::RP2350_RISCV),
    runtime: include_bytes!("../prebuilt/rp2350-riscv.elf"),
    standalone: standalone!("rp2350-riscv"),
    ..RP2350
};

/// QEMU's RISC-V `virt` machine.
pub static RV32_VIRT: Target = Target {
    name: rv32_virt::NAME,
    summary: "QEMU's virt machine (RV32IMAC)",
    architecture: Architecture::Rv32,
    layout: rv32_virt::LAYOUT,
    uf2_family: None,
    flash_base: rv32_virt::FLASH,
    flash_bytes: rv32_virt::FLASH_BYTES,
    led: Pin(25),
    pins: rv32_virt::PINS,
    clock_hz: rv32_virt::CLOCK_HZ,
    gpio: None,
    runtime: include_bytes!("../prebuilt/rv32-virt.elf"),
    standalone: standalone!("rv32-virt"),
};

static ALL: &[&Target] =
    &[&RP2040, &RP2350, &RP2350_RISCV, &RV32_VIRT, &ATMEGA2560, &ATMEGA328P, &ATTINY85];

impl Target {
    pub fn all() -> impl Iterator<Item = &'static Self> {
        ALL.iter().copied()
    }

    pub fn can_have_prompt(&self) -> bool {
        !matches!(self.standalone, Standalone::Bare)
    }

    /// Whether it has a Cortex-M33: ARMv8-M Mainline, with the DSP extension.
    pub fn has_thumb2(&self) -> bool {
        self.uf2_family == Some(Uf2Family::RP2350_ARM)
    }

    /// A register that counts the microseconds since boot.
    pub fn microseconds(&self) -> Option<Addr> {
        match self.uf2_family? {
            Uf2Family::RP2040 => Some(rp2040::TIMER_LOW),
            Uf2Family::RP2350_ARM | Uf2Family::RP2350_RISCV => Some(rp2350::TIMER_LOW),
            _ => None,
        }
    }

    /// What its runtime leaves out.
    pub fn omitted(&self) -> Parts {
        if let Architecture::Avr(chip) = self.architecture { chip.omitted } else { Parts::NONE }
    }

    pub fn by_name(name: &str) -> Option<&'static Self> {
        Self::all().find(|target| target.name == name)
    }
}

impl std::fmt::Debug for Target {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name)
    }
}
