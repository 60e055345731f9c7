//! Where a board's console is: what `--port` takes, and how it is found without that.

use super::{Stream, serial, while_doing};
use serialport::{SerialPort, SerialPortInfo, SerialPortType};
use std::net::{TcpStream, ToSocketAddrs};
use std::str::FromStr;
use std::time::Duration;
use std::{fmt, io};

const BAUD: u32 = 115_200;
/// Closing a USB console at this rate restarts the board in its boot loader.
const BOOT_LOADER_BAUD: u32 = 1200;
/// The maker's and the product's number of the USB console on an RP2040 and on an RP2350. Other
/// firmware for those chips has them too.
const PICO_IDS: [(u16, u16); 2] = [(0x2E8A, 0x000A), (0x2E8A, 0x0009)];
/// What that console calls itself.
const PRODUCT: &str = "Froth";
/// What some older firmware has in place of the chip's number.
const OLD_SERIAL_NUMBER: &str = "FROTH";
const READ_TIMEOUT: Duration = Duration::from_millis(50);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Opening an Arduino's port resets it. A byte that reaches its boot loader keeps it in there.
const BOOT_LOADER_TIME: Duration = Duration::from_millis(2500);
/// What comes sooner than this after that reset was sent before it, and kept by the USB bridge.
const STALE_TIME: Duration = Duration::from_millis(250);

/// Where a board's console is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Port {
    Serial(String),
    /// `HOST:PORT`
    Tcp(String),
}

impl FromStr for Port {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_address = |address: &str| {
            let parts = address.rsplit_once(':');
            parts.is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok())
        };
        match text.split_once("://") {
            None if !text.is_empty() => Ok(Self::Serial(text.to_owned())),
            Some(("tcp", address)) if is_address(address) => Ok(Self::Tcp(address.to_owned())),
            _ => Err("a port is a serial device, or tcp://HOST:PORT"),
        }
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Serial(path) => f.write_str(path),
            Self::Tcp(address) => write!(f, "tcp://{address}"),
        }
    }
}

impl Port {
    /// The port that the user named, or else that of the only board on USB.
    pub fn or_find(named: Option<&Self>) -> io::Result<Self> {
        if let Some(port) = named {
            return Ok(port.clone());
        }
        let ports = serialport::available_ports();
        let ports = ports.map_err(|cause| while_doing("cannot list the serial ports", cause))?;
        only_board(with_product_name(ports, &hidden_froth_serial_numbers()))
    }

    pub fn open(&self) -> io::Result<Stream> {
        let opened = match self {
            Self::Serial(path) => open_serial(path, BAUD).map(|port| {
                let (reader, writer) = serial::split(port);
                let mut stream = Stream::new(self.to_string(), reader, writer);
                if may_reset(path, serialport::available_ports().unwrap_or_default()) {
                    stream.await_banner(STALE_TIME, BOOT_LOADER_TIME);
                }
                stream
            }),
            Self::Tcp(address) => connect(address)
                .and_then(|socket| Ok(Stream::new(self.to_string(), socket.try_clone()?, socket))),
        };
        opened.map_err(|cause| while_doing(format!("cannot open {self}"), cause))
    }

    /// Asks whatever firmware is behind a USB port to restart in its boot loader.
    pub(super) fn touch(&self) -> io::Result<()> {
        if let Self::Serial(path) = self {
            open_serial(path, BOOT_LOADER_BAUD)?.write_data_terminal_ready(false)?;
        }
        Ok(())
    }
}

fn open_serial(path: &str, baud: u32) -> io::Result<Box<dyn SerialPort>> {
    let mut port = serialport::new(path, baud).timeout(READ_TIMEOUT).open()?;
    // The USB console speaks only while DTR is up. A pseudo-terminal has no such line.
    _ = port.write_data_terminal_ready(true);
    Ok(port)
}

/// What is behind a USB port.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Board {
    Froth,
    /// Other firmware for the same chips, as far as can be told.
    Pico,
    /// An Arduino, or an adapter on some board's UART.
    Other,
}

