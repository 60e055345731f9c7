//! What happens between power-on and the first prompt.

use crate::board::{Board, LastRun};
use crate::error::{Error, Result};
use crate::part::Part;
use crate::primitive::Primitive;
use crate::value::{Class, Value};
use crate::vm::Vm;

/// How long an interrupt means a safe boot.
const WINDOW_MILLIS: usize = 100;
/// The same when the firmware may be resetting again and again. It lets a USB terminal connect.
const RESCUE_WINDOW_MILLIS: usize = 2000;

impl<B: Board> Vm<B> {
    #[inline(never)]
    pub(crate) fn start_up(&mut self) {
        let last_run = self.board.last_run();
        let safe_boot = last_run.is_some_and(|last_run| self.offer_safe_boot(last_run));
        if self.board.is_interactive() {
            self.print_banner();
        }
        if safe_boot {
            return self
                .put_text(text!("safe boot: skipped the snapshot, boot script and autorun\n"));
        }
        if let Err(error) = self.guarded(Self::restore_at_boot) {
            self.report(error, &[]);
        }
        if let Some(LastRun::Crashed(at)) = last_run {
            self.put_text(text!("restarted after a hard fault at "));
            self.put_hex(at.0);
            return self.put_text(text!(": skipped the boot script and autorun\n"));
        }
        self.start_grace();
        self.start_program();
    }

    /// Starts firmware that has no prompt. frothc has made `autorun` part of its boot script, and
    /// has taken the name from `save` unless the program can reach it.
    pub(crate) fn start_alone(&mut self) {
        if Self::has(Part::Interpreter)
            && self.name(Primitive::Save.slot()).len() > 0
            && let Err(error) = self.guarded(Self::restore_at_boot)
        {
            self.report(error, &[]);
        }
        self.start_program();
    }

    /// Waits a moment, and tells whether an interrupt came.
    fn offer_safe_boot(&mut self, last_run: LastRun) -> bool {
        let window =
            if last_run == LastRun::Ordinary { WINDOW_MILLIS } else { RESCUE_WINDOW_MILLIS };
        let interrupted = self.holding_events(|vm| vm.wait(window, 1000)).is_err();
        if interrupted {
            self.board.clear_interrupt();
        }
        interrupted
    }

    fn start_program(&mut self) {
        self.examine_witnesses();
        let mut index = 0;
        while let Some(step) = self.boot_step(index) {
            if self.run_unattended(Value::object(Class::Quote, step)) == Err(Error::INTERRUPT) {
                return;
            }
            index += 1;
        }
        if Self::has(Part::Prompt)
            && let Some(autorun) = self.find(b"autorun").filter(|&slot| self.is_bound(slot))
        {
            let _reported = self.run_unattended(Value::slot(autorun));
        }
        self.end_line();
    }

    fn run_unattended(&mut self, callee: Value) -> Result {
        self.guarded(|vm| vm.run_at_boot(callee)).inspect_err(|&error| self.report(error, &[]))
    }
}
