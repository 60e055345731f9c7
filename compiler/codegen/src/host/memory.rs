//! Compiles into this process.

use super::{Destination, HostCode, isa};
use cranelift_jit::{JITBuilder, JITModule};
use frothc_host::native::{Code, Entry};
use std::io;

/// Machine code that can run for as long as this exists.
#[derive(Default)]
pub struct Loaded {
    module: Option<JITModule>,
    entries: Vec<Entry>,
}

impl HostCode {
    pub fn load(&self) -> io::Result<Loaded> {
        if self.units.is_empty() {
            return Ok(Loaded::default());
        }
        let names = cranelift_module::default_libcall_names();
        let mut module =
            JITModule::new(JITBuilder::with_isa(isa(Destination::ThisProcess)?, names));
        let entries = self.define(&mut module)?;
        module.finalize_definitions().map_err(io::Error::other)?;
        let entry = |id| {
            // SAFETY: the function was compiled with the signature of an `Entry`.
            unsafe { std::mem::transmute::<*const u8, Entry>(module.get_finalized_function(id)) }
        };
        Ok(Loaded { entries: entries.into_iter().map(entry).collect(), module: Some(module) })
    }
}

impl Loaded {
    pub fn code(&self) -> Code<'_> {
        // SAFETY: `lower` keeps to the rules, and the borrow keeps the code in memory.
        unsafe { Code::new(&self.entries) }
    }
}

impl Drop for Loaded {
    fn drop(&mut self) {
        if let Some(module) = self.module.take() {
            // SAFETY: the code can be reached only through a borrow of `self`.
            unsafe { module.free_memory() };
        }
    }
}
