//! `verbose`, `step`, `desugar`, the lines for tools, and the record of the last error.

use frothc_tests::pico::uf2;
use frothc_tests::{Pico, Port, Terminal};

const PROGRAM: &str = ": span ( lo hi -- n ) hi lo - ; : square dup * ; : area span square ;";

/// Each `> ` line of `transcript` is typed, and the lines after it are its exact answer.
fn check(transcript: &str) {
    let uf2 = uf2(PROGRAM);
    for mut pico in Port::BOTH.map(|port| Pico::at_prompt(&uf2, port)) {
        for exchange in transcript.trim_end().split("\n> ").skip(1) {
            let (line, answer) = exchange.split_once('\n').unwrap();
            assert_eq!(pico.ask(line), answer, "{line}");
        }
    }
}

#[test]
fn modes_show_compiled_words_at_work() {
    check(
        "
> verbose on
[]
> 2 5 area
  entering span: lo=2 hi=5
[9]
> verbose off step on
[9]
> 4 + square
  4           [9 4]
  +           [13]
    dup       [13 13]
    *         [169]
  square      [169]
[169]
> step off desugar on
[169]
> : twice ( x -- y ) x x + ;
  'twice [ 1 p[0 0] perm 2 p[1 0 1] perm + 2 p[0] perm ] def
ok
> desugar off : f ;
ok
> : step 1 ; : on 2 ; step on
[169 1 2]
> #step on drop #step off
  drop        [169 1]
[169 1]",
    );
}

#[test]
fn tools_get_lines_that_start_with_a_hash() {
    check(
        "
> machine on 3 4
#STACK [3 4]
> verbose on span
#ENTER span lo=3 hi=4
#STACK [1]
> step on 2 + step off
#STEP 2 [1 2]
#STEP + [3]
#STACK [3]
> \"a\" square
#ERR 4 ERR.TYPE at <s:*> token 1 in <s:square>
> machine off
[3]",
    );
}

#[test]
fn the_last_error_is_kept_even_if_it_was_caught() {
    check(
        "
> last-error
#ERR 0
[]
> : risky 1 [ 7 0 / ] call ; [ risky ] catch
[-10]
> : other 1 2 3 ; last-error
#ERR -10 ERR.DIVZERO at <s:/> token 2 in <s:risky>
[-10]",
    );
}
