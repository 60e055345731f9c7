//! Compiles into an object file, for the system's linker.

use super::{Destination, HostCode, isa};
use cranelift_module::{DataDescription, DataId, Linkage, Module};
use cranelift_object::{ObjectBuilder, ObjectModule};
use frothc_host::native::{EXECUTABLE_SYMBOL, Entry, Executable};
use std::io;
use std::mem::offset_of;

impl HostCode {
    /// An object file with the code, `base_layer`, and an [`Executable`] that points at both.
    pub fn object(&self, base_layer: &[u8]) -> io::Result<Vec<u8>> {
        let names = cranelift_module::default_libcall_names();
        let builder = ObjectBuilder::new(isa(Destination::ObjectFile)?, "froth", names);
        let mut module = ObjectModule::new(builder.map_err(io::Error::other)?);
        let entries = self.define(&mut module)?;

        let mut table = data(vec![0; entries.len() * size_of::<Entry>()]);
        for (index, &entry) in entries.iter().enumerate() {
            let entry = module.declare_func_in_data(entry, &mut table);
            table.write_function_addr((index * size_of::<Entry>()) as u32, entry);
        }
        let table = define(&mut module, "froth_entries", Linkage::Local, &table)?;
        let base =
            define(&mut module, "froth_base_layer", Linkage::Local, &data(base_layer.into()))?;

        let mut fields = vec![0; size_of::<Executable>()];
        for (offset, number) in [
            (offset_of!(Executable, base_layer_bytes), base_layer.len()),
            (offset_of!(Executable, entry_count), entries.len()),
        ] {
            fields[offset..][..size_of::<usize>()].copy_from_slice(&number.to_ne_bytes());
        }
        let mut executable = data(fields);
        for (offset, target) in
            [(offset_of!(Executable, base_layer), base), (offset_of!(Executable, entries), table)]
        {
            let target = module.declare_data_in_data(target, &mut executable);
            executable.write_data_addr(offset as u32, target, 0);
        }
        define(&mut module, EXECUTABLE_SYMBOL, Linkage::Export, &executable)?;
        module.finish().emit().map_err(io::Error::other)
    }
}

fn data(bytes: Vec<u8>) -> DataDescription {
    let mut data = DataDescription::new();
    data.define(bytes.into());
    data.set_align(align_of::<usize>() as u64);
    data
}

fn define(
    module: &mut ObjectModule,
    name: &str,
    linkage: Linkage,
    data: &DataDescription,
) -> io::Result<DataId> {
    let id = module.declare_data(name, linkage, false, false).map_err(io::Error::other)?;
    module.define_data(id, data).map_err(io::Error::other)?;
    Ok(id)
}
