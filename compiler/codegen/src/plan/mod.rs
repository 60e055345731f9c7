//! Native code for firmware without a prompt, where only the boot script can start anything.

mod handlers;
mod needs;

pub use handlers::Handlers;
pub use needs::Needs;

use super::analyse::{Entry, Module};
use super::habits;
use super::machine::{Backend, Job};
use super::place::{self, Routines};
use super::summary::{Convention, Obstacle};
use super::{NativeCode, Settings, Traits, Unit, backend, optimised};
use froth_runtime::boot_script::DEFINING;
use froth_runtime::value::{Addr, Class, SlotId};
use frothc_evaluate::program::Program;
use frothc_firmware::RuntimeElfError;
use frothc_targets::Target;

/// What the code will have around it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Support {
    Interpreter,
    /// It is of use only if the program turns out to be static.
    NoInterpreter,
    /// The same, but the runtime can run event handlers that are native code.
    NativeEvents,
}

/// An optimised program, not yet placed.
pub struct Plan<'a> {
    program: &'a Program,
    target: &'static Target,
    backend: Box<dyn Backend>,
    module: Module,
    job: Job,
    support: Support,
}

/// Why a program needs the interpreter.
pub struct Dynamic {
    pub quote: Addr,
    /// The word in it, or in what it inlined, that only the interpreter can run.
    pub word: Option<SlotId>,
    pub reason: &'static str,
}

impl<'a> Plan<'a> {
    /// If nothing needs the interpreter, the words that were inlined everywhere get no code.
    pub fn new(
        program: &'a Program,
        target: &'static Target,
        settings: Settings,
        support: Support,
    ) -> Self {
        let (backend, job) =
            (backend(target), Job { layout: program.layout, goal: settings.goal, list: false });
        // No patch can arrive, so only events need safe points.
        let safe_points = habits::may_register_handlers(program);
        let traits = Traits {
            safe_points,
            interrupts_anywhere: false,
            guesses_classes: false,
            sees_every_store: support != Support::Interpreter,
            native_events: support == Support::NativeEvents,
            ..backend.traits()
        };
        let module = optimised(program, traits, settings);
        let mut plan = Self { program, target, backend, module, job, support };
        if plan.dynamic().is_none() {
            plan.keep_only_what_is_called();
        }
        if support == Support::NativeEvents {
            plan.name_the_waits();
        }
        plan
    }

    fn entry(&self, quote: Addr) -> Option<&Entry> {
        self.module.plain(quote)
    }

    pub fn dynamic(&self) -> Option<Dynamic> {
        let mut steps = self.program.boot_script.iter();
        steps
            .find_map(|&step| self.obstacle(step, &mut Vec::new()))
            .or_else(|| self.handlers().err())
    }

    /// Follows the calls that were left to the interpreter down to their cause.
    fn obstacle(&self, quote: Addr, callers: &mut Vec<Addr>) -> Option<Dynamic> {
        let because = |word, reason| Some(Dynamic { quote, word, reason });
        let Some(Entry { promise, first_exit, .. }) = self.entry(quote) else {
            return because(None, "this cannot be compiled");
        };
        let is_step = callers.is_empty();
        // Such a step only lists its parts, which the interpreter runs beside the snapshot.
        if is_step && self.program.objects[&quote].note == DEFINING {
            return because(None, "what this defines may have been saved");
        }
        let obstacle = match &promise.convention {
            Convention::Stacks(obstacle) => *obstacle,
            _ if promise.exits => match *first_exit {
                Some(word) => Obstacle::Calls(word),
                None => {
                    return because(None, "this may run handlers, or code that is not known yet");
                }
            },
            Convention::Registers(effect) if is_step && !effect.inputs.is_empty() => {
                return because(None, "this takes values that may not be on the stack");
            }
            // With an interpreter, a step goes through its unit like any word.
            convention
                if is_step
                    && self.support == Support::Interpreter
                    && convention.tags().is_none() =>
            {
                return because(None, "the class of a result varies here");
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
        let mut roots = self.program.boot_script.clone();
        roots.extend(self.handlers().unwrap_or_default().into_values());
        self.module.entries.iter_mut().for_each(|entry| entry.on_stacks = None);
        self.module
            .keep_reachable(|entry| entry.is_plain() && roots.contains(&entry.instance.quote));
        self.module.interpreted.clear();
    }

    pub fn place(
        &mut self,
        origin: Addr,
        routines: Routines,
    ) -> Result<NativeCode, RuntimeElfError> {
        let mut code = place::place(&mut self.module, &*self.backend, self.job, origin, routines)?;
        // No step takes what another leaves, so the runtime need not know its class, or keep it.
        let is_step =
            |unit: &&mut Unit| !unit.is_variant && self.program.boot_script.contains(&unit.quote);
        if self.support != Support::Interpreter {
            for step in code.units.iter_mut().filter(is_step) {
                (step.is_callable, step.outputs) = (true, Vec::new());
            }
        }
        Ok(code)
    }
}
