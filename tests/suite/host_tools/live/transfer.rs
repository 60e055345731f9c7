//! Transfers that are cut or damaged.

use super::{PATCHED, SMALL};
use frothc::device::{Activity, Device, Link, Shared};
use frothc_targets::{RP2040, RV32_VIRT};
use frothc_tests::check_all;
use frothc_tests::patchable::Patchable;
use std::cell::RefCell;
use std::io;
use std::rc::Rc;
use std::time::Duration;

const ETX: u8 = 3;

/// A cable that shows `meddle` each frame on its way to the device.
struct Cable<F> {
    device: Shared,
    meddle: F,
}

impl<F: FnMut(&mut Vec<u8>) -> io::Result<()>> Device for Cable<F> {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        let mut frame = bytes.to_vec();
        let outcome = (self.meddle)(&mut frame);
        self.device.send(&frame).and(outcome)
    }

    fn receive(&mut self, output: &mut Vec<u8>) -> io::Result<Activity> {
        self.device.receive(output)
    }

    fn elapsed(&self) -> Duration {
        self.device.elapsed()
    }
}

fn plug(board: &mut Patchable, meddle: impl FnMut(&mut Vec<u8>) -> io::Result<()> + 'static) {
    board.link = Link::new(Box::new(Cable { device: board.device.clone(), meddle }));
}

fn edited(gain: usize) -> String {
    format!(": gain {gain} * ; : total gain 1 + ; : other {} ;", gain + 10)
}

/// Both words change, so a switch that was not atomic would show.
fn state(link: &mut Link) -> String {
    let mut output = Vec::new();
    link.evaluate("2 total . other . 'total slot-info", Duration::from_secs(30), &mut output)
        .unwrap();
    String::from_utf8(output).unwrap().replace('\n', "")
}

#[test]
fn a_frame_cut_at_any_byte_changes_nothing() {
    let mut board = Patchable::boot(&RP2040, SMALL);
    board.send(&edited(4));
    let (mut device, cuts) = (board.device.clone(), Rc::new(RefCell::new(0)));
    let (mut link, counted) = (Link::new(device.handle()), cuts.clone());
    let before = state(&mut link);
    plug(&mut board, move |frame| {
        // The worst that can follow a cut is a Ctrl-C, which ends the frame.
        for length in 1..frame.len() - 1 {
            device.send(&[&frame[..length], &[ETX]].concat())?;
            while device.receive(&mut Vec::new())? == Activity::Running {}
            *counted.borrow_mut() += 1;
        }
        assert_eq!(state(&mut link), before);
        Ok(())
    });
    board.send(&edited(5));
    assert!(*cuts.borrow() > 400, "{cuts:?}");
    assert!(
        state(&mut Link::new(board.device.handle())).starts_with("11 15 total: native (patch)")
    );
}

#[test]
fn after_a_lost_connection_the_device_saves_and_takes_the_next_patch() {
    check_all(
        &[&RP2040, &RV32_VIRT],
        |target| target.name.to_owned(),
        |&target| {
            let mut board = Patchable::boot(target, SMALL);
            for (gain, frames) in (4..).zip(0..) {
                let (before, mut left) = (state(&mut board.link), frames);
                plug(&mut board, move |frame| {
                    if left == 0 {
                        frame.truncate(frame.len() / 2);
                        return Err(io::ErrorKind::ConnectionAborted.into());
                    }
                    left -= 1;
                    Ok(())
                });
                if board.try_send(&edited(gain)).is_ok() {
                    assert!(frames >= 3);
                    break;
                }
                board.link = Link::new(board.device.handle());
                board.change_host();
                assert_eq!((state(&mut board.link), board.ask("save")), (before, String::new()));
                board.send(&edited(gain));
                assert_eq!(
                    (board.number("2 total"), board.form("total")),
                    (2 * gain as i64 + 1, PATCHED.into())
                );
                board.change_host();
            }
        },
    );
}

#[test]
fn a_damaged_frame_is_refused_and_the_patch_is_sent_again() {
    let mut board = Patchable::boot(&RP2040, SMALL);
    for (gain, victim) in (4..).zip(0..6) {
        let mut count = 0;
        plug(&mut board, move |frame| {
            let last = frame.len() - 2;
            frame[last] ^= u8::from(count == victim);
            count += 1;
            Ok(())
        });
        board.send(&edited(gain));
        board.link = Link::new(board.device.handle());
        assert_eq!(
            (board.number("2 total"), board.form("total")),
            (2 * gain as i64 + 1, PATCHED.into())
        );
    }
}