/// `None` for a port that is not on USB.
fn board_on(port: &SerialPortInfo) -> Option<Board> {
    let SerialPortType::UsbPort(usb) = &port.port_type else { return None };
    let has_ids = PICO_IDS.contains(&(usb.vid, usb.pid));
    let has_number = usb.serial_number.as_deref() == Some(OLD_SERIAL_NUMBER);
    Some(match has_ids {
        _ if usb.product.as_deref() == Some(PRODUCT) => Board::Froth,
        true if has_number => Board::Froth,
        true => Board::Pico,
        false => Board::Other,
    })
}

/// Windows names a port after its driver. Only its list of USB devices has the product's name.
#[cfg(windows)]
fn hidden_froth_serial_numbers() -> Vec<String> {
    use nusb::MaybeFuture;
    // Without that list, the user may have to choose the port.
    let devices = nusb::list_devices().wait().into_iter().flatten();
    let boards = devices.filter(|device| device.product_string() == Some(PRODUCT));
    boards.filter_map(|device| device.serial_number().map(str::to_owned)).collect()
}

#[cfg(not(windows))]
fn hidden_froth_serial_numbers() -> Vec<String> {
    Vec::new()
}

/// Gives [`PRODUCT`] back to the ports that have one of `serial_numbers`.
fn with_product_name(
    mut ports: Vec<SerialPortInfo>,
    serial_numbers: &[String],
) -> Vec<SerialPortInfo> {
    for port in &mut ports {
        if let SerialPortType::UsbPort(usb) = &mut port.port_type
            && usb.serial_number.as_ref().is_some_and(|number| serial_numbers.contains(number))
        {
            usb.product = Some(PRODUCT.to_owned());
        }
    }
    ports
}

/// Whether a port may be an Arduino's.
fn may_reset(path: &str, ports: Vec<SerialPortInfo>) -> bool {
    // Windows takes `com3` and `\\.\COM3` for `COM3`.
    let real = |path: &str| match path.trim_start_matches(r"\\.\").to_uppercase() {
        name if name.starts_with("COM") => name.into(),
        _ => std::fs::canonicalize(path).unwrap_or_else(|_| path.into()),
    };
    let is_named = |port: &&SerialPortInfo| real(&port.port_name) == real(path);
    ports.iter().filter(is_named).any(|port| board_on(port) == Some(Board::Other))
}

fn connect(address: &str) -> io::Result<TcpStream> {
    let mut outcome = Err(io::ErrorKind::AddrNotAvailable.into());
    for address in address.to_socket_addrs()? {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, CONNECT_TIMEOUT));
    }
    let socket = outcome?;
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(READ_TIMEOUT))?;
    socket.set_write_timeout(Some(READ_TIMEOUT))?;
    Ok(socket)
}

/// A board that says it runs Froth wins over other USB ports, which may be adapters on its UART.
fn only_board(ports: Vec<SerialPortInfo>) -> io::Result<Port> {
    // macOS lists each port twice, as /dev/cu.NAME and /dev/tty.NAME.
    let ports = ports.into_iter().filter(|port| !port.port_name.starts_with("/dev/tty."));
    let on_usb: Vec<_> =
        ports.filter_map(|port| Some((board_on(&port)?, port.port_name))).collect();
    // Some other Pico is no likelier than an Arduino.
    let has_froth = on_usb.iter().any(|&(board, _)| board == Board::Froth);
    let candidates = on_usb.into_iter().filter(|&(board, _)| board == Board::Froth || !has_froth);
    let names: Vec<_> = candidates.map(|(_, name)| name).collect();
    let message = match &names[..] {
        [name] => return Ok(Port::Serial(name.clone())),
        [] => "found no board on USB: plug one in, or name its port with --port".to_owned(),
        _ => format!("found several boards ({}): choose one with --port", names.join(", ")),
    };
    Err(io::Error::new(io::ErrorKind::NotFound, message))
}

