//! The Froth runtime for the Raspberry Pi Pico.
#![no_std]
#![no_main]

mod board;
#[allow(dead_code, reason = "some of it is for the compiler")]
#[path = "../../src/chips/rp2040.rs"]
mod chip;
mod console;
mod gpio;
mod link;
mod restart;
mod shared;
mod time;
mod uart;
mod usb;

use board::Pico;
use froth_runtime::vm::Vm;
use hal::{Clock, pac};
use rp2040_hal as hal;

const CRYSTAL_HZ: u32 = 12_000_000;
/// The longest expression that can be typed, and the history behind it.
const LINE_BYTES: usize = 17 << 10;

#[unsafe(link_section = ".boot2")]
#[unsafe(no_mangle)]
static BOOT2: [u8; 256] = rp2040_boot2::BOOT_LOADER_W25Q080;

#[cortex_m_rt::entry]
fn main() -> ! {
    static mut LINE: [u8; LINE_BYTES] = [0; LINE_BYTES];

    start_peripherals();
    let Some(mut vm) = Vm::boot(Pico, link::image()) else {
        b"No base layer: build firmware with frothc.\r\n".iter().copied().for_each(console::send);
        restart::into_boot_loader();
    };
    froth_arm::native::register(vm.native_code());
    loop {
        froth_runtime::repl::run(&mut vm, LINE);
    }
}

#[inline(never)]
fn start_peripherals() {
    // SAFETY: this runs once, before anything else uses a peripheral.
    let mut p = unsafe { pac::Peripherals::steal() };
    let mut watchdog = hal::Watchdog::new(p.WATCHDOG);
    let Ok(clocks) = hal::clocks::init_clocks_and_plls(
        CRYSTAL_HZ,
        p.XOSC,
        p.CLOCKS,
        p.PLL_SYS,
        p.PLL_USB,
        &mut p.RESETS,
        &mut watchdog,
    ) else {
        restart::into_boot_loader();
    };
    debug_assert_eq!(clocks.peripheral_clock.freq().to_Hz(), chip::CLOCK_HZ);

    let reset = p.RESETS.reset();
    reset.modify(|_, w| w.timer().set_bit().uart0().set_bit());
    reset.modify(|_, w| {
        w.timer().clear_bit().uart0().clear_bit().io_bank0().clear_bit().pads_bank0().clear_bit()
    });
    while {
        let done = p.RESETS.reset_done().read();
        !(done.timer().bit()
            && done.uart0().bit()
            && done.io_bank0().bit()
            && done.pads_bank0().bit())
    } {}

    time::start();
    uart::start();
    usb::start(hal::usb::UsbBus::new(
        p.USBCTRL_REGS,
        p.USBCTRL_DPRAM,
        clocks.usb_clock,
        true,
        &mut p.RESETS,
    ));
}

/// The peripherals, for modules that each keep to their own.
fn peripherals() -> pac::Peripherals {
    // SAFETY: registers that the program and a handler both write are atomic aliases, or are
    // written with interrupts off.
    unsafe { pac::Peripherals::steal() }
}

fn enable_interrupt(interrupt: pac::Interrupt) {
    // SAFETY: no critical section here relies on masking single interrupts.
    unsafe { pac::NVIC::unmask(interrupt) }
}
