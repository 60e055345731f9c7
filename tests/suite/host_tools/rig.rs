//! An emulated board on the far side of a pseudo-terminal or a socket, and frothc on the near side.

use frothc::device::{self, Activity, Device};
use frothc_tests::cli;
use nix::fcntl::OFlag;
use nix::pty::{self, PtyMaster};
use nix::sys::termios;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::{Duration, Instant};
use tempfile::TempDir;

const POLL: Duration = Duration::from_millis(1);

trait Wire: Read + Write {}
impl<T: Read + Write> Wire for T {}

/// The master, and the path of the slave. The slave stays open, or the master could not be read.
struct Pty {
    master: PtyMaster,
    path: String,
    slave: File,
}

impl Pty {
    fn new() -> Self {
        let flags = OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC;
        let master = pty::posix_openpt(flags | OFlag::O_NONBLOCK).unwrap();
        pty::grantpt(&master).and_then(|()| pty::unlockpt(&master)).unwrap();
        let path = pty::ptsname_r(&master).unwrap();
        let slave = nix::fcntl::open(path.as_str(), flags, nix::sys::stat::Mode::empty()).unwrap();
        let mut modes = termios::tcgetattr(&slave).unwrap();
        termios::cfmakeraw(&mut modes);
        termios::tcsetattr(&slave, termios::SetArg::TCSANOW, &modes).unwrap();
        Self { master, path, slave: slave.into() }
    }
}

fn read_some(wire: &mut dyn Read) -> Vec<u8> {
    let mut buffer = [0; 4096];
    let length = wire.read(&mut buffer).unwrap_or(0);
    buffer[..length].to_vec()
}

enum Cable {
    Serial(Pty),
    Tcp(TcpListener, Option<std::net::TcpStream>),
    Unplugged,
}

impl Cable {
    fn wire(&mut self) -> Option<&mut dyn Wire> {
        match self {
            Self::Serial(pty) => Some(&mut pty.master),
            Self::Tcp(listener, socket) => {
                if let Ok((accepted, _)) = listener.accept() {
                    accepted.set_nonblocking(false).unwrap();
                    accepted.set_read_timeout(Some(POLL)).unwrap();
                    *socket = Some(accepted);
                }
                socket.as_mut().map(|socket| socket as _)
            }
            Self::Unplugged => None,
        }
    }
}

pub struct Rig {
    /// There is none while the board is a drive, or dead.
    pub board: Option<Box<dyn Device>>,
    /// All that the board was sent.
    pub received: String,
    cable: Cable,
    folder: TempDir,
    frothc: Option<Child>,
    /// frothc's terminal, if it has one.
    terminal: Option<Pty>,
}

pub fn in_process(source: &str) -> Box<dyn Device> {
    Box::new(device::Pico::boot(&cli::build(source, "rp2040", "bin")))
}

impl Rig {
    pub fn serial(board: Box<dyn Device>) -> Self {
        Self::new(board, Cable::Serial(Pty::new()))
    }

    pub fn tcp(board: Box<dyn Device>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self::new(board, Cable::Tcp(listener, None))
    }

    /// The board has been on for a while, and nobody has listened.
    fn new(mut board: Box<dyn Device>, cable: Cable) -> Self {
        let is_young = |board: &dyn Device| board.elapsed() < Duration::from_millis(1500);
        while board.receive(&mut Vec::new()).unwrap() == Activity::Running && is_young(&*board) {}
        let folder = tempfile::tempdir().unwrap();
        Self {
            board: Some(board),
            received: String::new(),
            cable,
            folder,
            frothc: None,
            terminal: None,
        }
    }

