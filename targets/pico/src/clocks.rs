//! The crystal, the PLLs and the microsecond tick, as the board's record has them.

use crate::hal::clocks::ClocksManager;
use crate::hal::fugit::HertzU32;
use crate::hal::pll::{PLLConfig, setup_pll_blocking};
use crate::hal::{Watchdog, xosc};
use crate::rp_board::Pll;
use crate::{peripherals, record};

/// Gives `None` if the record holds settings that the chip does not have.
pub fn start() -> Option<ClocksManager> {
    let (board, mut p) = (record::read(), peripherals());
    let crystal = HertzU32::Hz(board.crystal_hz);
    let delay = board.crystal_delay_multiplier;
    let oscillator = xosc::setup_xosc_blocking_custom_delay(p.XOSC, crystal, delay).ok()?;
    Watchdog::new(p.WATCHDOG).enable_tick_generation(crystal.to_MHz().try_into().ok()?);

    let mut clocks = ClocksManager::new(p.CLOCKS);
    let (system, usb) = (config(board.system_pll, crystal)?, config(board.usb_pll, crystal)?);
    let system = setup_pll_blocking(p.PLL_SYS, crystal, system, &mut clocks, &mut p.RESETS).ok()?;
    let usb = setup_pll_blocking(p.PLL_USB, crystal, usb, &mut clocks, &mut p.RESETS).ok()?;
    clocks.init_default(&oscillator, &system, &usb).ok()?;
    Some(clocks)
}

fn config(pll: Pll, crystal: HertzU32) -> Option<PLLConfig> {
    Some(PLLConfig {
        vco_freq: HertzU32::Hz(crystal.to_Hz().checked_div(pll.refdiv)?.checked_mul(pll.fbdiv)?),
        refdiv: pll.refdiv.try_into().ok()?,
        post_div1: pll.postdiv1.try_into().ok()?,
        post_div2: pll.postdiv2.try_into().ok()?,
    })
}
