//! Turns the machine's errors into diagnostics.

use super::{Evaluator, Failure};
use crate::lint::given_names;
use froth_runtime::error::{Detail, Error, Reason};
use frothc_syntax::diagnostic::Diagnostic;
use std::collections::BTreeSet;
use std::ops::Range;

/// Past this many, more errors only hide the first.
const MAX_ERRORS: usize = 20;

#[derive(Default)]
pub struct Report<'a> {
    errors: Vec<Diagnostic>,
    /// The names that a failed expression may have been about to define.
    casualties: BTreeSet<&'a str>,
}

impl Report<'_> {
    pub fn is_full(&self) -> bool {
        self.errors.len() >= MAX_ERRORS
    }

    pub fn finish(self) -> Result<(), Vec<Diagnostic>> {
        if self.errors.is_empty() { Ok(()) } else { Err(self.errors) }
    }
}

impl<const BITS: u32> Evaluator<'_, BITS> {
    pub(super) fn report_failure(&mut self, failure: Failure, expression: &Range<usize>) {
        if !self.follows_from_earlier_error(&failure) {
            let error = self.describe(failure);
            self.report.errors.push(error);
        }
        self.report.casualties.extend(given_names(&self.text[expression.clone()]));
    }

    fn follows_from_earlier_error(&self, failure: &Failure) -> bool {
        let missing = match self.vm.state.detail {
            Detail { word: Some(word), .. } if failure.error == Error::UNDEF => self.name(word),
            Detail { reason: Some(Reason::UnknownEffect | Reason::UnknownKind), .. } => {
                self.text[failure.span.clone()].to_owned()
            }
            _ => return false,
        };
        self.report.casualties.contains(missing.as_str())
    }

    fn describe(&mut self, Failure { error, span }: Failure) -> Diagnostic {
        let Detail { token, reason, .. } = self.vm.state.detail;
        let code = error.code();
        let Some((name, _)) = error.describe() else {
            return Diagnostic::error(format!("nothing catches the error {code}"))
                .with_label(span, "thrown while this ran at build time");
        };
        self.vm.put_cause(error, &[]);
        let cause =
            String::from_utf8_lossy(&std::mem::take(&mut self.vm.board.output)).into_owned();
        let mut diagnostic = Diagnostic::error(cause).with_label(span.clone(), name);
        if let Some(origin) = token.and_then(|token| self.origin_of(token)) {
            let first_line = self.text[origin.clone()].lines().next().unwrap_or_default();
            let head = origin.start..origin.start + first_line.len();
            diagnostic = diagnostic.with_label(head, "it failed in here");
        }
        diagnostic.help = self.advice(error, reason);
        diagnostic
    }

    fn advice(&self, error: Error, reason: Option<Reason>) -> Option<String> {
        let platform = self.platform;
        Some(match reason {
            Some(Reason::NestedTooDeep) => {
                format!("the limit is {} levels; give inner parts names", super::board::MAX_NESTING)
            }
            Some(Reason::NumberRange) => {
                format!("a cell of {} has {} bits", platform.name, platform.layout.width.bits())
            }
            Some(Reason::NoRegion) => {
                "with strict regions, put it between `mark` and `release`".into()
            }
            Some(Reason::SlotsFull) => "the program has more names than any target can hold".into(),
            None if error == Error::HEAP => {
                format!("the program needs more memory than {} has", platform.name)
            }
            _ => return None,
        })
    }
}
