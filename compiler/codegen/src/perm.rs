//! The algebra of perms: any run of shuffles and literals is one shuffle.

use froth_runtime::value::Value;

/// Where one result of a perm comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// The value at this depth in the window. The top has depth 0.
    Input(usize),
    Literal(Value),
}

/// Replaces the top `window` values with `results`, and underflows if there are fewer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Perm {
    pub window: usize,
    /// Bottom first.
    pub results: Vec<Source>,
}

impl Perm {
    /// What `window pattern perm` does, unless it throws ERR.PATTERN.
    pub fn from_pattern(window: usize, pattern: &[u8]) -> Option<Self> {
        let source = |&depth: &u8| ((depth as usize) < window).then_some(Source::Input(depth as _));
        Some(Self { window, results: pattern.iter().rev().map(source).collect::<Option<_>>()? })
    }

    pub fn push(value: Value) -> Self {
        Self { window: 0, results: vec![Source::Literal(value)] }
    }

    pub fn discard(count: usize) -> Self {
        Self { window: count, results: Vec::new() }
    }

    /// Makes this the perm that does both, this one first.
    pub fn then(&mut self, next: &Self) {
        let deeper = next.window.saturating_sub(self.results.len());
        let passed_through = (self.window..self.window + deeper).rev().map(Source::Input);
        self.results.splice(..0, passed_through);
        self.window += deeper;
        next.apply(&mut self.results, Source::Literal);
    }

    /// Carries it out on a stack that holds at least its window.
    pub fn apply<T: Clone>(&self, stack: &mut Vec<T>, literal: impl Fn(Value) -> T) {
        let window = stack.split_off(stack.len() - self.window);
        stack.extend(self.results.iter().map(|&source| match source {
            Source::Input(depth) => window[self.window - 1 - depth].clone(),
            Source::Literal(value) => literal(value),
        }));
    }

    /// Whether it does more than push literals.
    pub fn shuffles(&self) -> bool {
        let mut depths = (0..self.window).rev().map(Source::Input);
        let inputs = self.results.iter().filter(|source| matches!(source, Source::Input(_)));
        inputs.count() != self.window || !self.results.iter().zip(&mut depths).all(|(a, b)| *a == b)
    }
}

#[cfg(test)]
mod tests {
    use crate::expand::expand;
    use crate::summary::{Context, Instance, Treatments};
    use crate::testing::program;
    use crate::tree::{Node, fuse};
    use crate::{Settings, Traits};
    use froth_runtime::object::Token;
    use froth_runtime::value::Value;
    use frothc_evaluate::program::Program;
    use frothc_targets::RP2040;
    use proptest::prelude::*;

    /// A literal, or a perm whose pattern now and then reaches past its window.
    fn step() -> impl Strategy<Value = String> {
        let pattern = |window: u8| {
            prop::collection::vec(prop_oneof![40 => 0..window.max(1), 1 => 0..9u8], 0..7)
        };
        let perm = (0..6u8).prop_flat_map(move |window| {
            pattern(window)
                .prop_map(move |depths| format!("{window} p{depths:?} perm").replace(',', ""))
        });
        prop_oneof![1 => (100..200_u8).prop_map(|number| number.to_string()), 4 => perm]
    }

    /// What a word leaves on the stack, or the code that it throws.
    type Outcome = Result<Vec<Value>, usize>;

    /// Runs the fused form of `f` on `depth` numbers.
    fn fused(program: &Program, depth: usize) -> Outcome {
        let traits = Traits::of(&RP2040, 0);
        let cx =
            Context::new(program, traits, Settings::default(), crate::roles::Roles::guess(program));
        let quote = program.slot(program.find("f").unwrap()).value.addr();
        let mut nodes =
            expand(&cx, &Instance::plain(quote), &Treatments::default(), 0).unwrap().nodes;
        fuse(&mut nodes);
        let mut stack: Vec<_> = (0..depth).map(Value::number).collect();
        match &nodes[..] {
            [Node::Perm(perm), ..] if perm.window > depth => return Err(1),
            [Node::Perm(perm)] => perm.apply(&mut stack, |value| value),
            // A perm that is sure to fail is left for the runtime to report.
            [Node::Perm(_), Node::Invoke(_), ..] => return Err(6),
            other => panic!("not fused: {other:?}"),
        }
        Ok(stack)
    }

    /// The same on the interpreter. A statement that leaves more than `results` defines nothing.
    fn interpreted(definition: &str, depth: usize, results: usize) -> Outcome {
        let inputs: String = (0..depth).map(|number| format!("{number} ")).collect();
        let run = format!("[ {inputs} f {results} q.pack 'left swap def ] catch 'code swap def");
        let program = program(&format!("{definition} {run}"), &RP2040);
        assert_eq!(program.boot_script, []);
        let value = |name| program.slot(program.find(name).unwrap()).value;
        let literal = |token: &Token| match *token {
            Token::Literal(value) => value,
            other => panic!("not a literal: {other:?}"),
        };
        match value("code").bits {
            0 => Ok(program.tokens(value("left").addr()).iter().map(literal).collect()),
            code => Err(code),
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(200))]
        #[test]
        fn a_fused_run_does_what_the_interpreter_does(steps in prop::collection::vec(step(), 1..8), depth in 0..9usize) {
            let definition = format!(": f {} ;", steps.join(" "));
            let fused = fused(&program(&definition, &RP2040), depth);
            prop_assert_eq!(interpreted(&definition, depth, fused.as_ref().map_or(0, Vec::len)), fused);
        }
    }
}
