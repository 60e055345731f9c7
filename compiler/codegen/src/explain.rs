//! Each stage of one word's compilation, as text.

use super::analyse::{Entry, Module, analyse};
use super::ir::{End, Function, FunctionId, Link, Routine};
use super::machine::{Backend, Code, Job};
use super::perm::{Perm, Source};
use super::summary::{Convention, Obstacle, Shape};
use super::tree::{self, Node};
use super::{Settings, clif, opt};
use froth_runtime::value::{Addr, Class, SlotId, Value};
use frothc_evaluate::program::{Contents, Program};
use frothc_targets::Target;
use std::collections::BTreeSet;

/// What became of a word.
#[derive(Clone, Debug)]
pub struct Explanation {
    /// How it takes its arguments and gives its results, and why if that is on the stacks.
    pub convention: String,
    pub lowered: String,
    pub fused: String,
    /// `None` on a target that does without Cranelift.
    pub clif: Option<String>,
    pub ssa: String,
    pub assembly: String,
    pub inlined: Vec<String>,
    pub calls: Vec<String>,
    /// The slots whose redefinition switches its native code off.
    pub assumed: Vec<String>,
    /// Those of them that can be given a value of the same class without that.
    pub variables: Vec<String>,
    /// The checks that are left for run time.
    pub checks: Vec<String>,
}

/// `None` if the quotation has no native code.
pub fn explain(
    program: &Program,
    target: &'static Target,
    settings: Settings,
    quote: Addr,
) -> Option<Explanation> {
    let backend = super::backend(target);
    let traits = backend.traits();
    let module = analyse(program, traits, settings, Some(quote));
    let entry = module.plain(quote)?;
    let (expansion, text) = (entry.expansion.as_ref()?, Text { program, module: &module });
    let mut fused = expansion.nodes.clone();
    if settings.fuse {
        tree::fuse(&mut fused);
    }
    let built = || entry.functions.iter().flat_map(|&id| module.functions[id].clone());
    let prepared = |mut function| {
        opt::prepare(&mut function, program, &traits, settings.goal);
        clif::show(&function)
    };
    let mut functions: Vec<_> = built().collect();
    functions
        .iter_mut()
        .for_each(|function| opt::optimise(function, program, &traits, settings.goal));
    let job = Job { layout: program.layout, goal: settings.goal, list: true };
    let listing = |function: &Function| {
        Some(text.listing(&Backend::compile(&*backend, function.clone(), job).ok()?))
    };

    let is_inlined = |&slot: &SlotId| {
        let value = program.slot(slot).value;
        value.is(Class::Quote) && expansion.inlined.contains(&value.addr())
    };
    let assumed = text.assumed_by(entry);
    let (variables, constants): (Vec<_>, Vec<_>) =
        assumed.iter().partition(|&&slot| module.roles.of(slot).is_variable());
    let calls: BTreeSet<_> = functions
        .iter()
        .flat_map(Function::callees)
        .filter(|id| !entry.functions[1..].contains(id))
        .collect();
    Some(Explanation {
        convention: text.convention(&entry.promise.convention),
        lowered: text.nodes(&expansion.nodes, 0),
        fused: text.nodes(&fused, 0),
        clif: traits.cranelift.then(|| built().map(prepared).collect()).flatten(),
        ssa: functions.iter().map(Function::to_string).collect::<Vec<_>>().join("\n"),
        assembly: functions.iter().map(listing).collect::<Option<Vec<_>>>()?.join("\n"),
        inlined: text.names(entry.assumed.iter().copied().filter(is_inlined)),
        calls: calls.into_iter().map(|id| text.function(id)).collect(),
        assumed: text.names(constants),
        variables: text.names(variables),
        checks: text.checks(&functions),
    })
}

struct Text<'a> {
    program: &'a Program,
    module: &'a Module,
}

