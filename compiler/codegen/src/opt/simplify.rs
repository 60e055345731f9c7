//! Applies the algebraic [`rules`](super::rules), and computes each value only once.

use super::cleanup::Aliases;
use crate::ir::{Binary, BlockId, Cfg, End, Function, Op, Operand, Operands, Place, Region, Var};
use cranelift_entity::SecondaryMap;
use froth_runtime::board::Access;
use froth_runtime::object::token_address;
use froth_runtime::value::{Addr, Width};
use frothc_evaluate::program::{Contents, Program};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// The blocks in which an instruction has been computed, and its results there.
type Places = SmallVec<[(BlockId, Operands); 1]>;

/// Only the latest of them are tried, which keeps a search quick.
const MAX_PLACES: usize = 16;

pub struct Simplifier<'a> {
    function: &'a mut Function,
    /// Where to look up the lengths of objects, and what strings and tables hold.
    program: Option<&'a Program>,
    cfg: &'a Cfg,
    pub width: Width,
    block: BlockId,
    definitions: SecondaryMap<Var, Option<(Op, Operands)>>,
    computed: FxHashMap<(Op, Operands), Places>,
}

pub fn simplify(function: &mut Function, program: Option<&Program>) {
    let cfg = Cfg::new(function);
    let mut this = Simplifier {
        width: function.width,
        function,
        program,
        cfg: &cfg,
        block: cfg.order[0],
        definitions: SecondaryMap::new(),
        computed: FxHashMap::default(),
    };
    let mut aliases = Aliases::default();
    for &block in &cfg.order {
        this.block = block;
        for mut inst in std::mem::take(&mut this.function.blocks[block].insts) {
            inst.args.iter_mut().for_each(|arg| *arg = aliases.resolve(*arg));
            match this.rewrite(inst.op, &inst.args) {
                Some(results) => {
                    inst.results.iter().zip(results).for_each(|(&var, new)| aliases.set(var, new))
                }
                None => this.function.blocks[block].insts.push(inst),
            }
        }
        let mut end = std::mem::take(&mut this.function.blocks[block].end);
        end.operands_mut().for_each(|operand| *operand = aliases.resolve(*operand));
        if let End::Branch(condition, [a, b], _) = &mut end {
            (*condition, *a, *b) = this.test(*condition, *a, *b);
        }
        this.function.blocks[block].end = end;
    }
}

/// The byte of a string, or the bits of a token, that a load from a constant address finds.
fn fixed_at(program: &Program, place: Place, address: usize) -> Option<usize> {
    let width = program.layout.width;
    let at = Addr(width.wrap(address.wrapping_add(place.offset)));
    let (&start, object) = program.objects.range(..=at).next_back()?;
    match (&object.contents, place.access) {
        (Contents::String(bytes), Access::Byte) => bytes.get(at.0 - start.0).map(|&it| it.into()),
        (Contents::Quote(quote), Access::Cell) => {
            let offset = at.0.checked_sub(token_address(width, start, 0).0)?;
            let token = quote.tokens.get(offset / program.layout.value())?;
            offset.is_multiple_of(program.layout.value()).then(|| token.as_value().bits)
        }
        _ => None,
    }
}

impl Simplifier<'_> {
    /// What replaces the results of an instruction, unless it has to stay as it is.
    fn rewrite(&mut self, op: Op, args: &[Operand]) -> Option<Operands> {
        let result = match (op, args) {
            (Op::Binary(op), &[a, b]) => self.binary(op, a, b),
            (Op::Select(condition), &[a, b, x, y]) => self.select((condition, a, b), x, y),
            (Op::DivMod, &[a, b]) => {
                return self.divide(a, b).or_else(|| Some(self.share(op, args, 2)));
            }
            (Op::Load(place), &[object]) if place.region == Region::Length => {
                let known = object.constant().and_then(|at| self.program?.contents(Addr(at)));
                known.map_or_else(|| self.value(op, args), |object| Operand::Const(object.length()))
            }
            (Op::Load(place), &[address]) if place.region == Region::Fixed => {
                let known = address.constant().and_then(|at| fixed_at(self.program?, place, at));
                known.map_or_else(|| self.value(op, args), Operand::Const)
            }
            _ => return None,
        };
        Some([result][..].into())
    }

    /// The result of a pure instruction, from an earlier one if there is one.
    pub fn value(&mut self, op: Op, args: &[Operand]) -> Operand {
        op.fold(self.width, args).unwrap_or_else(|| self.share(op, args, 1)[0])
    }

    fn share(&mut self, op: Op, args: &[Operand], count: usize) -> Operands {
        let earlier = self.computed.entry((op, args.into())).or_default();
        if let Some((_, results)) = earlier
            .iter()
            .rev()
            .take(MAX_PLACES)
            .find(|(at, _)| self.cfg.dominates(*at, self.block))
        {
            return results.clone();
        }
        let vars = self.function.append(self.block, op, args, count);
        self.definitions[vars[0]] = Some((op, args.into()));
        let results: Operands = vars.iter().map(|&var| var.into()).collect();
        earlier.push((self.block, results.clone()));
        results
    }

    pub fn definition(&self, operand: Operand) -> Option<(Op, &[Operand])> {
        self.definitions[operand.var()?].as_ref().map(|(op, args)| (*op, &args[..]))
    }

    /// The other operand and the constant, if `operand` is `op` of those.
    pub fn with_constant(&self, operand: Operand, op: Binary) -> Option<(Operand, usize)> {
        match self.definition(operand)? {
            (Op::Binary(found), &[x, Operand::Const(constant)]) if found == op => {
                Some((x, constant))
            }
            _ => None,
        }
    }
}
