//! The Froth language: reader, interpreter and console.
//!
//! This crate is the only definition of what a program means. It runs on the device, and inside
//! the compiler, which uses it to evaluate the top level of a file. It allocates nothing, and
//! reaches memory and hardware only through [`board::Board`].
#![no_std]
#![cfg_attr(target_arch = "avr", feature(asm_experimental_arch))]

#[macro_use]
pub mod rom;
#[macro_use]
mod prose;

pub mod arithmetic;
pub mod board;
pub mod boot_script;
mod compact;
pub mod console;
pub mod control;
pub mod duration;
pub mod effect;
pub mod error;
pub mod event;
pub mod fast;
pub mod foreign;
pub mod image;
mod inspect;
mod interpret;
pub mod layout;
mod leaf;
mod limit;
pub mod native;
pub mod object;
pub mod part;
pub mod patch;
#[doc(hidden)]
pub mod pieces;
pub mod primitive;
mod print;
pub mod reader;
mod region;
pub mod repl;
pub mod simulated;
pub mod slot;
pub mod snapshot;
mod stack;
mod startup;
pub mod stdlib;
mod strings;
pub mod value;
pub mod vm;
mod words;

/// Where these sources are, for a build script that compiles them again.
#[doc(hidden)]
pub const SOURCE_FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src");

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
