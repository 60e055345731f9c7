//! Prints a listing with each function and each table in a section of its own.

use crate::listing::Listing;
use crate::{jumps, place};
use std::fmt::{Error, Write};

/// The one section in which the runtime has all of its tables.
const TABLES: &str = ".progmem.data";

pub fn print(listing: Listing) -> Result<String, Error> {
    let mut text = String::new();
    let mut is_table = false;
    for line in listing.rest.lines() {
        if let Some(section) = line.strip_prefix(".section\t") {
            is_table = section.starts_with(TABLES);
        }
        if let Some(name) = line.strip_suffix(':').filter(|_| is_table) {
            writeln!(text, ".section\t{TABLES}.{name},\"a\",@progbits")?;
        }
        writeln!(text, "{line}")?;
    }
    for mut function in listing.functions {
        jumps::skip_directly(&mut function);
        jumps::jump_to_last_callees(&mut function);
        writeln!(text, "\t.section\t.text.{},\"ax\",@progbits", function.name)?;
        // Alone in its listing, it takes every other function to be far away.
        let mut alone = Listing { functions: vec![function], ..Listing::default() };
        place::chain_branches(&mut alone);
        text += &place::print_functions(&alone)?;
    }
    Ok(text)
}
