//! An ahead-of-time compiler from Froth to microcontroller firmware.

pub mod bench;
pub mod cli;
pub mod device;
pub mod diagnostic;
pub mod evaluate;
pub mod firmware;
pub mod host;
pub mod lexer;
mod link;
pub mod lint;
pub mod live;
pub mod native;
pub mod output;
mod pipeline;
pub mod program;
pub mod source;
mod standalone;

pub use pipeline::{Build, Options, compile, evaluate};
