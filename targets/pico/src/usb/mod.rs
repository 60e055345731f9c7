//! The USB device, served from its interrupt. Another class needs a field in [`Usb`], and a place
//! in the list that it polls.

mod bus;
mod reset;
mod serial;
mod toggles;

use crate::arch::Shared;
use crate::cpu::enable_interrupt;
use crate::hal::clocks::UsbClock;
use crate::pac::Interrupt;
use crate::time::{self, Alarm};
use crate::{console, family};
use bus::Bus;
use core::mem::MaybeUninit;
use reset::{Reboot, ResetInterface};
use serial::{PATIENCE_MICROS, Serial};
use toggles::Toggles;
use usb_device::bus::UsbBusAllocator;
use usb_device::device::{
    StringDescriptors, UsbDevice, UsbDeviceBuilder, UsbDeviceState, UsbRev, UsbVidPid,
};

pub use serial::take_attached;

const RASPBERRY_PI: u16 = 0x2E8A;
/// With less, the HAL would have microseconds in which to answer Windows.
const CONTROL_PACKET_BYTES: u8 = 64;

struct Usb {
    device: UsbDevice<'static, Bus>,
    serial: Serial,
    reset: ResetInterface,
}

static USB: Shared<Option<Usb>> = Shared::new(None);

/// # Safety
/// It is called only once.
pub unsafe fn start(clock: UsbClock) {
    static mut ALLOCATOR: MaybeUninit<UsbBusAllocator<Bus>> = MaybeUninit::uninit();
    static mut SERIAL_NUMBER: [u8; 16] = [0; _];
    let (allocator, digits) = (&raw mut ALLOCATOR, &raw mut SERIAL_NUMBER);
    // SAFETY: this runs once, and nothing else can name them.
    let (allocator, digits) = unsafe { (&mut *allocator, &mut *digits) };

    let strings = StringDescriptors::default()
        .manufacturer("frothc")
        .product("Froth")
        .serial_number(in_hex(family::unique_id(), digits));
    let allocator = allocator.write(UsbBusAllocator::new(Bus::new(clock)));
    let (serial, reset) = (Serial::new(allocator), ResetInterface::new(allocator));
    let device = UsbDeviceBuilder::new(allocator, UsbVidPid(RASPBERRY_PI, family::USB_PRODUCT))
        // Windows asks a later revision for descriptors of its own.
        .usb_rev(UsbRev::Usb200)
        .composite_with_iads()
        .strings(&[strings])
        .and_then(|builder| builder.max_packet_size_0(CONTROL_PACKET_BYTES))
        .map(UsbDeviceBuilder::build);
    USB.with(|usb| *usb = device.ok().map(|device| Usb { device, serial, reset }));
    enable_interrupt(Interrupt::USBCTRL_IRQ);
}

/// picotool finds the board again in its boot loader by this spelling.
fn in_hex(mut number: u64, digits: &mut [u8; 16]) -> &str {
    for digit in digits.iter_mut().rev() {
        *digit = b"0123456789ABCDEF"[number as usize % 16];
        number >>= 4;
    }
    // SAFETY: every digit is ASCII.
    unsafe { str::from_utf8_unchecked(digits) }
}

fn with_serial<R>(action: impl FnOnce(&mut Serial) -> R) -> Option<R> {
    USB.with(|usb| usb.as_mut().map(|usb| action(&mut usb.serial)))
}

/// Waits a while for a slow terminal, unless interrupted. Without a terminal the byte is dropped.
pub fn send(byte: u8) {
    let mut waiting_since = None;
    while with_serial(|serial| serial.try_send(byte)) == Some(false)
        && !console::interrupt_pending()
    {
        let now = time::micros();
        match PATIENCE_MICROS.checked_sub(now.wrapping_sub(*waiting_since.get_or_insert(now))) {
            Some(left) => time::sleep(left),
            None => _ = with_serial(Serial::give_up_output),
        }
    }
}

/// Tells the port that the queue is being read.
pub fn resume_input() {
    with_serial(Serial::resume_input);
}

impl Usb {
    fn serve(&mut self) {
        self.device.poll(&mut [&mut Toggles, self.serial.class(), &mut self.reset]);
        if let Some(reboot) =
            self.reset.requested().or(self.serial.is_touched().then_some(Reboot::AS_DRIVE))
        {
            reboot.perform();
        }
        self.serial.serve(self.device.state() == UsbDeviceState::Suspend);
        self.device.bus().await_end_of_reset();
    }
}

/// Handles the controller's interrupt, and [`Alarm::Usb`].
pub fn serve() {
    Alarm::Usb.clear();
    // rp2040js enters a handler with an odd program counter, which spoils jump tables until an
    // indirect branch has cleared it.
    USB.with(|usb| usb.as_mut().map(core::hint::black_box(Usb::serve as fn(&mut Usb))));
    time::wake();
}
