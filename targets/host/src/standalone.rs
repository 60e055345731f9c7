//! The `main` of an executable that frothc has linked.

use crate::native::{Code, Executable};
use crate::{Console, Peer, Program, Session};
use froth_runtime::value::Width;
use std::ffi::{CStr, c_char, c_int};
use std::io;
use std::path::PathBuf;
use std::process::{Command, Stdio};

const USAGE: &str = "A Froth program. Its console is on standard input and output.

Options:
      --snapshot <FILE>  Where `save` keeps snapshots [default: beside this program]
      --trace-gpio       Print each change of a pin on standard error
      --vcd <FILE>       Write the pins as a VCD waveform
  -h, --help             Print help";

unsafe extern "C" {
    #[link_name = "froth_executable"]
    static EXECUTABLE: Executable;
}

#[unsafe(no_mangle)]
unsafe extern "C" fn main(count: c_int, arguments: *const *const c_char) -> c_int {
    let argument = |index| {
        // SAFETY: the C runtime passes `count` strings.
        unsafe { CStr::from_ptr(*arguments.add(index)) }.to_string_lossy().into_owned()
    };
    let session = match parse((1..count as usize).map(argument)) {
        Ok(Some(session)) => session,
        Ok(None) => {
            println!("{USAGE}");
            return 0;
        }
        Err(problem) => {
            eprintln!("error: {problem}\n\n{USAGE}");
            return 2;
        }
    };
    // SAFETY: frothc wrote the object file, with the base layer and the code that belong together.
    let program = unsafe {
        let Executable { base_layer, base_layer_bytes, entries, entry_count } = EXECUTABLE;
        Program {
            width: Width::Bits32,
            base_layer: std::slice::from_raw_parts(base_layer, base_layer_bytes),
            code: Code::new(std::slice::from_raw_parts(entries, entry_count)),
        }
    };
    let terminal = Peer::of_standard_streams().eq(&Peer::Terminal).then(RawMode::enter).flatten();
    let peer = if terminal.is_some() { Peer::Terminal } else { Peer::Script };
    let outcome = crate::run(program, Console::new(io::stdin(), io::stdout(), peer), &session);
    drop(terminal);
    outcome.inspect_err(|error| eprintln!("error: {error}")).is_err().into()
}

/// Gives `None` if help is wanted.
fn parse(mut arguments: impl Iterator<Item = String>) -> Result<Option<Session>, String> {
    let snapshot = std::env::current_exe().ok().map(|path| crate::usual_snapshot_file(&path));
    let mut session = Session { snapshot, ..Session::default() };
    while let Some(argument) = arguments.next() {
        let mut file =
            || arguments.next().map(PathBuf::from).ok_or(format!("{argument} needs a file"));
        match argument.as_str() {
            "--snapshot" => session.snapshot = Some(file()?),
            "--vcd" => session.vcd = Some(file()?),
            "--trace-gpio" => session.trace_gpio = true,
            "-h" | "--help" => return Ok(None),
            _ => return Err(format!("unexpected argument {argument:?}")),
        }
    }
    Ok(Some(session))
}

/// While this exists, the terminal neither echoes nor turns Ctrl-C into a signal.
struct RawMode {
    earlier_settings: String,
}

impl RawMode {
    fn enter() -> Option<Self> {
        let earlier_settings = stty(&["-g"])?;
        stty(&["raw", "-echo"]).map(|_| Self { earlier_settings })
    }
}

impl Drop for RawMode {
    fn drop(&mut self) {
        stty(&[self.earlier_settings.trim()]);
    }
}

fn stty(arguments: &[&str]) -> Option<String> {
    let output = Command::new("stty").args(arguments).stdin(Stdio::inherit()).output().ok()?;
    String::from_utf8(output.stdout).ok().filter(|_| output.status.success())
}
