//! The keys of a board's file: what each takes, and how it is written back.

use super::boot2::{Boot2, LOADERS};
use super::error::Fault;
use super::flashing::USUAL_BAUD;
use super::pll::{self, MHZ};
use super::value::{Units, Value, only_keys};
use super::{Board, Flashing, Wire, rp};
use crate::Architecture;
use crate::chips::rp_board::BoardRecord;
use froth_runtime::board::Pin;
use toml::de::DeTable;

pub const INHERITS: &str = "inherits";

struct Key {
    name: &'static str,
    read: fn(Value, &mut Board) -> Result<(), Fault>,
    /// `None` if the board has no such thing.
    write: fn(&Board) -> Option<String>,
}

const KEYS: [Key; 9] = [
    Key { name: "summary", read: summary, write: |board| Some(quoted(&board.summary)) },
    Key { name: "led", read: led, write: |board| Some(write_wire(&board.led)) },
    Key { name: "boot_button", read: button, write: |board| board.boot_button().map(write_wire) },
    Key { name: "flash", read: flash, write: |board| Some(board.flash_bytes.to_string()) },
    Key { name: "boot2", read: boot2, write: |board| Some(quoted(board.boot2?.loader.name)) },
    Key {
        name: "flash_clock_divider",
        read: flash_clock_divider,
        write: |board| Some(board.boot2?.divider.to_string()),
    },
    Key {
        name: "crystal",
        read: crystal,
        write: |board| Some(board.record?.crystal_hz.to_string()),
    },
    Key {
        name: "crystal_delay_ms",
        read: crystal_delay,
        write: |board| Some(board.record?.crystal_delay_multiplier.to_string()),
    },
    Key { name: "flashing", read: flashing, write: |board| board.flashing().map(write_flashing) },
];

const BYTES: &Units = &[
    ("K", 1 << 10),
    ("KB", 1 << 10),
    ("KiB", 1 << 10),
    ("M", 1 << 20),
    ("MB", 1 << 20),
    ("MiB", 1 << 20),
];
const HERTZ: &Units = &[("Hz", 1), ("kHz", 1000), ("MHz", MHZ as u64)];
/// No AVR firmware is smaller, so such a number was meant as kilobytes.
const LEAST_FLASH: usize = 512;

pub fn names() -> impl Iterator<Item = &'static str> {
    [INHERITS].into_iter().chain(KEYS.iter().map(|key| key.name))
}

pub fn check_names(table: &DeTable) -> Result<(), Fault> {
    only_keys(table, &names().collect::<Vec<_>>(), "a board")
}

pub fn apply(table: &DeTable, board: &mut Board) -> Result<(), Fault> {
    KEYS.iter().try_for_each(|key| {
        Value::of(table, key.name).map_or(Ok(()), |value| (key.read)(value, board))
    })
}

pub fn write(board: &Board) -> String {
    let lines = KEYS.iter().filter_map(|key| Some((key.name, (key.write)(board)?)));
    let lines = [(INHERITS, quoted(board.chip.name))].into_iter().chain(lines);
    lines.map(|(key, value)| format!("{key} = {value}\n")).collect()
}

/// Only the name of a file can have brought a control character.
fn quoted(text: &str) -> String {
    let text = text.replace('\\', "\\\\").replace('"', "\\\"");
    format!("\"{}\"", text.replace(char::is_control, "?"))
}

fn does_not_apply(value: Value, chip: &str) -> Fault {
    value.fault(format!("`{}` does not apply to the chip {chip}", value.key))
}

fn summary(value: Value, board: &mut Board) -> Result<(), Fault> {
    board.summary = value.string("one line of text")?.to_owned();
    Ok(())
}

fn led(value: Value, board: &mut Board) -> Result<(), Fault> {
    board.led = wire(value, board)?;
    Ok(())
}

fn button(value: Value, board: &mut Board) -> Result<(), Fault> {
    board.boot_button = Some(wire(value, board)?);
    Ok(())
}

