//! An ELF file with all that frothc reads of a runtime, and no code to speak of.

use froth_runtime::foreign::{EntryType, Signature, abi};
use froth_runtime::value::Class;
use frothc_targets::RP2040;
use std::process::Command;

pub struct TinyRuntime {
    pub abi: u32,
    pub target: u32,
    pub layout: u32,
    pub table: Vec<(&'static str, Signature)>,
}

impl Default for TinyRuntime {
    fn default() -> Self {
        let taking = |role, outputs, classes: &[Class]| {
            classes.iter().copied().fold(Signature::new(role, outputs), Signature::taking)
        };
        Self {
            abi: abi::CONVENTIONS,
            target: abi::of_target(RP2040.name),
            layout: abi::of_layout(&RP2040.layout),
            table: vec![
                ("sum", taking(EntryType::Total, 1, &[Class::Buffer])),
                ("mix", taking(EntryType::Fallible, 2, &[Class::Number; 4])),
                ("poll", taking(EntryType::Reentrant, 0, &[])),
                ("on-poll", taking(EntryType::Hook, 0, &[Class::Number])),
            ],
        }
    }
}

impl TinyRuntime {
    pub fn link(&self) -> Vec<u8> {
        let Self { abi, target, layout, table } = self;
        let mut text = format!(
            ".thumb
            .irp name, froth_enter, froth_service, froth_attend, froth_divmod, entry
            .thumb_func
            \\name: bx lr
            .endr
            __froth_abi = {abi}; __froth_target = {target}; __froth_layout = {layout}
            __froth_image = 0x10001000; __froth_image_end = 0x10100000
            froth_primitives: .word entries, {}
            entries:\n",
            table.len()
        );
        for (name, signature) in table {
            let bytes = signature.to_bytes().map(|byte| byte.to_string()).join(", ");
            text += &format!(
                ".word 1f, entry; .byte {bytes}, 0
                .subsection 1; 1: .asciz {name:?}, \"entry\"; .subsection 0\n"
            );
        }
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("tiny.s"), text).unwrap();
        for command in [
            "arm-none-eabi-as tiny.s -o tiny.o",
            "arm-none-eabi-ld tiny.o -o tiny.elf --nmagic -Ttext=0x10000000 --entry=0x10000000",
        ] {
            let words: Vec<_> = command.split(' ').collect();
            let status = Command::new(words[0]).args(&words[1..]).current_dir(&folder).status();
            assert!(status.unwrap().success(), "{command}");
        }
        std::fs::read(folder.path().join("tiny.elf")).unwrap()
    }
}
