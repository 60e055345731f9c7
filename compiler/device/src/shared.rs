//! One device behind several handles, for tools that take turns on its console.

use super::{Activity, Device};
use froth_runtime::value::Addr;
use std::cell::RefCell;
use std::io;
use std::rc::Rc;
use std::time::Duration;

#[derive(Clone)]
pub struct Shared(Rc<RefCell<Box<dyn Device>>>);

impl Shared {
    pub fn new(device: Box<dyn Device>) -> Self {
        Self(Rc::new(RefCell::new(device)))
    }

    pub fn handle(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }
}

impl Device for Shared {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.borrow_mut().send(bytes)
    }

    fn receive(&mut self, output: &mut Vec<u8>) -> io::Result<Activity> {
        self.0.borrow_mut().receive(output)
    }

    fn elapsed(&self) -> Duration {
        self.0.borrow().elapsed()
    }

    fn lap_code(&self) -> Option<&'static str> {
        self.0.borrow().lap_code()
    }

    fn take_laps(&mut self) -> Vec<u64> {
        self.0.borrow_mut().take_laps()
    }

    fn take_profile(&mut self) -> io::Result<Vec<(Addr, u64)>> {
        self.0.borrow_mut().take_profile()
    }

    fn cycle_counter(&self) -> Option<&'static str> {
        self.0.borrow().cycle_counter()
    }
}
