//! What the tests of several passes share.

use frothc_evaluate::program::Program;
use frothc_evaluate::{Platform, front_end};
use frothc_firmware::RuntimeElf;
use frothc_syntax::source::Source;
use frothc_targets::Target;

pub fn program(text: &str, target: &Target) -> Program {
    let platform = Platform::of(target, &RuntimeElf::parse(target.runtime).unwrap()).unwrap();
    front_end(&Source::new("test.froth", text), &platform, false).unwrap().0
}
