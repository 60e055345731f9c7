//! A Raspberry Pi Pico 2 in rp2350js, booting through the real boot ROM.

use crate::node::Server;
use crate::usb::OnUsb;
use crate::{Port, Terminal};
use frothc_targets::{Architecture, Target};
use serde_json::{Value, json};
use tempfile::NamedTempFile;

pub struct Pico2 {
    server: Server,
    cores: &'static str,
    /// The port on which this is a [`Terminal`].
    pub port: Port,
}

impl Pico2 {
    /// Powered on, with a terminal on USB.
    pub fn boot(target: &Target, flash: &[u8]) -> Self {
        let cores = if target.architecture == Architecture::Thumb { "arm" } else { "riscv" };
        let server = Server::start("serve-pico2.mjs", &[]);
        let mut pico = Self { server, cores, port: Port::Usb };
        let image = file(flash);
        pico.operate(json!({"op": "boot", "cores": cores, "image": image.path()}));
        pico
    }

    /// Writes over the start of flash, for the next [`power_cycle`](Self::power_cycle).
    pub fn load(&mut self, image: &[u8]) {
        let image = file(image);
        self.operate(json!({"op": "load", "image": image.path()}));
    }

    /// The flags and the pin with which the ROM's boot loader is about to start, if it is.
    pub fn boot_loader_request(&mut self) -> Option<[u64; 2]> {
        let request = self.operate(json!({"op": "bootLoader"}));
        Some([request["flags"].as_u64()?, request["pin"].as_u64()?])
    }

    pub fn power_cycle(&mut self) {
        self.operate(json!({"op": "boot", "cores": self.cores}));
    }
}

fn file(bytes: &[u8]) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    file
}

impl OnUsb for Pico2 {
    fn operate(&mut self, request: Value) -> Value {
        self.server.call(&request).unwrap()
    }

    fn pass_ms(&mut self, ms: u64) {
        self.operate(json!({"op": "runMs", "ms": ms}));
    }
}

impl Terminal for Pico2 {
    fn send(&mut self, bytes: &[u8]) {
        self.operate(json!({"op": "send", "port": self.port.name(), "bytes": bytes}));
    }

    fn read_until(&mut self, endings: &[&str]) -> String {
        let port = self.port.name();
        let request = json!({"op": "readUntil", "port": port, "endings": endings, "seconds": 3});
        self.operate(request).as_str().unwrap().to_owned()
    }
}