    pub fn unplug(&mut self) {
        self.cable = Cable::Unplugged;
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), text).unwrap();
    }

    /// `PORT` in the arguments stands for the board's.
    fn command(&self, arguments: &str) -> Command {
        let port = match &self.cable {
            Cable::Serial(pty) => pty.path.clone(),
            Cable::Tcp(listener, _) => format!("tcp://{}", listener.local_addr().unwrap()),
            Cable::Unplugged => self.path("no-such-port").display().to_string(),
        };
        self.write("output", "");
        let mut command = cli::frothc();
        command.args(arguments.split(' ').map(|word| word.replace("PORT", &port)));
        command.current_dir(&self.folder).env("HOME", self.folder.path()).env("TERM", "xterm");
        command
    }

    fn output_file(&self) -> File {
        File::options().append(true).open(self.path("output")).unwrap()
    }

    pub fn start(&mut self, arguments: &str, input: &str) {
        self.write("input", input);
        let mut command = self.command(arguments);
        command
            .stdin(File::open(self.path("input")).unwrap())
            .stdout(self.output_file())
            .stderr(self.output_file());
        self.frothc = Some(command.spawn().unwrap());
    }

    pub fn start_in_terminal(&mut self, arguments: &str) {
        let terminal = Pty::new();
        let open = || terminal.slave.try_clone().unwrap();
        self.frothc = Some(
            self.command(arguments).stdin(open()).stdout(open()).stderr(open()).spawn().unwrap(),
        );
        self.terminal = Some(terminal);
    }

    pub fn press(&mut self, keys: &str) {
        self.terminal.as_mut().unwrap().master.write_all(keys.as_bytes()).unwrap();
    }

    fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.path("output")).unwrap()).into_owned()
    }

    /// Runs until frothc has printed all of `parts` in order, and takes what it has printed.
    pub fn expect(&mut self, parts: &[&str]) -> String {
        self.serve_until(|rig| {
            let output = rig.output();
            parts.iter().try_fold(&*output, |rest, part| Some(rest.split_once(part)?.1)).is_some()
        });
        let output = self.output();
        self.write("output", "");
        output
    }

    /// Runs until frothc ends, and returns its status and output.
    pub fn finish(&mut self) -> (i32, String) {
        self.serve_until(|rig| rig.frothc.as_mut().unwrap().try_wait().unwrap().is_some());
        (self.frothc.take().unwrap().wait().unwrap().code().unwrap(), self.output())
    }

    pub fn run(&mut self, arguments: &str, input: &str) -> (i32, String) {
        self.start(arguments, input);
        self.finish()
    }

    fn serve_until(&mut self, mut done: impl FnMut(&mut Self) -> bool) {
        let start = Instant::now();
        while !done(self) {
            assert!(
                start.elapsed().as_secs() < 30,
                "stuck after {:?}, sent {:?}",
                self.output(),
                self.received
            );
            if let Some(shown) =
                self.terminal.as_mut().map(|terminal| read_some(&mut terminal.master))
            {
                self.output_file().write_all(&shown).unwrap();
            }
            self.serve();
        }
    }

    fn serve(&mut self) {
        let input = self.cable.wire().map(|wire| read_some(wire)).unwrap_or_default();
        self.received += &String::from_utf8_lossy(&input);
        if input.is_empty() {
            std::thread::sleep(POLL);
        }
        let Some(board) = &mut self.board else { return self.serve_drive() };
        let mut output = Vec::new();
        board.send(&input).unwrap();
        if let Err(halt) = board.receive(&mut output) {
            assert!(halt.to_string().contains("UF2 drive"), "{halt}");
            self.board = None;
            self.write("drive/INFO_UF2.TXT", "UF2 Bootloader v3.0\nBoard-ID: RPI-RP2\n");
        }
        // What nobody listens to is lost.
        _ = self.cable.wire().map(|wire| wire.write_all(&output));
    }

    /// Boots from the UF2 file in the folder `drive`, once all its blocks are there.
    fn serve_drive(&mut self) {
        let uf2 = fs::read(self.path("drive/firmware.uf2")).unwrap_or_default();
        let (blocks, _) = uf2.as_chunks::<512>();
        if blocks.first().is_some_and(|block| block[24..28] == (blocks.len() as u32).to_le_bytes())
        {
            fs::remove_dir_all(self.path("drive")).unwrap();
            let flash: Vec<u8> = blocks.iter().flat_map(|block| &block[32..288]).copied().collect();
            self.board = Some(Box::new(device::Pico::boot(&flash)));
        }
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        if let Some(frothc) = &mut self.frothc {
            _ = frothc.kill();
            _ = frothc.wait();
        }
    }
}
