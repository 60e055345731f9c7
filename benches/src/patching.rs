//! Native patches: how their code compares with a fresh build's, and how soon they take effect.

use crate::case::{Case, KERNELS};
use crate::measure::output;
use crate::table::{markdown, show_ratio};
use anyhow::{Context, Result, ensure};
use frothc::bench::{Expression, Stopwatch};
use frothc::device::{self, Device};
use frothc::lexer::{self, Token};
use frothc_targets::{RP2040, RP2350, RP2350_RISCV, RV32_VIRT, Target};
use frothc_tests::emulated::firmware;
use frothc_tests::patchable::Patchable;
use frothc_tests::repository;
use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

const TARGETS: [&Target; 4] = [&RP2040, &RV32_VIRT, &RP2350, &RP2350_RISCV];
const MOST_RATIO: f64 = 1.1;
const MOST_DELAY: Duration = Duration::from_millis(300);
const SAVES: usize = 21;
const PATIENCE: Duration = Duration::from_secs(60);

/// The same program, but that its first word throws. Every kernel begins with its innermost word.
fn broken(source: &str) -> Result<String> {
    let end = lexer::lex(source).find(|lexeme| lexeme.token == Token::Semicolon);
    let (before, after) = source.split_at(end.context("it defines no word")?.span.start);
    Ok(format!("{before}99 throw {after}"))
}

/// The time of a kernel that a patch has mended, over that of a fresh build.
fn ratio(target: &'static Target, case: &Case) -> Result<f64> {
    let source = fs::read_to_string(case.froth())?;
    let expression: Expression = format!("{} bench", case.n).parse().map_err(anyhow::Error::msg)?;
    // The first safe point after link mode looks for more frames, so the second run is timed.
    let time = |device| -> Result<_> {
        let mut stopwatch = Stopwatch::start(device, target, PATIENCE)?;
        stopwatch.ask(&format!("{} bench drop", case.n))?;
        Ok(stopwatch.time(&expression)?)
    };
    let fresh = time(device::emulate(&firmware(target, &source))?)?;

    let mut board = Patchable::boot(target, &broken(&source)?);
    board.try_send(&source)?;
    board.link.disconnect()?;
    let patched = time(board.device.handle())?;
    ensure!(patched.answer == fresh.answer, "gave {} in place of {}", patched.answer, fresh.answer);
    Ok(patched.cycles as f64 / fresh.cycles as f64)
}

/// The table, and a line for each kernel that is over the limit.
pub fn speed() -> Result<(String, Vec<String>)> {
    let heading = ["kernel"].into_iter().chain(TARGETS.map(|target| target.name));
    let (mut rows, mut misses) = (vec![heading.map(str::to_owned).collect()], Vec::new());
    for case in &KERNELS.cases()? {
        let mut row = vec![case.name.clone()];
        for target in TARGETS {
            let what = format!("{} patched on {}", case.name, target.name);
            let ratio = ratio(target, case).context(what.clone())?;
            misses.extend(
                (ratio > MOST_RATIO).then(|| format!("{what}: {ratio:.2} of a fresh build")),
            );
            row.push(show_ratio(ratio));
        }
        rows.push(row);
    }
    Ok((markdown(&transpose(&rows)), misses))
}

fn transpose(rows: &[Vec<String>]) -> Vec<Vec<String>> {
    (0..rows[0].len()).map(|column| rows.iter().map(|row| row[column].clone()).collect()).collect()
}

/// A control loop that shows its gain whenever that changes.
fn control_loop(gain: usize) -> Result<String> {
    let kernel = fs::read_to_string(repository("benches/kernels/control.froth"))?;
    Ok(format!(
        ": gain {gain} ;\n{}\n'shown 0 def
        : show  gain shown <> [ gain 'shown set \"gain \" s.emit gain . cr ] when ;
        [ true ] [ 256 regulate show 1 ms ] while",
        kernel.replace("3 *", "gain *")
    ))
}

/// Times `frothc send --watch` from each write of the file until it prints the program's new output.
/// `frothc` is a release build. Gives a sentence, and a line if that is over the limit.
pub fn delay(frothc: &Path) -> Result<(String, Vec<String>)> {
    let folder = repository("target/benches");
    fs::create_dir_all(&folder)?;
    let [file, elf, image] =
        ["froth", "elf", "bin"].map(|it| folder.join("watched").with_extension(it));
    fs::write(&file, control_loop(1)?)?;
    for built in [&elf, &image] {
        output(Command::new(frothc).arg("build").arg(&file).arg("-o").arg(built))?;
    }
    let mut board = device::Pico::boot(&fs::read(image)?);
    while board.elapsed() < Duration::from_millis(300) {
        board.receive(&mut Vec::new())?;
    }

    let listener = TcpListener::bind("127.0.0.1:0")?;
    let mut watch = Command::new(frothc);
    watch.arg("send").arg(&file).arg("--native").arg(&elf).arg("--watch");
    watch.arg(format!("--port=tcp://{}", listener.local_addr()?));
    let mut watch = watch.stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
    let (sender, lines) = mpsc::channel();
    let printed = BufReader::new(watch.stdout.take().context("no pipe")?);
    std::thread::spawn(move || {
        printed.lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
    });

    let delays = (|| {
        let (mut socket, _) = listener.accept()?;
        socket.set_nodelay(true)?;
        socket.set_nonblocking(true)?;
        let mut serve_until = |wanted: &str| -> Result<Duration> {
            let (start, mut buffer) = (Instant::now(), [0; 4096]);
            while !lines.try_iter().any(|line| line.trim() == wanted) {
                ensure!(start.elapsed() < PATIENCE, "frothc did not print `{wanted}`");
                let (length, mut heard) = (socket.read(&mut buffer).unwrap_or(0), Vec::new());
                board.send(&buffer[..length])?;
                board.receive(&mut heard)?;
                socket.write_all(&heard)?;
            }
            Ok(start.elapsed())
        };
        serve_until("Nothing to patch")?;
        let save = |gain| {
            fs::write(&file, control_loop(gain)?)?;
            serve_until(&format!("gain {gain}"))
        };
        (2..).take(SAVES).map(save).collect::<Result<Vec<_>>>()
    })();
    watch.kill()?;
    watch.wait()?;

    let mut delays = delays?;
    delays.sort();
    let [median, longest] = [delays[SAVES / 2], delays[SAVES - 1]].map(|delay| delay.as_millis());
    let sentence = format!(
        "From saving the file to the new output: {median} ms in the median of {SAVES} saves, and {longest} ms at most, on {}.",
        crate::build_time::processor().unwrap_or_else(|| std::env::consts::ARCH.to_owned())
    );
    Ok((
        sentence,
        Vec::from_iter(
            (delays[SAVES / 2] > MOST_DELAY).then(|| format!("a patch takes {median} ms")),
        ),
    ))
}
