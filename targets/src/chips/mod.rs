//! The constants that a target's description and its firmware must agree on.

pub mod avr;
pub mod rp2040;
pub mod rp2350;
pub mod rp_board;
pub mod rv32_virt;
