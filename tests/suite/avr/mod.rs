//! The AVR boards, in avr8js.

mod conformance;
mod peripherals;
