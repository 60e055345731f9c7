//! The one function through which native code calls a value that it knows nothing of.

use super::stacks::limit;
use crate::ir::{
    Binary, BlockId, Condition, ENTRY, Edge, End, Function, Link, Op, Operand, Operands, Place,
    Region, Routine,
};
use crate::summary::Context;
use froth_runtime::board::Access;
use froth_runtime::layout::Layout;
use froth_runtime::native::{Descriptor, ENTRANCES, Entrance, Register, Service, Which};
use froth_runtime::object::{QuoteField, Token, token_address};
use froth_runtime::patch::ASK_THE_PATCH;
use froth_runtime::slot::Field;
use froth_runtime::value::{Addr, Class, Tag, Width};

struct Dispatcher {
    function: Function,
    block: BlockId,
    /// Leaves the call to the runtime.
    slow: BlockId,
}

/// `(bits, tag)`: enters a quotation of the base layer on the stacks, and then whatever that wants
/// called in its place. Patches, contracts and typed code are for the runtime.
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
    let packed = this.function.new_block();
    this.branch(Condition::Equal, [unit, Operand::ZERO], Edge::to(packed));
    this.function.blocks[packed].cold = true;
    let compiled = std::mem::replace(&mut this.block, packed);
    this.push_literals(layout, quote, done);

    this.block = compiled;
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
    /// Runs a quotation of literals alone, such as `q.pack` makes. The stack grows only at its end,
    /// so the runtime can start afresh if there is a call among them, or no room.
    fn push_literals(&mut self, layout: Layout, quote: Operand, done: BlockId) {
        let width = layout.width;
        let link = Op::Linked(Link::Routine(Routine::Machine));
        let machine = self.function.compute(self.block, link, &[]);
        let register = |it: Register| Place::cell(Region::Registers, it.index() * layout.cell());
        let top = register(Register::Top(Which::Data));
        let first = [quote, self.function.compute(self.block, Op::Load(top), &[machine])];

        let [head, end] = [(); 2].map(|()| self.function.new_block());
        let [from, to] = [(); 2].map(|()| Operand::from(self.function.add_param(head)));
        self.block = self.jump(Edge { to: head, args: first[..].into() }, head);
        let offsets = [0, layout.cell()];
        let token = token_address(width, Addr::NULL, 0).0;
        let value =
            offsets.map(|offset| self.load(Place::cell(Region::Fixed, token + offset), from));
        let code = self.binary(Binary::And, value[1], Operand::Const(0xFF));
        let last = Operand::Const(Token::end(0).tag.0);
        self.branch(Condition::Equal, [code, last], Edge::to(end));
        self.require(Condition::Below, code, last);
        self.require(Condition::Below, to, limit(&layout, Which::Data));
        for (cell, offset) in value.into_iter().zip(offsets) {
            let store = Op::Store(Place::cell(Region::Machine, offset));
            self.function.append(self.block, store, &[cell, to], 0);
        }
        let next =
            [from, to].map(|at| self.binary(Binary::Add, at, Operand::Const(layout.value())));
        self.block = self.jump(Edge { to: head, args: next[..].into() }, end);

        for (place, cell) in [(top, to), (register(Register::Private), Operand::ZERO)] {
            self.function.append(end, Op::Store(place), &[cell, machine], 0);
        }
        self.jump(Edge::to(done), done);
    }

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
