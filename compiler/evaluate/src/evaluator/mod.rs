//! Runs the top level of a source file at build time, on the runtime's own machine.
//!
//! The file is taken one *statement* at a time: a run of items within an expression that leaves
//! the stack as the expression found it, or else ends with the expression. A statement that cannot
//! run now is taken back, and goes to the boot script with the rest of its expression, which a
//! throw at boot would skip.

pub mod assignment;
mod board;
mod filling;
mod freeze;
mod journal;
mod presume;
mod reach;
mod report;
pub mod witness;

use crate::Platform;
use crate::program::Program;
use board::{BuildBoard, Mode};
use froth_runtime::error::{Error, Reason, Result, Span};
use froth_runtime::object::Token;
use froth_runtime::primitive::{Effects, Primitive};
use froth_runtime::reader::{Item, Lexer};
use froth_runtime::slot::Flags;
use froth_runtime::stdlib::RAM_FOR_CONVENIENCES;
use froth_runtime::value::{Addr, Class, Kind, SlotId, Value, Width};
use froth_runtime::vm::{State, Vm};
use frothc_syntax::diagnostic::Diagnostic;
use reach::Reach;
use report::Report;
use std::ops::Range;

/// The interpreter steps that one statement may take before it is left for boot.
pub const STATEMENT_STEPS: usize = 2_000_000;
/// The steps that a whole file may take.
pub const FILE_STEPS: usize = 20_000_000;
/// The steps that a statement gets even when the file has none left.
const LEAST_STEPS: usize = 100;
const REHEARSAL_STEPS: usize = 10_000;

/// Evaluates `text`, and freezes the result for `platform`.
pub(crate) fn evaluate(
    text: &str,
    platform: &Platform,
    region_strict: bool,
) -> std::result::Result<Program, Vec<Diagnostic>> {
    match platform.layout.width {
        Width::Bits16 => Evaluator::<16>::evaluate(text, platform, region_strict),
        Width::Bits32 => Evaluator::<32>::evaluate(text, platform, region_strict),
    }
}

struct Evaluator<'a, const BITS: u32> {
    vm: Vm<BuildBoard<BITS>>,
    text: &'a str,
    platform: &'a Platform,
    file_steps_left: usize,
    boot_script: Vec<BootStep>,
    /// The next kind of the base layer, once a rehearsal has made one that is not part of it.
    frozen_next_kind: Option<Kind>,
    /// What reading each item put in the heap, in the order of both.
    origins: Vec<Origin>,
    /// Where the last expression begins that goes back to a `save` earlier in the file.
    last_restore: Option<usize>,
    has_saved: bool,
    report: Report<'a>,
}

/// One quotation of the boot script.
struct BootStep {
    tokens: Vec<Token>,
    span: Option<Range<usize>>,
}

struct Origin {
    heap: Range<Addr>,
    span: Range<usize>,
}

/// The start of a statement, to which the machine can return.
struct Statement {
    offset: usize,
    state: State,
    heap_top: Addr,
    origins: usize,
}

/// An error, and the item that threw it.
struct Failure {
    error: Error,
    span: Range<usize>,
}

impl<'a, const BITS: u32> Evaluator<'a, BITS> {
    fn new(text: &'a str, platform: &'a Platform) -> Self {
        Self {
            vm: Vm::blank(BuildBoard::new(&platform.foreign)),
            text,
            platform,
            file_steps_left: FILE_STEPS,
            boot_script: Vec::new(),
            frozen_next_kind: None,
            origins: Vec::new(),
            last_restore: None,
            has_saved: false,
            report: Report::default(),
        }
    }

    /// Whether a `save` will be gone back to is known only later, so such a file is read twice.
    fn evaluate(
        text: &'a str,
        platform: &'a Platform,
        region_strict: bool,
    ) -> std::result::Result<Program, Vec<Diagnostic>> {
        let mut first = Self::new(text, platform);
        let program = first.run(region_strict);
        match first.last_restore {
            None => program,
            last_restore => Self { last_restore, ..Self::new(text, platform) }.run(region_strict),
        }
    }

