//! The error for a program that is too large, which names what takes the room.

use froth_runtime::object::Token;
use froth_runtime::slot::{BASE_RECORD_CELLS, Flags};
use froth_runtime::value::{Class, Value};
use frothc_codegen::NativeCode;
use frothc_evaluate::program::{Contents, Program, lives_in_ram};
use frothc_firmware::Usage;
use frothc_syntax::diagnostic::Diagnostic;
use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

const ITEMS_NAMED: usize = 5;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Space {
    Flash,
    Ram,
}

pub fn check(
    space: Space,
    usage: Usage,
    target: &str,
    program: &Program,
    native: &NativeCode,
) -> Result<(), Diagnostic> {
    let Usage { used, capacity } = usage;
    if used <= capacity {
        return Ok(());
    }
    let memory = if space == Space::Flash { "flash" } else { "RAM" };
    let mut items: Vec<_> = sizes_by_owner(space, program, native).into_iter().collect();
    items.extend(cost_of_slots(space, program, native));
    items.sort_by_key(|&(_, bytes)| Reverse(bytes));
    let largest =
        items.iter().take(ITEMS_NAMED).map(|(name, bytes)| format!("{name} ({bytes} bytes)"));
    let mut error = Diagnostic::error(format!(
        "the program does not fit in the {memory} of {target}: it needs {used} bytes of {capacity}"
    ));
    if !items.is_empty() {
        let mut help = format!("the largest items are {}", largest.collect::<Vec<_>>().join(", "));
        if space == Space::Flash && !native.bytes.is_empty() {
            help += "; `--opt size` may make their native code smaller";
        }
        error.help = Some(help);
    }
    Err(error)
}

/// What the program's names take, which adds up although no one of them is large.
fn cost_of_slots(space: Space, program: &Program, native: &NativeCode) -> Vec<(String, usize)> {
    let layout = program.layout;
    let own = || program.slots.iter().filter(|slot| !slot.flags.intersects(Flags::BUILTIN));
    let names = format!("its {} names", own().count());
    let variables = native.assumptions.iter().filter(|&(&slot, assumed)| {
        assumed.intersects(Flags::VARIABLE) && !program.slot(slot).flags.intersects(Flags::BUILTIN)
    });
    let costs = match (space, variables.count()) {
        (Space::Flash, _) if !program.has_machine() => vec![],
        (Space::Flash, _) => {
            let record = 1 + BASE_RECORD_CELLS * layout.cell();
            vec![(names, own().map(|slot| record + slot.name.len()).sum())]
        }
        (Space::Ram, variables) => vec![
            (format!("its {variables} variables"), variables * program.variable_bytes()),
            (names, layout.directory_bytes(own().count()) - layout.directory_bytes(0)),
        ],
    };
    costs.into_iter().filter(|&(_, bytes)| bytes > 0).collect()
}

/// Each object counts for the first word that can reach it.
fn sizes_by_owner(space: Space, program: &Program, native: &NativeCode) -> BTreeMap<String, usize> {
    let owner = |builtin, name: &str| match builtin {
        true => "the standard library".to_owned(),
        false => format!("`{name}`"),
    };
    let words = (program.slots.iter())
        .map(|slot| (owner(slot.flags.intersects(Flags::BUILTIN), &slot.name), slot.value));
    let boot_script = (program.boot_script.iter())
        .map(|&quote| ("the boot script".to_owned(), Value::object(Class::Quote, quote)));
    let mut code = BTreeMap::<_, usize>::new();
    for unit in &native.units {
        *code.entry(unit.quote).or_default() += unit.code_bytes + unit.table_bytes;
    }

    let (mut sizes, mut seen) = (BTreeMap::new(), HashSet::new());
    for (owner, value) in words.chain(boot_script) {
        let (mut pending, mut bytes) = (vec![value], 0);
        while let Some(value) = pending.pop() {
            let is_new = value.class().is_object() && seen.insert(value.addr());
            let Some(contents) = program.contents(value.addr()).filter(|_| is_new) else {
                continue;
            };
            if let Contents::Quote(quote) = contents {
                pending.extend(quote.tokens.iter().copied().map(Token::as_value));
            }
            bytes += match (space, lives_in_ram(contents.class())) {
                (Space::Ram, true) => contents.size(program.layout.width),
                (Space::Ram, false) => 0,
                (Space::Flash, true) => super::initial_bytes(program, value.addr()).len(),
                (Space::Flash, false) => {
                    contents.size(program.layout.width) + code.get(&value.addr()).unwrap_or(&0)
                }
            };
        }
        if bytes > 0 {
            *sizes.entry(owner).or_default() += bytes;
        }
    }
    sizes
}