fn wire(value: Value, board: &Board) -> Result<Wire, Fault> {
    let chip = board.chip;
    if let Some(number) = value.integer() {
        let pin = value.integer_where(|&pin: &u8| usize::from(pin) < chip.pins);
        return pin.map(|pin| Wire::Pin(Pin(pin))).ok_or_else(|| {
            let last = chip.pins - 1;
            value.fault(format!("{} has no pin {number}: its pins are 0 to {last}", chip.name))
        });
    }
    match value.fields(["absent"])? {
        Some([Some(why)]) => Ok(Wire::Absent(Some(why.string("the reason")?.to_owned()))),
        _ if value.is_false() => Ok(Wire::Absent(None)),
        _ => Err(value.must_be("the number of a pin").with_help(format!(
            "for a board without one, write `{0} = false` or `{0}.absent = \"the reason\"`",
            value.key
        ))),
    }
}

fn write_wire(wire: &Wire) -> String {
    match wire {
        Wire::Pin(pin) => pin.0.to_string(),
        Wire::Absent(None) => false.to_string(),
        Wire::Absent(Some(why)) => format!("{{ absent = {} }}", quoted(why)),
    }
}

fn size(bytes: usize) -> String {
    match bytes {
        1.. if bytes.is_multiple_of(1 << 20) => format!("{} MB", bytes >> 20),
        1.. if bytes.is_multiple_of(1 << 10) => format!("{} KB", bytes >> 10),
        _ => format!("{bytes} bytes"),
    }
}

fn flash(value: Value, board: &mut Board) -> Result<(), Fault> {
    let wanted = "a number of bytes, or a size such as \"2 MB\" or \"30 KB\"";
    let bytes = value.quantity(BYTES).ok_or_else(|| value.must_be(wanted))? as usize;
    let (chip, is_external) = (board.chip, board.record.is_some());
    let (least, most) = match is_external {
        true => ((rp::snapshot_reserve(chip) + 1).next_power_of_two(), rp::MOST_FLASH),
        false => (LEAST_FLASH, chip.flash_bytes),
    };
    let problem = if bytes < least {
        format!("is too small: {} needs at least {}", chip.name, size(least))
    } else if bytes > most {
        format!("is too large: {} has at most {}", chip.name, size(most))
    } else if is_external && !bytes.is_power_of_two() {
        "is not a power of two, as the size of a flash chip is".to_owned()
    } else {
        board.flash_bytes = bytes;
        return Ok(());
    };
    Err(value.fault(format!("a flash of {} {problem}", size(bytes))))
}

fn boot2_of<'a>(value: Value, board: &'a mut Board) -> Result<&'a mut Boot2, Fault> {
    board.boot2.as_mut().ok_or_else(|| {
        does_not_apply(value, board.chip.name)
            .with_help("only an RP2040 has a second-stage boot loader")
    })
}

fn boot2(value: Value, board: &mut Board) -> Result<(), Fault> {
    let (boot2, name) = (boot2_of(value, board)?, value.string("the name of a boot loader")?);
    let loader = LOADERS.iter().find(|loader| loader.name.eq_ignore_ascii_case(name));
    let loader = loader.ok_or_else(|| {
        (value.fault(format!("there is no second-stage boot loader called `{name}`")))
            .suggesting(name, LOADERS.iter().map(|loader| loader.name))
    })?;
    *boot2 = boot2.with_loader(loader);
    Ok(())
}

fn flash_clock_divider(value: Value, board: &mut Board) -> Result<(), Fault> {
    let boot2 = boot2_of(value, board)?;
    let divider = value.integer_where(|&divider: &u8| divider > 0 && divider.is_multiple_of(2));
    boot2.divider = divider.ok_or_else(|| value.must_be("an even number from 2 to 254"))?;
    Ok(())
}

fn megahertz(hz: u32) -> String {
    format!("{} MHz", f64::from(hz) / f64::from(MHZ))
}

