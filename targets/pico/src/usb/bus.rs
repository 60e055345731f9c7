//! The HAL's driver of the USB controller, kept from holding its interrupt raised. That would stop
//! the program, and every other handler.

use crate::family::{usb_memory, usb_registers};
use crate::hal::{self, clocks::UsbClock};
use crate::peripherals;
use crate::time::Alarm;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use usb_device::bus::{PollResult, UsbBus};
use usb_device::endpoint::{EndpointAddress, EndpointType};
use usb_device::{Result, UsbDirection};

/// The host leaves a device alone for 10 ms after a reset.
const RESET_POLL_MICROS: u32 = 250;

pub struct Bus {
    driver: hal::usb::UsbBus,
    /// The interrupts that are off until the next poll, as bits of `INTE`.
    masked: AtomicU32,
}

impl Bus {
    pub fn new(clock: UsbClock) -> Self {
        // Few boards wire VBUS to the controller.
        const ASSUME_VBUS: bool = true;
        let resets = &mut peripherals().RESETS;
        Self {
            driver: hal::usb::UsbBus::new(
                usb_registers(),
                usb_memory(),
                clock,
                ASSUME_VBUS,
                resets,
            ),
            masked: AtomicU32::new(0),
        }
    }

    /// For erratum RP2040-E5 the HAL leaves a bus reset pending until it ends, tens of milliseconds
    /// later. An alarm polls for that. The millisecond that follows stays in the handler, so the
    /// program never finds GPIO 15 taken.
    pub fn await_end_of_reset(&self) {
        let usb = usb_registers();
        let status = usb.sie_status().read();
        if cfg!(feature = "rp2040") && status.bus_reset().bit() && status.line_state().is_se0() {
            self.masked.store(usb.inte().read().bits(), Relaxed);
            usb.inte().reset();
            Alarm::Usb.set(RESET_POLL_MICROS);
        }
    }
}

impl UsbBus for Bus {
    const QUIRK_SET_ADDRESS_BEFORE_STATUS: bool = hal::usb::UsbBus::QUIRK_SET_ADDRESS_BEFORE_STATUS;

    /// Reports each packet from the host once. The HAL would do so until it is read, which a full
    /// queue puts off, and which never happens to a control request that is too long.
    fn poll(&self) -> PollResult {
        let (usb, masked) = (usb_registers(), self.masked.load(Relaxed));
        if masked != 0 {
            self.masked.store(0, Relaxed);
            // SAFETY: they were read from this register.
            usb.inte().write(|w| unsafe { w.bits(masked) });
        }
        let result = self.driver.poll();
        if let PollResult::Data { mut ep_out, .. } = result {
            // Each endpoint has a bit for IN, and then one for OUT.
            let mut bit = 0b10;
            while ep_out != 0 {
                if ep_out & 1 == 1 {
                    // SAFETY: a one clears that bit, and leaves the packet in its buffer.
                    usb.buff_status().write(|w| unsafe { w.bits(bit) });
                }
                (ep_out, bit) = (ep_out >> 1, bit << 2);
            }
        }
        result
    }

    fn alloc_ep(
        &mut self,
        direction: UsbDirection,
        address: Option<EndpointAddress>,
        kind: EndpointType,
        packet_bytes: u16,
        interval: u8,
    ) -> Result<EndpointAddress> {
        self.driver.alloc_ep(direction, address, kind, packet_bytes, interval)
    }

    fn enable(&mut self) {
        self.driver.enable();
    }

    fn reset(&self) {
        self.driver.reset();
    }

    fn set_device_address(&self, address: u8) {
        self.driver.set_device_address(address);
    }

    fn write(&self, endpoint: EndpointAddress, packet: &[u8]) -> Result<usize> {
        self.driver.write(endpoint, packet)
    }

    fn read(&self, endpoint: EndpointAddress, packet: &mut [u8]) -> Result<usize> {
        self.driver.read(endpoint, packet)
    }

    fn set_stalled(&self, endpoint: EndpointAddress, stalled: bool) {
        self.driver.set_stalled(endpoint, stalled);
    }

    fn is_stalled(&self, endpoint: EndpointAddress) -> bool {
        self.driver.is_stalled(endpoint)
    }

    fn suspend(&self) {
        self.driver.suspend();
    }

    fn resume(&self) {
        self.driver.resume();
    }
}
