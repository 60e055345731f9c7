//! The timer behind periodic event handlers.

use crate::console::{Doorbell, Signal};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread;
use std::time::Instant;

/// Raises [`Signal::Alarm`] at the time that it was last set to. Its thread ends with it.
pub struct Alarm(Sender<Instant>);

impl Alarm {
    pub fn new(doorbell: Doorbell) -> Self {
        let (sender, times) = mpsc::channel::<Instant>();
        thread::spawn(move || {
            let mut next = times.recv().ok();
            while let Some(time) = next {
                next = match times.recv_timeout(time.saturating_duration_since(Instant::now())) {
                    Err(RecvTimeoutError::Timeout) => {
                        doorbell.raise(Signal::Alarm);
                        times.recv().ok()
                    }
                    other => other.ok(),
                };
            }
        });
        Self(sender)
    }

    pub fn set(&self, time: Instant) {
        let _thread_outlives_sender = self.0.send(time);
    }
}
