//! The interface through which picotool restarts a board, as pico-sdk defines it.
//!
//! The crate usbd-picotool-reset has neither the RP2350 nor the restart into the firmware.

use super::bus::Bus;
use crate::restart::{self, ActivityLed, BootLoaderOptions};
use crate::{chip, time};
use froth_runtime::board::Pin;
use usb_device::class_prelude::*;
use usb_device::control::{Recipient, RequestType};

const VENDOR_CLASS: u8 = 0xFF;
const SUBCLASS: u8 = 0;
const PROTOCOL: u8 = 1;
const REQUEST_BOOT_LOADER: u8 = 1;
const REQUEST_FIRMWARE: u8 = 2;

/// A restart that the host has asked for.
#[derive(Clone, Copy)]
pub enum Reboot {
    BootLoader(BootLoaderOptions),
    Firmware,
}

impl Reboot {
    pub const AS_DRIVE: Self = Self::BootLoader(BootLoaderOptions::PLAIN);

    pub fn perform(self) -> ! {
        /// Lets the host collect the acknowledgement, which the controller sends by itself.
        const PARTING_MICROS: u32 = 3000;
        let start = time::micros();
        while time::micros().wrapping_sub(start) < PARTING_MICROS {}
        match self {
            Self::BootLoader(options) => restart::into_boot_loader_with(options),
            Self::Firmware => {
                restart::note_attended();
                restart::into_firmware()
            }
        }
    }
}

pub struct ResetInterface {
    number: InterfaceNumber,
    name: StringIndex,
    requested: Option<Reboot>,
}

impl ResetInterface {
    pub fn new(allocator: &UsbBusAllocator<Bus>) -> Self {
        Self { number: allocator.interface(), name: allocator.string(), requested: None }
    }

    pub fn requested(&self) -> Option<Reboot> {
        self.requested
    }
}

/// What the value of a request for the boot loader says. A pin that the chip lacks is ignored.
fn options(value: u16) -> BootLoaderOptions {
    const HIDDEN_INTERFACES: u16 = 0b11;
    const LED_IS_ACTIVE_LOW: u16 = 1 << 7;
    const HAS_LED: u16 = 1 << 8;
    let pin = Pin((value >> 9) as u8);
    let has_led = value & HAS_LED != 0 && usize::from(pin.0) < chip::PINS;
    BootLoaderOptions {
        hidden_interfaces: (value & HIDDEN_INTERFACES) as u8,
        led: has_led.then_some(ActivityLed { pin, active_low: value & LED_IS_ACTIVE_LOW != 0 }),
    }
}

impl UsbClass<Bus> for ResetInterface {
    fn get_configuration_descriptors(&self, to: &mut DescriptorWriter) -> usb_device::Result<()> {
        to.interface_alt(self.number, 0, VENDOR_CLASS, SUBCLASS, PROTOCOL, Some(self.name))
    }

    fn get_string(&self, index: StringIndex, _: LangID) -> Option<&str> {
        (index == self.name).then_some("Reset")
    }

    fn control_out(&mut self, transfer: ControlOut<Bus>) {
        let request = transfer.request();
        if request.request_type == RequestType::Class
            && request.recipient == Recipient::Interface
            && request.index == u8::from(self.number).into()
        {
            self.requested = Some(match request.request {
                REQUEST_BOOT_LOADER => Reboot::BootLoader(options(request.value)),
                REQUEST_FIRMWARE => Reboot::Firmware,
                _ => return,
            });
            // The board restarts whether or not the host hears of it.
            _ = transfer.accept();
        }
    }
}
