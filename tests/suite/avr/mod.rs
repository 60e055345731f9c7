//! The AVR boards, in avr8js.

mod arithmetic;
mod conformance;
mod peripherals;
mod pieces;
mod runtime;
mod timing;
mod tools;
