//! The one function through which native code calls a value that it knows nothing of.

use crate::native::ir::{
    Binary, BlockId, Condition, ENTRY, Edge, End, Function, Op, Operand, Operands, Place, Region,
};
use crate::native::summary::Context;
use froth_runtime::board::Access;
use froth_runtime::native::{Descriptor, ENTRANCES, Entrance, Service};
use froth_runtime::object::QuoteField;
use froth_runtime::patch::ASK_THE_PATCH;
use froth_runtime::slot::Field;
use froth_runtime::value::{Class, Tag, Width};

struct Dispatcher {
    function: Function,
    block: BlockId,
    /// Leaves the call to the runtime.
    slow: BlockId,
}

/// `(bits, tag)`: enters a quotation of the base layer on the stacks, and then whatever that wants
/// called in its place. Patches, contracts and all else are for the runtime.
pub fn dispatcher(cx: &Context) -> Function {
    let layout = cx.program.layout;
    let mut function = Function::new(layout.width);
    let [head, quotation, slow, done] = [(); 4].map(|()| function.new_block());
    let mut params = |block| [(); 2].map(|()| Operand::from(function.add_param(block)));
    let (first, callee @ [bits, tag]) = (params(ENTRY), params(head));
    let quote = Operand::from(function.add_param(quotation));
    function.blocks[ENTRY].end = End::Jump(Edge { to: head, args: first[..].into() });
    function.append(slow, Op::Service(Service::Invoke.into()), &callee, 0);
    for block in [slow, done] {
        function.blocks[block].end = End::Return(Operands::new());
    }
    let mut this = Dispatcher { function, block: head, slow };
    let (cell, tag_of) = (layout.cell(), |class| Operand::Const(Tag::of(class).0));

    let enter = |quote| Edge { to: quotation, args: [quote][..].into() };
    this.branch(Condition::Equal, [tag, tag_of(Class::Quote)], enter(bits));
    this.block = if layout.width == Width::Bits32 {
        this.require(Condition::Equal, tag, tag_of(Class::Slot));
        let offset = this.binary(Binary::Multiply, bits, Operand::Const(cell));
        let record = this.load(Place::cell(Region::Slots, layout.stacks_end().0), offset);
        let [bits, tag, contract] = [Field::Bits, Field::Tag, Field::Contract]
            .map(|field| this.load(Place::cell(Region::Slots, field as usize * cell), record));
        this.require(Condition::Equal, tag, tag_of(Class::Quote));
        this.require(Condition::Equal, contract, Operand::ZERO);
        this.jump(enter(bits), quotation)
    } else {
        this.jump(Edge::to(slow), quotation)
    };

    let unit = this.load(Place::cell(Region::Fixed, QuoteField::Unit as usize * cell), quote);
    this.require(Condition::Above, unit, Operand::Const(ASK_THE_PATCH));
    let offset = ENTRANCES * cell + 2 * Descriptor::Id as usize;
    let id = this.load(Place { region: Region::Fixed, access: Access::Half, offset }, unit);
    let flag = this
        .load(Place { region: Region::Machine, access: Access::Byte, offset: cx.unit_flags.0 }, id);
    this.require(Condition::Equal, flag, Operand::ZERO);
    let code = this.load(Place::cell(Region::Fixed, Entrance::Stacks as usize * cell), unit);
    this.require(Condition::NotEqual, code, Operand::ZERO);
    let next: Operands = this
        .function
        .append(this.block, Op::Indirect, &[code], 2)
        .iter()
        .map(|&var| var.into())
        .collect();
    let test = [next[1], tag_of(Class::Number)];
    this.function.blocks[this.block].end =
        End::Branch(Condition::Equal, test, [Edge::to(done), Edge { to: head, args: next }]);
    this.function
}

impl Dispatcher {
    fn load(&mut self, place: Place, address: Operand) -> Operand {
        let address = self.binary(Binary::Add, address, Operand::Const(place.offset));
        self.function.compute(self.block, Op::Load(Place { offset: 0, ..place }), &[address])
    }

    fn binary(&mut self, op: Binary, a: Operand, b: Operand) -> Operand {
        self.function.compute(self.block, Op::Binary(op), &[a, b])
    }

    fn branch(&mut self, when: Condition, operands: [Operand; 2], taken: Edge) {
        let onward = self.function.new_block();
        self.function.blocks[self.block].end =
            End::Branch(when, operands, [taken, Edge::to(onward)]);
        self.block = onward;
    }

    fn require(&mut self, condition: Condition, a: Operand, b: Operand) {
        self.branch(condition.negated(), [a, b], Edge::to(self.slow));
    }

    /// Gives `next`.
    fn jump(&mut self, edge: Edge, next: BlockId) -> BlockId {
        self.function.blocks[self.block].end = End::Jump(edge);
        next
    }
}
