//! An ahead-of-time compiler from Froth to microcontroller firmware.

pub mod bench;
pub mod cli;
pub mod host;

pub use frothc_codegen as native;
pub use frothc_device as device;
pub use frothc_evaluate::{evaluator as evaluate, lint, program};
pub use frothc_firmware as firmware;
pub use frothc_firmware::output;
pub use frothc_link::{Build, Options, compile, compile_for, evaluate, evaluate_for};
pub use frothc_live as live;
pub use frothc_syntax::{diagnostic, lexer, source};
