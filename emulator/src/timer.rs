//! The microsecond timer and its four alarms.

use crate::bus::Write;
use crate::{CLOCK_HZ, Cycles, NEVER};

const CYCLES_PER_TICK: Cycles = CLOCK_HZ / 1_000_000;

const TIMEHR: u32 = 0x08;
const TIMELR: u32 = 0x0C;
const ALARM0: u32 = 0x10;
const ALARM3: u32 = 0x1C;
const ARMED: u32 = 0x20;
const TIMERAWH: u32 = 0x24;
const TIMERAWL: u32 = 0x28;
const INTR: u32 = 0x34;
const INTE: u32 = 0x38;
const INTF: u32 = 0x3C;
const INTS: u32 = 0x40;

#[derive(Default)]
pub struct Timer {
    started: Cycles,
    latched_high: u32,
    alarms: [Alarm; 4],
    fired: u32,
    enabled: u32,
    forced: u32,
}

#[derive(Clone, Copy, Default)]
struct Alarm {
    value: u32,
    due: Option<Cycles>,
}

impl Timer {
    pub fn new(now: Cycles) -> Self {
        Self { started: now, ..Self::default() }
    }

    fn ticks(&self, now: Cycles) -> u64 {
        (now - self.started) / CYCLES_PER_TICK
    }

    /// Fires the alarms that are due, and says when the next one is.
    pub fn advance(&mut self, now: Cycles) -> Cycles {
        for (index, alarm) in self.alarms.iter_mut().enumerate() {
            if alarm.due.take_if(|due| *due <= now).is_some() {
                self.fired |= 1 << index;
            }
        }
        self.alarms.iter().filter_map(|alarm| alarm.due).min().unwrap_or(NEVER)
    }

    /// One bit for each alarm that asks for its interrupt.
    pub fn interrupts(&self) -> u32 {
        (self.fired & self.enabled | self.forced) & 0xF
    }

    pub fn read(&mut self, offset: u32, now: Cycles) -> u32 {
        let ticks = self.ticks(now);
        match offset {
            TIMEHR => self.latched_high,
            TIMELR => {
                self.latched_high = (ticks >> 32) as u32;
                ticks as u32
            }
            ALARM0..=ALARM3 => self.alarms[(offset - ALARM0) as usize / 4].value,
            ARMED => self.alarms.iter().rfold(0, |bits, a| bits << 1 | u32::from(a.due.is_some())),
            TIMERAWH => (ticks >> 32) as u32,
            TIMERAWL => ticks as u32,
            INTR => self.fired,
            INTE => self.enabled,
            INTF => self.forced,
            INTS => self.interrupts(),
            _ => 0,
        }
    }

    pub fn write(&mut self, write: Write, now: Cycles) {
        match write.offset {
            ALARM0..=ALARM3 => {
                let ticks = self.ticks(now);
                let alarm = &mut self.alarms[(write.offset - ALARM0) as usize / 4];
                write.apply(&mut alarm.value);
                let wait = u64::from(alarm.value.wrapping_sub(ticks as u32));
                alarm.due = Some(self.started + (ticks + wait) * CYCLES_PER_TICK);
            }
            ARMED => {
                for (index, alarm) in self.alarms.iter_mut().enumerate() {
                    alarm.due.take_if(|_| write.value >> index & 1 == 1);
                }
            }
            INTR => self.fired &= !write.value,
            INTE => write.apply(&mut self.enabled),
            INTF => write.apply(&mut self.forced),
            _ => {}
        }
    }
}
