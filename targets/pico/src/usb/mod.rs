//! A USB CDC serial port, served from its interrupt.

mod control;
mod descriptors;

use crate::arch::Shared;
use crate::cpu::enable_interrupt;
use crate::hal::usb::UsbBus;
use crate::pac::Interrupt;
use crate::time::{self, Alarm};
use crate::{console, family, restart};
use control::Control;
use core::mem::MaybeUninit;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use descriptors::{DATA_IN, DATA_OUT, NOTIFY_IN, PACKET_BYTES};
use froth_runtime::console::ascii::{ETX, STX};
use froth_runtime::console::link::UNLINK;
use usb_device::bus::{PollResult, UsbBus as _};
use usb_device::endpoint::{EndpointAddress, EndpointType};

/// Setting the port to this rate asks for the boot loader.
const TOUCH_BAUD: u32 = 1200;
/// How long a full queue that nobody reads holds the host back. After that input is let in and
/// lost, since an interrupt may be waiting behind it.
const PATIENCE_MICROS: u32 = 2_000_000;

struct Port {
    bus: UsbBus,
    control: Control,
    suspended: bool,
    /// Whether a terminal has the port open.
    open: bool,
    /// Whether it has started a link frame.
    sent_frame: bool,
    /// Output for the next packet. A short packet ends a transfer, so the host never sits on it.
    output: [u8; PACKET_BYTES - 1],
    output_len: usize,
    /// Since when the queue has been too full for a packet, with nothing read from it.
    held_since: Option<u32>,
}

static PORT: Shared<MaybeUninit<Port>> = Shared::new(MaybeUninit::uninit());
static ATTACHED: AtomicBool = AtomicBool::new(false);

fn with_port<R>(action: impl FnOnce(&mut Port) -> R) -> R {
    // SAFETY: `start` fills it in before the console is used or the interrupt is enabled.
    PORT.with(|port| action(unsafe { port.assume_init_mut() }))
}

pub fn start(mut bus: UsbBus) {
    use EndpointType::{Bulk, Control as Zero, Interrupt as Polled};
    static ENDPOINTS: [(u8, EndpointType); 5] =
        [(0x00, Zero), (0x80, Zero), (NOTIFY_IN, Polled), (DATA_OUT, Bulk), (DATA_IN, Bulk)];
    for &(address, kind) in &ENDPOINTS {
        let address = EndpointAddress::from(address);
        _ = bus.alloc_ep(address.direction(), Some(address), kind, PACKET_BYTES as u16, 0);
    }
    bus.enable();
    let port = Port {
        bus,
        control: Control::AFTER_RESET,
        suspended: false,
        open: false,
        sent_frame: false,
        output: [0; _],
        output_len: 0,
        held_since: None,
    };
    PORT.with(|slot| _ = slot.write(port));
    enable_interrupt(Interrupt::USBCTRL_IRQ);
}

/// Waits for a slow terminal, unless interrupted. Without a terminal the byte is dropped.
pub fn send(byte: u8) {
    while !with_port(|port| port.try_send(byte)) && !console::interrupt_pending() {
        time::sleep(u32::MAX);
    }
}

/// Tells the port that the queue is being read.
pub fn resume_input() {
    if with_port(|port| port.held_since.take()).is_some() {
        Alarm::UsbPatience.set(Alarm::AT_ONCE);
    }
}

/// Whether a terminal has opened the port since the last call.
pub fn take_attached() -> bool {
    let attached = ATTACHED.load(Relaxed);
    if attached {
        ATTACHED.store(false, Relaxed);
    }
    attached
}

impl Port {
    fn try_send(&mut self, byte: u8) -> bool {
        if self.open {
            let Some(place) = self.output.get_mut(self.output_len) else { return false };
            *place = byte;
            self.output_len += 1;
            self.flush();
        }
        true
    }

    fn flush(&mut self) {
        if self.output_len > 0
            && self.bus.write(DATA_IN.into(), &self.output[..self.output_len]).is_ok()
        {
            self.output_len = 0;
        }
    }

    fn serve(&mut self) {
        self.suspended = self.poll_bus();
        if self.control.baud() == TOUCH_BAUD {
            restart::into_boot_loader();
        }
        let open = self.control.terminal_ready && !self.suspended;
        if open != self.open {
            self.open = open;
            self.output_len = 0;
            ATTACHED.store(open, Relaxed);
            if !open && core::mem::take(&mut self.sent_frame) {
                // A lost connection ends link mode, and with it any half-sent frame.
                [STX].into_iter().chain(UNLINK.bytes()).chain([ETX]).for_each(console::arrive);
            }
        }
        self.flush();
        if self.must_hold_input() {
            self.silence_unread_packet();
        } else {
            let mut packet = [0; PACKET_BYTES];
            let len = self.bus.read(DATA_OUT.into(), &mut packet).unwrap_or(0);
            for &byte in packet.iter().take(len) {
                self.sent_frame |= byte == STX;
                console::arrive(byte);
            }
        }
    }

    /// Serves endpoint zero, and tells whether the bus is suspended, as it is when unplugged.
    fn poll_bus(&mut self) -> bool {
        match self.bus.poll() {
            PollResult::None => return self.suspended,
            PollResult::Suspend => return true,
            PollResult::Reset => {
                self.bus.reset();
                self.control = Control::AFTER_RESET;
            }
            PollResult::Data { ep_setup: 1, .. } => self.control.on_setup(&self.bus),
            PollResult::Data { ep_out, ep_in_complete, .. } => {
                if ep_in_complete & 1 == 1 {
                    self.control.on_sent(&self.bus);
                }
                if ep_out & 1 == 1 {
                    self.control.on_received(&self.bus);
                }
            }
            PollResult::Resume => {}
        }
        false
    }

    fn must_hold_input(&mut self) -> bool {
        Alarm::UsbPatience.clear();
        if console::room() >= PACKET_BYTES {
            self.held_since = None;
            return false;
        }
        let now = time::micros();
        let waited = now.wrapping_sub(*self.held_since.get_or_insert(now));
        let patient = waited < PATIENCE_MICROS;
        if patient {
            Alarm::UsbPatience.set(PATIENCE_MICROS - waited);
        }
        patient
    }

    /// The HAL acknowledges a packet's interrupt only when it reads the packet.
    fn silence_unread_packet(&self) {
        let buffer = 2 * DATA_OUT + 1;
        // SAFETY: a one clears that buffer's status bit, and the packet stays where it is.
        family::usb_registers().buff_status().write(|w| unsafe { w.bits(1 << buffer) });
    }
}

/// Handles the controller's interrupt, and [`Alarm::UsbPatience`].
pub fn serve() {
    // rp2040js enters a handler with an odd program counter, which spoils jump tables until an
    // indirect branch has cleared it.
    with_port(core::hint::black_box(Port::serve as fn(&mut Port)));
    time::wake();
}
