// A Pico 2 in rp2350js (2.0.1), from the real boot ROM's reset vector, with the flash chip and the
// USB host of the Pico's tests. One JSON request on each line of input, and one reply for each.
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { RP2350 } from 'rp2350js';
import { FlashChip, Port, Registers } from './pico.mjs';
import { UsbHost } from './usb-host.mjs';

const CLOCK_HZ = 150e6;
const FLASH_BYTES = 4 << 20;
const FLASH_TIMING = { eraseMicros: 1000, programMicros: 100 };
/** The first four rows of the OTP memory, which hold the chip's number with its lowest part first. */
const CHIP_ID = [0x7a2f, 0x034b, 0x91c5, 0x0d60];
/** What the ROM's `reboot` leaves in the watchdog's scratch registers. */
const [REBOOT_MAGIC, REBOOT_BOOTSEL] = [0xb007c0d3, 2];
const UART_BYTE_NANOS = 10e9 / 115_200;

/** The QMI's direct mode, through which the ROM sends commands to the flash chip. */
class Qmi extends Registers {
  static #ENABLED = 1;
  static #SELECTED = 1 << 2;
  /** @type {number[]} */ #unsent = [];
  /** @type {number[]} */ #received = [];

  /** @param {RP2350} mcu @param {FlashChip} chip */
  constructor(mcu, chip) {
    super(mcu, 'QMI');
    this.chip = chip;
    // ATRANS0 to 7 map each 4 MB to itself.
    for (let window = 0; window < 8; window++) this.values.set(0x34 + 4 * window, 0x400_0000 | (window % 4) << 10);
  }
  /** Whether the flash is out of the address space. */
  get isDirect() {
    return Boolean(super.readUint32(0) & Qmi.#ENABLED);
  }
  /** @param {number} offset */
  readUint32(offset) {
    if (offset === 8) return this.#received.shift() ?? 0;
    if (offset !== 0) return super.readUint32(offset);
    const level = this.#received.length;
    return (super.readUint32(0) & 0xffc0_00fd | 1 << 11 | (level ? level << 18 : 1 << 16)) >>> 0; // TXEMPTY; RXLEVEL, RXEMPTY
  }
  /** @param {number} offset @param {number} value */
  writeUint32(offset, value) {
    if (offset === 4) this.#unsent.push(value);
    else super.writeUint32(offset, value);
    if (!(super.readUint32(0) & Qmi.#SELECTED)) this.chip.deselect();
    // The ROM queues a command before it enables direct mode.
    if (this.isDirect) this.#unsent.splice(0).forEach((entry) => this.#send(entry));
  }
  /** @param {number} value */
  #send(value) {
    const heard = super.readUint32(0) & Qmi.#SELECTED && !(value & 3 << 16); // IWIDTH: the chip is not in QPI mode
    const bytes = value & 1 << 18 ? [value & 0xff, value >> 8 & 0xff] : [value & 0xff]; // DWIDTH
    const [low, high = 0] = bytes.map((byte) => (heard ? this.chip.transfer(byte) : 0xff));
    if (!(value & 1 << 20)) this.#received.push(low | high << 8); // NOPUSH
  }
}

class Pico2 {
  uart = new Port(() => {}, () => {});
  usb = new Port(() => this.usbHost.wake(), () => {});
  terminal = { open: true, reading: true, baud: 115_200 };
  /** What the ROM's boot loader was asked for, once it was. @type {{flags: number, pin: number} | null} */
  bootLoader = null;
  #resetRequest = false;
  #earlierNanos = 0;

  /** Powers on. @param {'arm' | 'riscv'} cores @param {Uint8Array} flash */
  constructor(cores, flash) {
    this.cores = cores;
    this.#newChip(flash);
  }

  /** rp2350js's own reset leaves the peripherals as they were. */
  #warmReset() {
    const { sram, watchdog: { scratchData, reason }, clock: { nanos } } = this.mcu;
    const [, , flags, pin, magic, , kind] = scratchData;
    // The ROM's boot loader does not run in rp2350js, so the chip stops as it is about to.
    if (magic === REBOOT_MAGIC && kind === REBOOT_BOOTSEL) return void (this.bootLoader = { flags, pin });
    this.#newChip(this.flash);
    this.mcu.sram.set(sram);
    Object.assign(this.mcu.watchdog, { scratchData, reason });
    this.#earlierNanos += nanos;
  }

  get nanos() {
    return this.#earlierNanos + this.mcu.clock.nanos;
  }

  /** @param {Uint8Array} flash */
  #newChip(flash) {
    const mcu = (this.mcu = new RP2350({ coreArch: this.cores }));
    this.#resetRequest = false;
    mcu.watchdog.onWatchdogTrigger = () => {
      mcu.watchdog.alarm.enable = false; // or it fires again at the same instant, for ever
      this.#resetRequest = true;
    };
    mcu.logger = { debug() {}, info() {}, warn() {}, error(unit, message) { throw new Error(`${unit}: ${message}`); } };
    mcu.clkSys = mcu.clkPeri = CLOCK_HZ;
    mcu.sram.fill(0xa5);
    mcu.flash.set(flash);
    this.flash = mcu.flash.subarray(0, FLASH_BYTES);

    /** Plain registers, one of which has bits that are always set. @type {(offset: number, bits: number) => Registers} */
    const ready = (offset, bits) => Object.assign(new Registers(mcu, 'ready'), {
      /** @param {number} at */
      readUint32(at) { return ((this.values.get(at) ?? 0) | (at === offset ? bits : 0)) >>> 0; },
    });
    this.qmi = new Qmi(mcu, new FlashChip(this.flash, mcu.clock, FLASH_TIMING, () => true));
    Object.assign(mcu.peripherals, {
      0x40030: new Registers(mcu, 'IO_QSPI'),
      0x40048: ready(4, 0x8000_1000), // XOSC is stable
      0x40058: ready(0, 0x8000_0000), // PLL_USB is locked
      0x400d0: this.qmi,
    });

    // With error correction a word holds two rows, where rp2350js gives one.
    for (const window of [0x40130, 0x40138]) {
      mcu.peripherals[window] = new Registers(mcu, 'OTP_DATA');
      for (const row of [0, 2]) mcu.peripherals[window].values.set(2 * row, (CHIP_ID[row] | CHIP_ID[row + 1] << 16) >>> 0);
    }

    const [uart] = mcu.uart;
    uart.onByte = (byte) => this.uart.receive(byte);
    const sender = mcu.clock.createAlarm(() => {
      if (uart.enabled && this.uart.pending.length) uart.feedByte(this.uart.pending.shift());
      sender.schedule(UART_BYTE_NANOS);
    });
    sender.schedule(UART_BYTE_NANOS);
    this.usbHost = new UsbHost(mcu, this.usb, this.terminal);
  }

