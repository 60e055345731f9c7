//! An ahead-of-time compiler from Froth to microcontroller firmware.

pub mod diagnostic;
pub mod firmware;
pub mod lexer;
pub mod lint;
pub mod native;
pub mod output;
pub mod program;
pub mod source;
