//! The RP2040's clocks, at the rates that the HAL would choose. It works them out at run time,
//! which takes 2 KB of flash.

use crate::pac::pll_sys::RegisterBlock as Pll;
use crate::{CRYSTAL_HZ, chip, peripherals};

/// PLL_SYS and PLL_USB, as bits of `RESETS`.
const PLLS: u32 = 1 << 12 | 1 << 13;
const USB_HZ: u32 = 48_000_000;
/// The crystal gets 64 ms to settle, in units of 256 of its cycles.
const CRYSTAL_DELAY: u16 = (CRYSTAL_HZ / 1000 * 64 / 256) as u16;

pub fn start() {
    let p = peripherals();
    let clocks = p.CLOCKS;
    // SAFETY: each value fits its field.
    unsafe {
        p.XOSC.startup().write(|w| w.delay().bits(CRYSTAL_DELAY));
        p.XOSC.ctrl().write(|w| w.freq_range()._1_15mhz().enable().enable());
        while p.XOSC.status().read().stable().bit_is_clear() {}
        let microsecond = (CRYSTAL_HZ / 1_000_000) as u16;
        p.WATCHDOG.tick().write(|w| w.cycles().bits(microsecond).enable().set_bit());
    }

    // A debugger's reset may have left the processor running from a PLL.
    clocks.clk_sys_ctrl().modify(|_, w| w.src().clk_ref());
    while clocks.clk_sys_selected().read().bits() != 1 << 0 {}
    clocks.clk_ref_ctrl().write(|w| w.src().xosc_clksrc());
    while clocks.clk_ref_selected().read().bits() != 1 << 2 {}

    crate::reset(PLLS);
    start_pll(&p.PLL_SYS, chip::CLOCK_HZ, [6, 2]);
    start_pll(&p.PLL_USB, USB_HZ, [5, 5]);

    clocks.clk_sys_ctrl().write(|w| w.auxsrc().clksrc_pll_sys());
    clocks.clk_sys_ctrl().modify(|_, w| w.src().clksrc_clk_sys_aux());
    while clocks.clk_sys_selected().read().bits() != 1 << 1 {}
    clocks.clk_peri_ctrl().write(|w| w.auxsrc().clk_sys().enable().set_bit());
    clocks.clk_usb_ctrl().write(|w| w.auxsrc().clksrc_pll_usb().enable().set_bit());
    clocks.clk_adc_ctrl().write(|w| w.auxsrc().clksrc_pll_usb().enable().set_bit());
}

#[inline(always)]
fn start_pll(pll: &Pll, hz: u32, [first, second]: [u8; 2]) {
    let feedback = hz * u32::from(first * second) / CRYSTAL_HZ;
    // SAFETY: each value fits its field.
    unsafe {
        pll.cs().write(|w| w.refdiv().bits(1));
        pll.fbdiv_int().write(|w| w.fbdiv_int().bits(feedback as u16));
        pll.pwr().modify(|_, w| w.pd().clear_bit().vcopd().clear_bit());
        while pll.cs().read().lock().bit_is_clear() {}
        pll.prim().write(|w| w.postdiv1().bits(first).postdiv2().bits(second));
        pll.pwr().modify(|_, w| w.postdivpd().clear_bit());
    }
}