  /** Runs one instruction of the first core, or sleeps until the next alarm. */
  step() {
    if (this.#resetRequest) return this.#warmReset();
    const { core0: core, clock } = this.mcu;
    if (this.cores === 'riscv') {
      core.pc &= ~1; // rp2350js leaves bit 0 of a jump's target
      core.checkForInterrupts();
    } else if (core.waiting) {
      // Nor does its `wfi` end for an interrupt that PRIMASK holds back.
      const { nvicPending, nvicEnabled } = core.ppb();
      if ([0, 1].some((bank) => nvicPending[bank] & nvicEnabled[bank])) Object.assign(core, { waiting: false, interruptsUpdated: true });
    }
    if (core.waiting) return clock.tick(clock.nanosToNextAlarm);
    if (core.PC >>> 28 === 1 && this.qmi.isDirect) throw new Error('running from flash while it takes commands');
    clock.tick(core.executeInstruction() * 1e9 / CLOCK_HZ);
  }

  /** Tells whether `done` came to hold in time. @param {() => unknown} done @param {number} seconds */
  runUntil(done, seconds) {
    const deadline = this.nanos + seconds * 1e9;
    while (!done() && !this.bootLoader && this.nanos < deadline) for (let count = 0; count < 100; count++) this.step();
    return Boolean(done());
  }
}

/** @type {Pico2} */
let pico;

/** @type {Record<string, (request: Record<string, any>) => unknown>} */
const operations = {
  /** Without an image, the flash stays as it was. */
  boot: ({ cores, image }) => void (pico = new Pico2(cores, image ? readFileSync(image) : pico.flash)),
  send: ({ port, bytes }) => pico[port].send(bytes),
  readUntil({ port, endings, seconds }) {
    if (pico.runUntil(() => endings.some((ending) => pico[port].output.includes(ending)), seconds)) return pico[port].take();
    throw `no ${JSON.stringify(endings)} in ${JSON.stringify(pico[port].output)}, at 0x${pico.mcu.core0.PC.toString(16)}`;
  },
  runMs: ({ ms }) => void pico.runUntil(() => false, ms / 1000),
  /** Writes over the start of flash. The next boot runs it. */
  load: ({ image }) => pico.flash.set(readFileSync(image)),
  usbTerminal({ settings }) {
    Object.assign(pico.terminal, settings);
    pico.usbHost.wake();
  },
  usbRequest({ request }) {
    const transfer = pico.usbHost.request(request);
    pico.runUntil(() => transfer.reply, 2);
    return transfer.reply;
  },
  bootLoader: () => pico.bootLoader,
  usbReset: () => pico.usbHost.reset(),
  usbSuspend: ({ suspended }) => pico.usbHost.suspend(suspended),
};

for await (const line of createInterface({ input: process.stdin })) {
  const request = JSON.parse(line);
  let reply;
  try {
    reply = { Ok: operations[request.op](request) ?? null };
  } catch (error) {
    reply = { Err: String(error) };
  }
  console.log(JSON.stringify(reply));
}
