//! The rule that no input may break: each reference leads to a live object of its own class.

use froth_runtime::board::Board;
use froth_runtime::object::{HEADER_CELLS, QuoteField, Token, payload_size};
use froth_runtime::value::{Addr, Class, Tag, Value};
use froth_runtime::vm::Vm;
use std::collections::HashSet;

pub fn check<B: Board>(vm: &Vm<B>) {
    let contracts = vm.slots().filter_map(|slot| vm.contract(slot));
    let mut pending: Vec<_> = (0..vm.depth()).map(|index| vm.stacked(index)).collect();
    assert!(!pending.iter().any(|value| value.is(Class::Unbound)), "an unbound value is stacked");
    pending.extend(vm.slots().map(|slot| vm.value(slot)));
    pending.extend(contracts.map(|contract| Value::object(Class::Contract, contract)));

    let mut seen = HashSet::new();
    while let Some(value) = pending.pop() {
        let (at, class) = (value.addr(), value.class());
        assert!(class != Class::Slot || value.bits < vm.slots().len(), "no such slot: {value:?}");
        if !class.is_object() || !seen.insert((at, class)) {
            continue;
        }
        let header = Tag(vm.board.load(at - HEADER_CELLS * Vm::<B>::CELL));
        assert!(header.is(class), "{value:x?} refers to a {:?}", header.class());
        let end = at + payload_size(Vm::<B>::WIDTH, class, vm.length(at)).unwrap();
        assert!(end <= vm.heap_top(), "{value:x?} has been freed");
        if class == Class::Quote {
            assert_eq!(vm.tokens(at).count(), vm.length(at), "{value:x?} has been overwritten");
            let signature = Addr(vm.quote_field(at, QuoteField::Signature)).non_null();
            pending.extend(vm.tokens(at).map(Token::as_value));
            pending.extend(signature.map(|text| Value::object(Class::String, text)));
        }
    }
}
