//! Builds a program for the computer that frothc runs on, and runs it there.

mod executable;

pub use frothc_host::{IMAGE, NAME, Session, layout, usual_snapshot_file};

use crate::diagnostic::Diagnostic;
use crate::firmware::Segment;
use crate::lint;
use crate::native::host::HostCode;
use crate::native::{self, NativeCode};
use crate::program::Program;
use crate::source::Source;
use crossterm::terminal;
use froth_runtime::value::Width;
use frothc_evaluate::{Platform, front_end};
use frothc_host::{Console, LED, Peer};
use frothc_targets::board::{LED_BUILTIN, Wire};
use std::io::{self, Read};
use std::path::Path;
use std::time::{Duration, Instant};

pub const SUMMARY: &str = "This computer, with simulated pins";

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// With none, every word is interpreted.
    pub native: Option<native::Settings>,
    pub region_strict: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { native: Some(native::Settings::default()), region_strict: false }
    }
}

/// A program that is ready to run on the host.
pub struct Image {
    pub program: Program,
    pub native: NativeCode,
    pub base_layer: Segment,
    pub warnings: Vec<Diagnostic>,
    code: HostCode,
}

pub fn build(source: &Source, options: &Options) -> Result<Image, Vec<Diagnostic>> {
    build_with_width(Width::Bits32, source, options)
}

/// Builds with cells of either width. Only 32-bit cells get native code.
pub fn build_with_width(
    width: Width,
    source: &Source,
    options: &Options,
) -> Result<Image, Vec<Diagnostic>> {
    let layout = layout(width);
    let platform = Platform {
        name: NAME.to_owned(),
        layout,
        wires: vec![(LED_BUILTIN, Wire::Pin(LED))],
        image: IMAGE..layout.ram,
        runtime_bytes: 0,
        foreign: Vec::new(),
    };
    let (program, mut warnings) = front_end(source, &platform, options.region_strict)?;
    let mut code = HostCode::none(layout);
    let settings = options.native.filter(|_| width == Width::Bits32);
    let linked = frothc_link::link(&program, &platform, settings, |origin, settings| {
        let mut native = NativeCode::default();
        if let Some(compiled) = native::host::compile(&program, origin, settings) {
            (native, code) = compiled;
        }
        Ok(native)
    });
    match linked {
        Ok((base, native)) => {
            native.warn(source, &program, &mut warnings);
            Ok(Image { program, native, base_layer: base.segment, warnings, code })
        }
        Err(error) => Err(lint::merge(vec![error], warnings)),
    }
}

/// Boots `image` with its console on standard input and output, and returns when the input ends.
pub fn run(image: &Image, session: &Session) -> io::Result<()> {
    let peer = Peer::of_standard_streams();
    if peer == Peer::Terminal {
        terminal::enable_raw_mode()?;
    }
    let outcome = image.serve(|| Console::new(io::stdin(), io::stdout(), peer), session);
    terminal::disable_raw_mode().and(outcome)
}

impl Image {
    /// Boots, takes `input` at the console, and gives all that the console answered.
    pub fn converse(&self, input: &[u8]) -> Vec<u8> {
        self.converse_in(&Session::default(), input).expect("the machine runs")
    }

    /// The same, or `None` if the machine runs for longer than `limit`. Loading its code is not
    /// counted, since that can take seconds in a debug build.
    pub fn converse_within(&self, limit: Duration, input: &[u8]) -> Option<Vec<u8>> {
        let mut deadline = None;
        let answers = self.transcribe(&Session::default(), input, |console| {
            console.halt_at(*deadline.insert(Instant::now() + limit));
        });
        let is_in_time = Instant::now() < deadline?;
        answers.ok().filter(|_| is_in_time)
    }

    pub fn converse_in(&self, session: &Session, input: &[u8]) -> io::Result<Vec<u8>> {
        self.transcribe(session, input, |_| {})
    }

    fn transcribe(
        &self,
        session: &Session,
        input: &[u8],
        prepare: impl FnOnce(&Console),
    ) -> io::Result<Vec<u8>> {
        let (mut reader, writer) = io::pipe()?;
        let console = || {
            let console = Console::new(io::Cursor::new(input.to_vec()), writer, Peer::Script);
            prepare(&console);
            console
        };
        let listener = std::thread::spawn(move || {
            let mut transcript = Vec::new();
            reader.read_to_end(&mut transcript).map(|_| transcript)
        });
        self.serve(console, session)?;
        listener.join().expect("reading does not panic")
    }

    /// The program as an object file for this computer.
    pub fn object(&self) -> io::Result<Vec<u8>> {
        if self.program.layout.width != Width::Bits32 {
            return Err(io::Error::other("an executable has 32-bit cells"));
        }
        self.code.object(&self.base_layer.bytes)
    }

    /// Links an executable that needs nothing but the system's own libraries.
    pub fn write_executable(&self, path: &Path) -> io::Result<()> {
        executable::link(&self.object()?, path)
    }

    fn serve(&self, connect: impl FnOnce() -> Console, session: &Session) -> io::Result<()> {
        let (width, base_layer) = (self.program.layout.width, &self.base_layer.bytes);
        let loaded = self.code.load()?;
        let program = frothc_host::Program { width, base_layer, code: loaded.code() };
        frothc_host::run(program, connect(), session)
    }
}