#[cfg(test)]
mod tests {
    use super::*;
    use serialport::UsbPortInfo;

    fn usb(name: &str, product: &str) -> SerialPortInfo {
        let product = Some(product.to_owned());
        let info = UsbPortInfo { vid: 1, pid: 2, serial_number: None, manufacturer: None, product };
        SerialPortInfo { port_name: name.to_owned(), port_type: SerialPortType::UsbPort(info) }
    }

    #[test]
    fn a_port_is_a_device_or_a_tcp_address() {
        assert_eq!("COM3".parse(), Ok(Port::Serial("COM3".to_owned())));
        assert_eq!("tcp://[::1]:23".parse(), Ok(Port::Tcp("[::1]:23".to_owned())));
        for bad in ["", "tcp://board", "tcp://:1", "tcp://board:99999", "udp://board:1"] {
            assert!(bad.parse::<Port>().is_err(), "{bad}");
        }
    }

    #[test]
    fn only_another_makers_usb_port_is_given_time_to_reset() {
        let waits = |path| may_reset(path, vec![usb("A", "Arduino Mega 2560"), usb("B", "Froth")]);
        assert_eq!(["A", "B", "pty"].map(waits), [true, false, false]);
    }

    fn on_windows(name: &str, (vid, pid): (u16, u16), number: Option<&str>) -> SerialPortInfo {
        let product = Some(format!("USB Serial Device ({name})"));
        let serial_number = number.map(str::to_owned);
        let info = UsbPortInfo { vid, pid, serial_number, manufacturer: None, product };
        SerialPortInfo { port_name: name.to_owned(), port_type: SerialPortType::UsbPort(info) }
    }

    #[test]
    fn windows_knows_older_firmware_by_its_numbers() {
        let ports = vec![
            on_windows("COM3", (0x2341, 0x0042), Some("FROTH")),
            on_windows("COM4", (0x2E8A, 0x000A), Some("FROTH")),
            on_windows("COM5", (0x2E8A, 0x0009), Some("E6614C311B4A")),
            on_windows("COM6", (0x2E8A, 0x000A), None),
        ];
        assert_eq!(only_board(ports.clone()).unwrap().to_string(), "COM4");
        // The first release has no serial number, and is found when it is alone.
        assert_eq!(only_board(ports[3..].to_vec()).unwrap().to_string(), "COM6");
        let names = ["com3", r"\\.\COM3", "COM4", "COM5", "COM6"];
        let waits = names.map(|name| may_reset(name, ports.clone()));
        assert_eq!(waits, [true, true, false, false, false]);
    }

    #[test]
    fn windows_knows_a_board_by_the_usb_device_that_has_its_serial_number() {
        let numbers = ["E6605838034B7A2F", "0D6091C5034B7A2F"];
        let ports = vec![
            on_windows("COM3", (0x0403, 0x6001), None),
            on_windows("COM4", (0x2E8A, 0x000A), Some(numbers[0])),
            on_windows("COM5", (0x2E8A, 0x0009), Some(numbers[1])),
        ];
        let found = |number: &str| only_board(with_product_name(ports.clone(), &[number.into()]));
        assert_eq!(numbers.map(|number| found(number).unwrap().to_string()), ["COM4", "COM5"]);
        assert!(found("another").is_err());
    }

    #[test]
    fn a_board_is_chosen_only_when_it_is_the_only_one() {
        let built_in =
            SerialPortInfo { port_name: "S0".into(), port_type: SerialPortType::PciPort };
        let chosen =
            |ports| only_board(ports).map_or_else(|e| e.to_string(), |port| port.to_string());
        assert_eq!(chosen(vec![built_in.clone(), usb("A", "Adapter")]), "A");
        assert_eq!(chosen(vec![usb("A", "Adapter"), usb("B", "Froth")]), "B");
        assert!(chosen(vec![usb("A", "Froth"), usb("B", "Froth")]).contains("(A, B)"));
        assert!(chosen(vec![built_in]).contains("no board"));
    }
}