    fn run(&mut self, region_strict: bool) -> std::result::Result<Program, Vec<Diagnostic>> {
        self.install_builtins().expect("the standard library is valid");
        self.vm.state.region_strict = region_strict;
        let mut start = 0;
        while start < self.text.len() && !self.report.is_full() {
            let scan = self.vm.scan(&self.text.as_bytes()[start..]);
            let expression = start..start + scan.length;
            match scan.error {
                Some((reason, span)) => {
                    self.vm.state.detail = Default::default();
                    let span = start + span.start..start + span.end;
                    let failure = Failure { error: self.vm.fail(reason), span };
                    self.report_failure(failure, &expression);
                }
                None => self.expression(&expression),
            }
            start = expression.end;
        }
        std::mem::take(&mut self.report).finish()?;
        self.push_stack_at_boot();
        self.vm.board.forget_rehearsals();
        self.join_fillings();
        Ok(self.freeze())
    }

    fn install_builtins(&mut self) -> Result {
        let ram = self.platform.layout.ram_end.since(self.platform.layout.ram);
        let foreign: Vec<_> = self.platform.foreign.iter().map(|word| &*word.name).collect();
        self.vm.install_builtins(&foreign, ram >= RAM_FOR_CONVENIENCES)?;
        for (word, wire) in self.platform.wires() {
            let Some(pin) = wire.pin() else { continue };
            let slot = self.vm.intern(word.as_bytes())?;
            self.vm.define(slot, Value::number(pin.0.into()))?;
            self.vm.set_flag(slot, Flags::BUILTIN, true)?;
        }
        Ok(())
    }

    fn stack(&self) -> impl Iterator<Item = Value> {
        (0..self.vm.depth()).map(|index| self.vm.stacked(index))
    }

