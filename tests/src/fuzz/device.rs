//! The runtime, at both widths of a cell.

use super::board::{Step, StrictBoard};
use super::{heap, spell_out};
use crate::mock::Chip;
use froth_runtime::board::Input;
use froth_runtime::console::ascii::{CAN, ETX, STX};
use froth_runtime::console::link::LINK;
use froth_runtime::error::Error;
use froth_runtime::primitive::Primitive;
use froth_runtime::repl;
use froth_runtime::value::{Value, Width};
use froth_runtime::vm::Vm;
use frothc::host;
use frothc::source::Source;
use std::sync::LazyLock;

/// Something of each class for a snapshot to refer to.
const BASE: &str = r#"
'gain 3 def  'pin kind  'table 4 array def  'log 8 buffer def  'closure 2 buffer 1 q.pack def
: scale ( n -- m ) n gain * ;  : greeting "hello" [ 1 + ] ;
"#;
const BANK: usize = 2048;
const LINE_BYTES: usize = 2048;

/// Where the length and the CRC lie in a bank's header, and its end.
const LENGTH: usize = 6;
const CRC: usize = 10;
const BODY: usize = 14;

type Machine<const BITS: u32> = Vm<StrictBoard<BITS>>;

fn boot<const BITS: u32>(chip: Chip) -> Machine<BITS> {
    static BASE_LAYERS: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| {
        let options = host::Options { native: None, ..Default::default() };
        let build = |width| host::build_with_width(width, &Source::new("base", BASE), &options);
        [Width::Bits16, Width::Bits32].map(|width| build(width).unwrap().base_layer.bytes)
    });
    Vm::boot(StrictBoard::new(&BASE_LAYERS[usize::from(BITS == 32)], chip), host::IMAGE).unwrap()
}

fn give(bytes: &[u8]) -> impl Iterator<Item = Step> {
    bytes.iter().map(|&byte| Step::Give(if byte == CAN { Input::Lost } else { Input::Byte(byte) }))
}

/// Runs the machine from power-on to the end of its script.
fn converse<const BITS: u32>(mut vm: Machine<BITS>, script: impl Iterator<Item = Step>) -> Chip {
    vm.board.script.extend(script);
    repl::run(&mut vm, &mut [0; LINE_BYTES]);
    heap::check(&vm);
    vm.board.chip
}

/// The reader and the interpreter, a line at a time. What the lines leave must then be saved and
/// restored without complaint.
pub fn interpreter(data: &[u8]) {
    fn run<const BITS: u32>(text: &[u8]) {
        let mut vm = boot::<BITS>(Chip::flash(BANK));
        for line in text.split(|&byte| byte == b'\n') {
            vm.board.renew_patience();
            repl::answer(&mut vm, line);
            heap::check(&vm);
        }
        if save(&mut vm) {
            let mut restored = boot::<BITS>(vm.board.chip);
            let outcome = restored.guarded(Vm::restore_at_boot);
            assert!(matches!(outcome, Ok(()) | Err(Error::SNAP_OVERFLOW)), "restore: {outcome:?}");
            heap::check(&restored);
        }
    }
    let text = spell_out(data);
    run::<16>(&text);
    run::<32>(&text);
}

fn save<const BITS: u32>(vm: &mut Machine<BITS>) -> bool {
    vm.board.renew_patience();
    vm.guarded(|vm| vm.run(Primitive::Save.value())).is_ok()
}

/// Raw bytes at a terminal: editing keys, history, frames and lost input.
pub fn console(data: &[u8]) {
    let mut vm = boot::<16>(Chip::flash(BANK));
    vm.board.interactive = true;
    converse(vm, give(data));
}

/// A frame for each line. Each one must get one whole reply.
pub fn link(data: &[u8]) {
    let frame = |text: &[u8]| [&[STX], text, &[ETX]].concat();
    let mut text = spell_out(data);
    text.retain(|byte| ![STX, ETX, CAN].contains(byte));
    let mut script: Vec<_> = give(&frame(LINK.as_bytes())).collect();
    for (line, id) in text.split(|&byte| byte == b'\n').zip(807_060_504..) {
        // A frame may hold several lines.
        let lines = line.iter().map(|&byte| if byte == b'\t' { b'\n' } else { byte });
        script.extend(give(&frame(&format!("{id}:").bytes().chain(lines).collect::<Vec<_>>())));
        script.push(Step::AwaitReply(id));
    }
    let mut vm = boot::<32>(Chip::flash(BANK));
    vm.board.interactive = true;
    converse(vm, script.into_iter());
}

/// Storage as it is given, and then with the same body under a header that passes every check.
pub fn snapshot(data: &[u8]) {
    fn run<const BITS: u32>(bytes: &[u8]) {
        let mut chip = Chip::flash(BANK);
        chip.bytes.iter_mut().zip(bytes).for_each(|(stored, &byte)| *stored = byte);
        let mut vm = boot::<BITS>(chip);
        let restored = vm.guarded(Vm::restore_at_boot);
        heap::check(&vm);
        let changed: Vec<_> = vm.slots().filter(|&slot| vm.is_overlaid(slot)).collect();
        assert!(restored.is_ok() || changed.is_empty(), "half a snapshot is left");
        for slot in changed {
            // A word may wipe the others.
            if slot.index() >= vm.slots().len() {
                break;
            }
            for word in [Primitive::See, Primitive::SlotInfo, Primitive::Call] {
                vm.board.renew_patience();
                let _may_fail = vm.guarded(|vm| {
                    [1, 2].into_iter().try_for_each(|number| vm.push(Value::number(number)))?;
                    vm.push(Value::slot(slot)).and_then(|()| vm.run(word.value()))
                });
                vm.clear_stacks();
            }
        }
        save(&mut vm);
        heap::check(&vm);
    }
    fn sealed(empty: &[u8], body: &[u8]) -> Vec<u8> {
        let mut bank = empty.to_vec();
        bank[LENGTH..CRC].copy_from_slice(&(body.len() as u32).to_le_bytes());
        let crc = crc32fast::hash(&[body, &bank[..CRC]].concat());
        [&bank[..CRC], &crc.to_le_bytes(), body].concat()
    }
    static EMPTY: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| [saved::<16>(""), saved::<32>("")]);
    let body = data.get(BODY..).unwrap_or_default();
    run::<32>(data);
    run::<16>(&sealed(&EMPTY[0], body));
    run::<32>(&sealed(&EMPTY[1], body));
}

/// The snapshot of what `source` defines.
pub fn saved<const BITS: u32>(source: &str) -> Vec<u8> {
    let script = format!("{source}\nsave\n");
    let mut bytes = converse(boot::<BITS>(Chip::flash(BANK)), give(script.as_bytes())).bytes;
    let length = u16::from_le_bytes([bytes[LENGTH], bytes[LENGTH + 1]]);
    bytes.truncate(BODY + usize::from(length));
    bytes
}
