//! The runtime that frothc ships with: the board, and no further primitives.
#![no_std]
#![no_main]

use froth_pico as _;

froth_runtime::primitives! {}
