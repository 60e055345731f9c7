// A Pico 2 in rp2350js (2.0.1), from the real boot ROM's reset vector, with the flash chip and the
// USB host of pico.mjs. One JSON request on each line of input, and one reply for each.
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { RP2350 } from 'rp2350js';

// pico.mjs keeps its parts to itself, so this loads a copy that exports them.
const parts = readFileSync(new URL('pico.mjs', import.meta.url), 'utf8')
  .replace("'rp2040js'", JSON.stringify(import.meta.resolve('rp2040js')));
const { FlashChip, Port, Registers, UsbHost } = await import(
  `data:text/javascript,${encodeURIComponent(`${parts}\nexport { FlashChip, Port, Registers, UsbHost };`)}`);

const CLOCK_HZ = 150e6;
const FLASH_BYTES = 4 << 20;
const FLASH_TIMING = { eraseMicros: 1000, programMicros: 100 };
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

  /** Powers on. @param {'arm' | 'riscv'} cores @param {Uint8Array} flash */
  constructor(cores, flash) {
    const mcu = (this.mcu = new RP2350({ coreArch: cores }));
    mcu.logger = { debug() {}, info() {}, warn() {}, error(unit, message) { throw new Error(`${unit}: ${message}`); } };
    mcu.clkSys = mcu.clkPeri = CLOCK_HZ;
    mcu.sram.fill(0xa5);
    mcu.flash.set(flash);
    this.cores = cores;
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

    const [uart] = mcu.uart;
    uart.onByte = (byte) => this.uart.receive(byte);
    const sender = mcu.clock.createAlarm(() => {
      if (uart.enabled && this.uart.pending.length) uart.feedByte(this.uart.pending.shift());
      sender.schedule(UART_BYTE_NANOS);
    });
    sender.schedule(UART_BYTE_NANOS);
    // rp2350js lacks ADDR_ENDP, which the host checks.
    const { usbCtrl } = mcu;
    const [read, write] = [usbCtrl.readUint32.bind(usbCtrl), usbCtrl.writeUint32.bind(usbCtrl)];
    let address = 0;
    usbCtrl.readUint32 = (offset) => (offset ? read(offset) : address);
    usbCtrl.writeUint32 = (offset, value) => (offset ? write(offset, value) : void (address = value));
    this.usbHost = new UsbHost(mcu, this.usb, { open: true, reading: true, baud: 115_200 });
  }

  /** Runs one instruction of the first core, or sleeps until the next alarm. */
  step() {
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
}

/** @type {Pico2} */
let pico;

/** @type {Record<string, (request: Record<string, any>) => unknown>} */
const operations = {
  /** Without an image, the flash stays as it was. */
  boot: ({ cores, image }) => void (pico = new Pico2(cores, image ? readFileSync(image) : pico.flash)),
  send: ({ port, bytes }) => pico[port].send(bytes),
  readUntil({ port, endings, seconds }) {
    const { clock, core0 } = pico.mcu;
    const deadline = clock.nanos + seconds * 1e9;
    while (!endings.some((ending) => pico[port].output.includes(ending))) {
      if (clock.nanos > deadline) throw `no ${JSON.stringify(endings)} in ${JSON.stringify(pico[port].output)}, at 0x${core0.PC.toString(16)}`;
      for (let count = 0; count < 100; count++) pico.step();
    }
    return pico[port].take();
  },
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
