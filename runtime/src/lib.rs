//! The Froth language.
#![no_std]

pub mod board;
pub mod error;
pub mod layout;
pub mod value;
pub mod vm;