impl Text<'_> {
    fn name(&self, slot: SlotId) -> &str {
        &self.program.slot(slot).name
    }

    fn names(&self, slots: impl IntoIterator<Item = SlotId>) -> Vec<String> {
        let names: BTreeSet<_> = slots.into_iter().map(|slot| self.name(slot).to_owned()).collect();
        names.into_iter().collect()
    }

    fn entry(&self, test: impl Fn(&Entry) -> bool) -> Option<&Entry> {
        self.module.entries.iter().find(|entry| test(entry))
    }

    fn function(&self, id: FunctionId) -> String {
        self.entry(|entry| entry.functions.contains(&id))
            .map_or(id.to_string(), |entry| entry.name.clone())
    }

    /// A unit is off while any that it calls is.
    fn assumed_by(&self, entry: &Entry) -> BTreeSet<SlotId> {
        let (mut assumed, mut seen, mut pending) = (BTreeSet::new(), BTreeSet::new(), vec![entry]);
        while let Some(entry) = pending.pop() {
            assumed.extend(&entry.assumed);
            let callees = entry
                .functions
                .iter()
                .flat_map(|&id| &self.module.functions[id])
                .flat_map(Function::callees);
            let unseen = callees.filter(|&id| seen.insert(id));
            pending.extend(unseen.filter_map(|id| self.entry(|entry| entry.functions[0] == id)));
        }
        assumed
    }

    fn convention(&self, convention: &Convention) -> String {
        let class = |shape: Shape| {
            shape.tag().map_or(" any".into(), |tag| format!(" {:?}", tag.class()).to_lowercase())
        };
        let why = match convention {
            Convention::Registers(effect) => {
                let inputs: String = effect
                    .inputs
                    .iter()
                    .rev()
                    .map(|shape| class(shape.unwrap_or(Shape::NUMBER)))
                    .collect();
                let outputs =
                    effect.outputs.as_ref().map(|tags| tags.iter().copied().map(class).collect());
                return format!(
                    "in registers: ({inputs} --{} )",
                    outputs.unwrap_or(" never returns".to_owned())
                );
            }
            Convention::Stacks(Obstacle::Calls(word)) => {
                format!("what `{}` does to them is not known until it runs", self.name(*word))
            }
            Convention::Stacks(Obstacle::VaryingDepth) => {
                "its stack effect depends on the path taken".into()
            }
            Convention::Stacks(Obstacle::TooManyValues) => {
                "it takes or leaves too many values".into()
            }
            Convention::Stacks(Obstacle::AuxiliaryStack) => {
                "it leaves the auxiliary stack changed".into()
            }
            Convention::Stacks(Obstacle::Indirect) => "its callers do not know it".into(),
            Convention::Interpreted => "it is too large".into(),
        };
        format!("on the stacks, with depths and classes checked at run time, because {why}")
    }

    fn checks(&self, functions: &[Function]) -> Vec<String> {
        let traps =
            functions.iter().flat_map(|function| function.blocks.values()).filter_map(|block| {
                match block.end {
                    End::Trap(trap) => Some(trap),
                    _ => None,
                }
            });
        let checks: BTreeSet<_> = traps.map(|trap| self.link(Link::Trap(trap))).collect();
        checks.into_iter().collect()
    }

    fn link(&self, link: Link) -> String {
        match link {
            Link::Function(id) => self.function(id),
            Link::Trap(trap) => {
                let code = trap
                    .error
                    .describe()
                    .map_or(format!("error {}", trap.error.code()), |(name, _)| name.to_string());
                trap.word.map_or(code.clone(), |word| format!("{code} in `{}`", self.name(word)))
            }
            Link::Routine(Routine::Foreign(word)) => format!("primitive {}", self.name(word)),
            Link::Routine(routine) => format!("runtime {routine:?}"),
            Link::Table(table) => format!("side exit {table}"),
            Link::Unit => "the flag of this unit".to_owned(),
            Link::Nearby(distance) => format!(".{distance:+}"),
        }
    }

    fn listing(&self, code: &Code) -> String {
        let line = |(offset, text): &(usize, String)| match code
            .relocations
            .iter()
            .find(|at| at.offset == *offset)
        {
            Some(relocation) => {
                format!("{offset:4x}:  {text:<24}; {}\n", self.link(relocation.link))
            }
            None => format!("{offset:4x}:  {text}\n"),
        };
        code.listing.iter().map(line).collect()
    }

    fn value(&self, value: Value) -> String {
        match (value.class(), self.program.contents(value.addr())) {
            (Class::Number, _) => self.program.layout.width.signed(value.bits).to_string(),
            (Class::Slot, _) => format!("'{}", self.name(value.slot_id())),
            (Class::String, Some(Contents::String(bytes))) => {
                format!("{:?}", String::from_utf8_lossy(bytes))
            }
            (Class::Primitive, _) => format!("<{}>", self.name(value.slot_id())),
            (class, _) => format!("<{class:?}>").to_lowercase(),
        }
    }

    fn perm(&self, perm: &Perm) -> String {
        let input = |depth: usize| match u8::try_from(perm.window - 1 - depth) {
            Ok(place @ ..26) => char::from(b'a' + place).to_string(),
            _ => format!("x{}", perm.window - 1 - depth),
        };
        let result = |&source: &Source| match source {
            Source::Input(depth) => input(depth),
            Source::Literal(value) => self.value(value),
        };
        let results: Vec<_> = perm.results.iter().map(result).collect();
        if perm.window == 0 {
            return results.join(" ");
        }
        let inputs = (0..perm.window).rev().map(input);
        let words: Vec<_> = inputs.chain(["--".to_owned()]).chain(results).collect();
        format!("({})", words.join(" "))
    }

    /// Straight runs share a line, and each part of a branch or a loop is indented.
    fn nodes(&self, nodes: &[Node], depth: usize) -> String {
        let indent = "  ".repeat(depth);
        let mut text = String::new();
        for run in nodes.split_inclusive(|node| !node.children().is_empty()) {
            let words: Vec<_> = run.iter().map(|node| self.node(node)).collect();
            text += &format!("{indent}{}\n", words.join(" "));
            let Some(last) = run.last().filter(|node| !node.children().is_empty()) else {
                continue;
            };
            let between = format!(
                "{indent}{}\n",
                if matches!(last, Node::If(_) | Node::Switch(..)) { "else" } else { "do" }
            );
            let parts: Vec<_> =
                last.children().iter().map(|part| self.nodes(part, depth + 1)).collect();
            text += &format!("{}{indent}end\n", parts.join(&between));
        }
        text
    }

    fn node(&self, node: &Node) -> String {
        match node {
            Node::Push(value) => self.value(*value),
            Node::Discard(count) => self.perm(&Perm::discard(*count)),
            Node::Perm(perm) => self.perm(perm),
            Node::Word(word, _) | Node::Wait(word, _) => word.name().to_string(),
            Node::Throw(_) => "throw".to_owned(),
            Node::Foreign(word, _) => format!("foreign:{}", self.name(*word)),
            Node::Load(slot) => format!("load:{}", self.name(*slot)),
            Node::Store(to, _) => format!("store:{}", to.slot.map_or("?", |slot| self.name(slot))),
            Node::Pack(count) => format!("{count} q.pack"),
            Node::IsData => "data?".to_owned(),
            Node::Element(_) => "q@".to_owned(),
            Node::Expect(tag, _) => format!("expect:{:?}", tag.class()).to_lowercase(),
            Node::Switch(_, cases) => {
                let values: Vec<_> = cases.values.iter().map(|&value| self.value(value)).collect();
                format!("switch:{}", values.join(","))
            }
            Node::Raw(..) => "raw".to_owned(),
            Node::Release(_) => "release".to_owned(),
            Node::Exit(_) => "exit".to_owned(),
            Node::Contract(slot, _) => format!("contract:{}", self.name(*slot)),
            Node::If(_) => "if".to_owned(),
            Node::Suits(word) => format!("suits:{}", word.name()),
            Node::LoopOperand(depth) => format!("operand:{depth}"),
            Node::While(..) => "while".to_owned(),
            Node::Times(..) => "times".to_owned(),
            Node::Catch(..) => "catch".to_owned(),
            Node::Call(instance, _) => format!(
                "call:{}",
                self.entry(|entry| entry.instance == *instance).map_or("?", |entry| &entry.name)
            ),
            Node::Invoke(_) => "call".to_owned(),
            Node::SafePoint(_) => "safe-point".to_owned(),
        }
    }
}
