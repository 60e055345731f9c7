//! Starts endpoints at DATA0 again whenever the host does. Neither usb-device nor the HAL sees to
//! this, and a packet with the wrong toggle is dropped as a repeat.

use super::bus::Bus;
use crate::family::usb_memory;
use usb_device::class::{ControlOut, UsbClass};
use usb_device::control::{Recipient, Request, RequestType};
use usb_device::endpoint::EndpointAddress;

/// Each of 16 endpoints has a buffer for IN, and then one for OUT. The first two are for control.
const DATA_BUFFERS: core::ops::Range<usize> = 2..32;

/// A class with no interface. It only watches the requests, which usb-device then answers.
pub struct Toggles;

impl UsbClass<Bus> for Toggles {
    fn control_out(&mut self, transfer: ControlOut<Bus>) {
        let request = transfer.request();
        if request.request_type != RequestType::Standard {
            return;
        }
        match (request.recipient, request.request, request.value) {
            (Recipient::Device, Request::SET_CONFIGURATION, 0 | 1) => {
                DATA_BUFFERS.for_each(restart)
            }
            (Recipient::Endpoint, Request::CLEAR_FEATURE, Request::FEATURE_ENDPOINT_HALT) => {
                let endpoint = EndpointAddress::from(request.index as u8);
                restart(2 * endpoint.index() + usize::from(endpoint.is_out()));
            }
            _ => {}
        }
    }
}

fn restart(buffer: usize) {
    if DATA_BUFFERS.contains(&buffer) {
        // The HAL flips the toggle as it makes a buffer available.
        let memory = usb_memory();
        memory.ep_buffer_control(buffer).modify(|r, w| w.pid_0().bit(!r.available_0().bit()));
    }
}
