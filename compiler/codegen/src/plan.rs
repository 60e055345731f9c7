//! Native code for firmware without a prompt, where only the boot script can start anything.

use super::analyse::{Entry, Module};
use super::habits;
use super::ir::{Op, Region, Request, Routine};
use super::machine::{Backend, Job};
use super::place::{self, Routines};
use super::summary::{Convention, Obstacle};
use super::{NativeCode, Settings, Traits, backend, optimised};
use froth_runtime::native::Service;
use froth_runtime::value::{Addr, Class, SlotId};
use frothc_evaluate::program::Program;
use frothc_firmware::RuntimeElfError;
use frothc_targets::{Architecture, Target};

/// An optimised program, not yet placed.
pub struct Plan<'a> {
    program: &'a Program,
    target: &'static Target,
    backend: Box<dyn Backend>,
    module: Module,
    job: Job,
}

/// Why a program needs the interpreter.
pub struct Dynamic {
    pub quote: Addr,
    /// The word in it, or in what it inlined, that only the interpreter can run.
    pub word: Option<SlotId>,
    pub reason: &'static str,
}

/// What the code asks of the runtime and of the base layer.
#[derive(Default)]
pub struct Needs {
    pub requests: Vec<Request>,
    pub routines: Vec<Routine>,
    pub reads_objects: bool,
}

impl<'a> Plan<'a> {
    /// If nothing needs the interpreter, the words that were inlined everywhere get no code.
    pub fn new(program: &'a Program, target: &'static Target, settings: Settings) -> Self {
        let (backend, job) =
            (backend(target), Job { layout: program.layout, goal: settings.goal, list: false });
        // No patch can arrive, so only events need safe points.
        let safe_points = habits::may_register_handlers(program);
        let traits = Traits {
            safe_points,
            interrupts_anywhere: false,
            guesses_classes: false,
            ..backend.traits()
        };
        let module = optimised(program, traits, settings);
        let mut plan = Self { program, target, backend, module, job };
        if plan.dynamic().is_none() {
            plan.keep_only_what_is_called();
        }
        plan
    }

    fn entry(&self, quote: Addr) -> Option<&Entry> {
        self.module.plain(quote)
    }

    pub fn dynamic(&self) -> Option<Dynamic> {
        self.program.boot_script.iter().find_map(|&step| self.obstacle(step, &mut Vec::new()))
    }

    /// Follows the calls that were left to the interpreter down to their cause.
    fn obstacle(&self, quote: Addr, callers: &mut Vec<Addr>) -> Option<Dynamic> {
        let because = |word, reason| Some(Dynamic { quote, word, reason });
        let Some(Entry { promise, first_exit, .. }) = self.entry(quote) else {
            return because(None, "this cannot be compiled");
        };
        let is_step = callers.is_empty();
        let obstacle = match &promise.convention {
            Convention::Stacks(obstacle) => *obstacle,
            _ if promise.exits => match *first_exit {
                Some(word) => Obstacle::Calls(word),
                None => {
                    return because(None, "this may run handlers, or code that is not known yet");
                }
            },
            convention if is_step => {
                return match convention.tags() {
                    Some((inputs, _)) if inputs.is_empty() => None,
                    Some(_) => because(None, "this takes values that may not be on the stack"),
                    None => because(None, "the class of a result varies here"),
                };
            }
            _ => return None,
        };
        callers.push(quote);
        match obstacle {
            Obstacle::Calls(word) => {
                let value = self.program.slot(word).value;
                let is_new = value.is(Class::Quote)
                    && self.entry(value.addr()).is_some()
                    && !callers.contains(&value.addr());
                let deeper = is_new.then(|| self.obstacle(value.addr(), callers)).flatten();
                deeper.or_else(|| because(Some(word), "what this does is known only when it runs"))
            }
            Obstacle::VaryingDepth => because(None, "the depth of the stack varies here"),
            Obstacle::TooManyValues => because(None, "this takes or leaves too many values"),
            Obstacle::AuxiliaryStack => because(None, "this leaves the auxiliary stack changed"),
            Obstacle::Indirect => because(None, "this is called by code that does not know it"),
        }
    }

    fn keep_only_what_is_called(&mut self) {
        let steps = &self.program.boot_script;
        self.module.entries.iter_mut().for_each(|entry| entry.on_stacks = None);
        self.module
            .keep_reachable(|entry| entry.is_plain() && steps.contains(&entry.instance.quote));
        self.module.interpreted.clear();
    }

    /// For an AVR.
    pub fn needs(&self) -> Needs {
        fn add<T: PartialEq>(list: &mut Vec<T>, item: T) {
            if !list.contains(&item) {
                list.push(item);
            }
        }
        // Any function may check the machine stack.
        let mut needs =
            Needs { requests: vec![Request::Service(Service::Throw)], ..Needs::default() };
        let ids = self.module.entries.iter().flat_map(|entry| &entry.functions);
        for function in ids.flat_map(|&id| &self.module.functions[id]) {
            for inst in function.insts() {
                match (inst.op, self.target.architecture) {
                    (Op::Service(Request::Leaf(word)), Architecture::Avr(chip))
                        if super::avr::is_direct(chip, word, &inst.args) => {}
                    (Op::Service(request), _) => add(&mut needs.requests, request),
                    (Op::Guarded(_), _) => add(&mut needs.routines, Routine::Enter),
                    (Op::DivMod, _) => add(&mut needs.routines, Routine::DivMod),
                    (Op::Load(place), _) => {
                        needs.reads_objects |=
                            matches!(place.region, Region::Fixed | Region::Length)
                    }
                    _ => {}
                }
            }
        }
        needs
    }

    pub fn place(
        mut self,
        origin: Addr,
        routines: Routines,
    ) -> Result<NativeCode, RuntimeElfError> {
        place::place(&mut self.module, &*self.backend, self.job, origin, routines)
    }
}
