//! An ahead-of-time compiler from Froth to microcontroller firmware.
//!
//! [`compile`] turns a [`Source`] into a [`Build`], whose [`Firmware`] can be written in any
//! [`Format`]:
//!
//! ```
//! use frothc::{Format, Options, Source, Target};
//!
//! let source = Source::new("lamp.froth", "LED_BUILTIN 1 gpio.mode  LED_BUILTIN 1 gpio.write");
//! let options = Options::new(Target::by_name("rp2040").unwrap());
//! let build = frothc::compile(&source, &options).unwrap();
//! let uf2 = Format::Uf2.encode(&build.firmware)?;
//! assert!(uf2.starts_with(b"UF2\n"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`Source::load`] reads a file and all that it imports. What is wrong with a program comes back
//! as [`Diagnostic`]s, and [`evaluate()`] finds those without making any code:
//!
//! ```
//! use frothc::{Options, Source, Style, Target};
//!
//! let source = Source::new("typo.froth", "1 2 swop");
//! let options = Options::new(Target::by_name("atmega328p").unwrap());
//! let diagnostics = frothc::evaluate(&source, &options).unwrap_err();
//! assert!(diagnostics[0].is_error());
//! assert!(diagnostics[0].render(&source, Style::Plain).contains("typo.froth:1:5"));
//! ```
//!
//! [`emulate`] boots firmware in its chip's emulator, and a [`Dialogue`] types at its prompt:
//!
//! ```
//! use frothc::{Dialogue, Options, Source, Target};
//! use std::time::Duration;
//!
//! let source = Source::new("square.froth", ": square ( n -- n ) dup * ;");
//! let build = frothc::compile(&source, &Options::new(Target::by_name("rp2040").unwrap())).unwrap();
//! let mut pico = Dialogue::new(frothc::emulate(&build.firmware)?);
//! let patience = Duration::from_secs(10);
//! pico.wait(patience, &mut std::io::sink())?;
//! assert_eq!(pico.ask("12 square", patience)?.unwrap().trim(), "[144]");
//! # Ok::<(), std::io::Error>(())
//! ```

#[doc(inline)]
pub use frothc_codegen::{Goal, Settings};
#[doc(inline)]
pub use frothc_device::{Activity, Device, Dialogue, Port, Route, Status, emulate, flash};
#[doc(inline)]
pub use frothc_firmware::output::{EncodeError, Format, write_atomically};
#[doc(inline)]
pub use frothc_firmware::{Firmware, Segment, Usage};
#[doc(inline)]
pub use frothc_link::{Build, Options, compile, compile_for, evaluate, evaluate_for};
#[doc(inline)]
pub use frothc_syntax::diagnostic::{Diagnostic, Label, Severity, Style};
#[doc(inline)]
pub use frothc_syntax::source::{Position, Source};
#[doc(inline)]
pub use frothc_targets::{Board, Target};

// The internals, at the paths that they were released under.
#[doc(hidden)]
pub mod bench;
#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod host;
#[doc(hidden)]
pub use {
    frothc_codegen as native, frothc_device as device,
    frothc_evaluate::{evaluator as evaluate, lint, program},
    frothc_firmware::{self as firmware, output},
    frothc_live as live,
    frothc_syntax::{diagnostic, lexer, source},
};