    fn lexer(&self, span: Range<usize>) -> Lexer<'a> {
        let mut lexer = Lexer::new(&self.text.as_bytes()[..span.end], self.platform.layout.width);
        lexer.offset = span.start;
        lexer
    }

    fn expression(&mut self, expression: &Range<usize>) {
        let mut lexer = self.lexer(expression.clone());
        let stack_at_start: Vec<_> = self.stack().collect();
        loop {
            let statement = self.begin(lexer.offset);
            let outcome = self.with_steps(STATEMENT_STEPS, |evaluator| {
                evaluator.statement(&mut lexer, &stack_at_start)
            });
            if self.must_defer(&statement, outcome.as_ref().err()) {
                self.roll_back(&statement);
                return self.defer(statement.offset..expression.end, expression);
            }
            match outcome {
                Ok(Progress::More) => {}
                Ok(Progress::Ended) => return,
                Err(failure) => {
                    self.report_failure(failure, expression);
                    return self.roll_back(&statement);
                }
            }
        }
    }

    fn statement(
        &mut self,
        lexer: &mut Lexer,
        stack_at_start: &[Value],
    ) -> std::result::Result<Progress, Failure> {
        while let Some((item, span)) = self.read(lexer)? {
            self.vm.perform(item).map_err(|error| Failure { error, span })?;
            if self.vm.depth() == stack_at_start.len()
                && self.vm.aux_depth() == 0
                && self.stack().eq(stack_at_start.iter().copied())
            {
                return Ok(Progress::More);
            }
        }
        Ok(Progress::Ended)
    }

    fn read(
        &mut self,
        lexer: &mut Lexer,
    ) -> std::result::Result<Option<(Item, Range<usize>)>, Failure> {
        self.vm.skip_switches(lexer);
        let first = lexer.clone().significant().map_or(Span::default(), |(_, span)| span);
        let heap_start = self.vm.heap_top();
        self.vm.state.detail = Default::default();
        let item = self.vm.read_item(lexer).map_err(|error| {
            let span = self.vm.state.detail.span.take().unwrap_or(first);
            Failure { error, span: span.start..span.end }
        })?;
        let span = first.start..lexer.offset;
        if heap_start < self.vm.heap_top() {
            self.origins.push(Origin { heap: heap_start..self.vm.heap_top(), span: span.clone() });
        }
        Ok(item.map(|item| (item, span)))
    }

    /// The item of the source whose reading made the object that `at` lies in.
    fn origin_of(&self, at: Addr) -> Option<Range<usize>> {
        let origin = self.origins.get(self.origins.partition_point(|item| item.heap.end <= at))?;
        origin.heap.contains(&at).then(|| origin.span.clone())
    }

    fn with_steps<T>(&mut self, most: usize, action: impl FnOnce(&mut Self) -> T) -> T {
        let granted = most.min(self.file_steps_left).max(LEAST_STEPS);
        self.vm.board.steps_left = granted;
        let result = action(self);
        let taken = granted - self.vm.board.steps_left;
        self.file_steps_left = self.file_steps_left.saturating_sub(taken);
        result
    }

    fn begin(&mut self, offset: usize) -> Statement {
        self.vm.board.commit();
        self.vm.board.refused = false;
        self.vm.board.used_catch = false;
        let (state, heap_top) = (self.vm.state.clone(), self.vm.heap_top());
        Statement { offset, state, heap_top, origins: self.origins.len() }
    }

    fn roll_back(&mut self, statement: &Statement) {
        self.vm.board.roll_back();
        self.vm.state = statement.state.clone();
        self.origins.truncate(statement.origins);
    }

    fn must_defer(&self, statement: &Statement, failure: Option<&Failure>) -> bool {
        let layout = &self.platform.layout;
        let allocated = self.vm.heap_top().since(statement.heap_top);
        let target_would_catch_full_heap =
            self.vm.board.used_catch && allocated > layout.ram_end.since(layout.stacks_end());
        self.vm.board.refused
            || target_would_catch_full_heap
            || match failure {
                // No literal in the boot script could put these values back.
                None => self.vm.aux_depth() > 0,
                Some(_) if self.boot_script.is_empty() => false,
                // The boot script may leave the values that are missing.
                Some(failure) => {
                    failure.error == Error::RSTACK
                        || self.vm.state.detail.reason == Some(Reason::Underflow)
                }
            }
    }

    /// Has the boot script push what is on the stack now.
    fn push_stack_at_boot(&mut self) {
        let tokens: Vec<_> = self.stack().map(Token::Literal).collect();
        if !tokens.is_empty() {
            self.extend_reach(tokens.iter().copied());
            self.boot_script.push(BootStep { tokens, span: None });
        }
    }

    fn extend_reach(&mut self, tokens: impl Iterator<Item = Token>) -> Vec<Addr> {
        let mut reach = std::mem::take(&mut self.vm.board.boot_script_reach);
        let quotes = reach.add(&self.vm, tokens);
        self.vm.board.boot_script_reach = reach;
        quotes
    }

    /// Adds the text in `rest` to the boot script. It is rehearsed as it is read, since how later
    /// words are read depends on the effects of those that it defines.
    fn defer(&mut self, rest: Range<usize>, expression: &Range<usize>) {
        self.push_stack_at_boot();
        self.vm.board.mode = Mode::Rehearsing;
        let mut lexer = self.lexer(rest);
        let mut step = BootStep { tokens: Vec::new(), span: None };
        let (mut after_assignment, mut new_name) = (0, None);
        let mut next_kind = self.vm.state.next_kind;
        loop {
            let (item, span) = match self.read(&mut lexer) {
                Ok(Some(item)) => item,
                Ok(None) => break,
                Err(failure) => break self.report_failure(failure, expression),
            };
            step.span.get_or_insert(span.clone()).end = span.end;
            if let Some(name) = new_name.take()
                && matches!(item, Item::Token(Token::Call(word)) if word == Primitive::NewKind.slot())
                && self.vm.state.next_kind == next_kind
                && self.hoist_kind(name)
            {
                step.tokens.pop();
                next_kind = self.vm.state.next_kind;
                continue;
            }
            if let Item::Token(Token::Literal(name)) = item
                && name.is(Class::Slot)
            {
                new_name = Some(name.slot_id())
                    .filter(|&name| !self.vm.board.boot_script_reach.mentions(name));
            }
            step.tokens.extend(item.tokens());
            let quotes = self.extend_reach(item.tokens());
            let is_rehearsed = self.rehearse(item);
            for quote in quotes {
                self.presume_variables(&self.vm.tokens(quote).collect::<Vec<_>>(), &step.tokens);
            }
            if item.tokens().any(|token| assignment::changes_a_slot(&token)) {
                let statement =
                    &step.tokens[std::mem::replace(&mut after_assignment, step.tokens.len())..];
                if !is_rehearsed {
                    self.presume_nothing_of_code(statement);
                }
                self.presume_variables(statement, statement);
            }
        }
        self.clear_stacks();
        if self.vm.state.next_kind != next_kind {
            self.frozen_next_kind.get_or_insert(next_kind);
        }
        self.vm.board.mode = Mode::Freezing;
        self.note_snapshot_words(&step.tokens, expression.start);
        self.boot_script.push(step);
    }

    /// Makes a kind of the boot script in the base layer, if it can. Its number is in the contracts
    /// that are read now, so it must not depend on how many kinds a snapshot brings.
    fn hoist_kind(&mut self, name: SlotId) -> bool {
        let kind = Primitive::NewKind;
        if self.vm.is_bound(name)
            || self.vm.value(kind.slot()) != kind.value()
            || self.vm.board.boot_script_reach.has_any(&[kind])
        {
            return false;
        }
        self.vm.board.mode = Mode::Hoisting;
        let is_made = self.vm.define_kind(name).is_ok();
        self.vm.board.mode = Mode::Rehearsing;
        if is_made {
            let _rehearsed_name = self.vm.pop();
            // Later kinds come this way too, and are numbered in order with any that cannot.
            self.vm.board.boot_script_reach.unsettle(kind.slot());
        }
        is_made
    }

    /// Keeps what a `restore` at the top level would take back out of the base layer. A handler or
    /// a main loop that saves and restores does so when the whole file has been read.
    fn note_snapshot_words(&mut self, tokens: &[Token], offset: usize) {
        use Primitive::*;
        if self.vm.board.boot_script_reach.has_any(&[Save]) {
            let reach = Reach::of(&self.vm, tokens);
            let runs = |word| {
                tokens.contains(&Token::Call(Primitive::slot(word)))
                    || reach.has_any(&[word])
                        && !reach.has_any(&[While])
                        && !reach.has_effect(Effects::SCHEDULES)
            };
            if self.has_saved && runs(Restore) {
                self.last_restore = self.last_restore.max(Some(offset));
            }
            self.has_saved |= runs(Save);
            self.vm.board.boot_script_reach.is_between_save_and_restore =
                self.has_saved && self.last_restore > Some(offset);
        }
    }

    /// Tells whether the item could be run.
    fn rehearse(&mut self, item: Item) -> bool {
        let start = self.begin(0);
        let outcome = self
            .with_steps(REHEARSAL_STEPS, |evaluator| evaluator.vm.guarded(|vm| vm.perform(item)));
        if outcome.is_err() {
            // A loop that was cut short must not leave the heap full.
            if self.vm.heap_top() > start.heap_top {
                self.roll_back(&start);
            }
            self.clear_stacks();
        }
        outcome.is_ok()
    }

    fn clear_stacks(&mut self) {
        // This also ends the abort that a refusal began.
        let _cannot_fail = self.vm.guarded(|_| Ok(()));
        self.vm.clear_stacks();
    }
}

/// Whether an expression goes on after a statement.
enum Progress {
    More,
    Ended,
}