fn crystal(value: Value, board: &mut Board) -> Result<(), Fault> {
    let wanted = "a number of hertz, or a frequency such as \"12 MHz\"";
    let hz = value.quantity(HERTZ).filter(|&hz| hz >= 1000).ok_or_else(|| value.must_be(wanted))?;
    let chip = board.chip;
    let (Some(record), Some(usual)) = (&mut board.record, rp::usual_record(chip)) else {
        return match chip.architecture {
            Architecture::Avr(_) if hz == chip.clock_hz => Ok(()),
            Architecture::Avr(_) => Err(value
                .fault(format!(
                    "the runtime of {} runs only at {}, and not at {}",
                    chip.name,
                    megahertz(chip.clock_hz),
                    megahertz(hz)
                ))
                .with_help("its timers and delays are built for that clock")),
            _ => Err(does_not_apply(value, chip.name)),
        };
    };
    let plls = |hz: u32| match hz {
        _ if hz == usual.crystal_hz => Some((usual.system_pll, usual.usb_pll)),
        _ if !hz.is_multiple_of(MHZ) || !pll::CRYSTALS_MHZ.contains(&(hz / MHZ)) => None,
        _ => pll::settings(hz, chip.clock_hz).zip(pll::settings(hz, pll::USB_HZ)),
    };
    let (system_pll, usb_pll) = plls(hz).ok_or_else(|| {
        let usable = pll::CRYSTALS_MHZ.filter(|mhz| plls(mhz * MHZ).is_some());
        let usable: Vec<_> = usable.map(|mhz| mhz.to_string()).collect();
        let message = format!(
            "the runtime of {} has no PLL settings that make {}, and {} for USB, from a crystal of {}",
            chip.name,
            megahertz(chip.clock_hz),
            megahertz(pll::USB_HZ),
            megahertz(hz)
        );
        value.fault(message).with_help(format!("it can use these: {} MHz", usable.join(", ")))
    })?;
    *record = BoardRecord { crystal_hz: hz, system_pll, usb_pll, ..*record };
    Ok(())
}

fn crystal_delay(value: Value, board: &mut Board) -> Result<(), Fault> {
    let record = board.record.as_mut().ok_or_else(|| does_not_apply(value, board.chip.name))?;
    let delay = value.integer_where(|delay| (1..=256).contains(delay));
    record.crystal_delay_multiplier = delay.ok_or_else(|| value.must_be("from 1 to 256"))?;
    Ok(())
}

fn flashing(value: Value, board: &mut Board) -> Result<(), Fault> {
    let chip = board.chip;
    board.flashing = Some(match chip.architecture {
        Architecture::Avr(_) => by_avrdude(value)?,
        _ if chip.uf2_family.is_none() => return Err(does_not_apply(value, chip.name)),
        _ if value.string("").is_ok_and(|name| name.eq_ignore_ascii_case("uf2")) => Flashing::Uf2,
        _ => return Err(value.must_be(&format!("\"uf2\" on {}", chip.name))),
    });
    Ok(())
}

fn by_avrdude(value: Value) -> Result<Flashing, Fault> {
    let name = |value: Value| value.string("a name that avrdude knows").map(str::to_owned);
    match value.fields(["boot_loader", "baud", "programmer"])? {
        Some([Some(protocol), baud, None]) => {
            let bauds = baud.map_or(Ok(vec![USUAL_BAUD]), bauds)?;
            Ok(Flashing::BootLoader { protocol: name(protocol)?, bauds })
        }
        Some([None, None, Some(programmer)]) => Ok(Flashing::Programmer(name(programmer)?)),
        _ => Err(value.must_be(
            "like { boot_loader = \"arduino\", baud = 57600 } or { programmer = \"usbasp\" } on an AVR",
        )),
    }
}

fn bauds(value: Value) -> Result<Vec<u32>, Fault> {
    let each = value.one_or_more().into_iter().map(|baud| baud.integer_where(|&baud| baud > 0));
    let bauds = each.collect::<Option<Vec<_>>>().filter(|bauds| !bauds.is_empty());
    bauds.ok_or_else(|| value.must_be("a speed such as 57600, or a list of speeds to try"))
}

fn write_flashing(flashing: &Flashing) -> String {
    match flashing {
        Flashing::Uf2 => quoted("uf2"),
        Flashing::BootLoader { protocol, bauds } => {
            format!("{{ boot_loader = {}, baud = {bauds:?} }}", quoted(protocol))
        }
        Flashing::Programmer(name) => format!("{{ programmer = {} }}", quoted(name)),
    }
}
