// The computer at the other end of a Pico's USB cable, for rp2040js and rp2350js. It takes over the
// parts of their controller that decide when things happen on the bus.

// A buffer's control word.
const LENGTH = 0x3ff;
const AVAILABLE = 1 << 10;
const STALL = 1 << 11;
const DATA1 = 1 << 13;
const FULL = 1 << 15;

// Registers of the controller.
const ADDR_ENDP = 0x00;
const SIE_CTRL = 0x4c;
const SIE_STATUS = 0x50;
const EP_STALL_ARM = 0x68;
const USB_MUXING = 0x74;
const PULLUP_EN = 1 << 16;
const TO_DIGITAL_PAD = 1 << 2;
// Bits of SIE_STATUS.
const LINE_STATE = 3 << 2;
const LINE_J = 1 << 2;
const SUSPENDED = 1 << 4;
const RESUME = 1 << 11;
const CONNECTED = 1 << 16;
const BUS_RESET = 1 << 19;

const PACKET_NANOS = 50_000;
const ATTACH_NANOS = 5e6;
const RESET_NANOS = 10e6;
/** How long the line must be idle after a reset before the controller counts as connected. */
const IDLE_NANOS = 800_000;
/** How long a device has from the end of a reset to its first request. The standard gives 10 ms. */
const RECOVERY_NANOS = 2e6;
/** How many turns a stage of a control transfer may go unanswered. */
const PATIENCE = 20_000;

/** The device broke a rule of the bus. */
export class UsbFault extends Error {}

/**
 * @typedef {object} Terminal What the computer does, which outlasts a reset of the chip.
 * @property {boolean} open DTR
 * @property {boolean} reading
 * @property {number} baud
 * @property {boolean} [busyHub] Other traffic leaves the line no idle time, as erratum RP2040-E5 needs.
 * @property {number} [mostBulkInBytes] A longer packet is a fault, as erratum RP2040-E15 may make it.
 *
 * @typedef {object} Request A control transfer.
 * @property {number} type
 * @property {number} request
 * @property {number} value
 * @property {number} index
 * @property {number} [length] of the reply
 * @property {number[]} [payload]
 *
 * @typedef {number[] | 'stall' | 'timeout'} Reply
 */

/**
 * Enumerates the device, sets its line to match `terminal` and moves bulk data. Single-buffered
 * endpoints only. It checks addresses and data toggles, and sends no start-of-frame.
 */
export class UsbHost {
  /** Whether a terminal has the port open. */
  connected = false;
  /** Whether the device has been configured since the last bus reset. */
  configured = false;
  /** @type {Generator | null} */
  #session = null;
  #address = 0;
  /** The buffers whose next packet must be DATA1. @type {Set<number>} */
  #odd = new Set();
  /** @type {{request: Request, reply?: Reply}[]} */
  #requests = [];
  /** Those that one emulator or the other lacks. @type {Map<number, number>} */
  #registers = new Map([ADDR_ENDP, SIE_CTRL, EP_STALL_ARM, USB_MUXING].map((offset) => [offset, 0]));
  #resetting = false;
  #suspended = false;
  /** Whether the controller has seen the idle line that ends a reset. */
  #sawIdle = false;
  #scheduled = false;

  /** @param {any} mcu @param {{pending: number[], receive(byte: number): void}} port @param {Terminal} terminal */
  constructor(mcu, port, terminal) {
    Object.assign(this, { mcu, port, terminal });
    this.turn = mcu.clock.createAlarm(() => {
      this.#scheduled = false;
      if (!this.#suspended) this.#session?.next();
    });
    const usb = mcu.usbCtrl;
    // The emulators complete a transfer as soon as it is armed; this host decides when instead.
    usb.DPRAMUpdated = (offset) => { if (offset >= 0x80 && offset < 0x100) this.wake(); };
    const [read, write] = [usb.readUint32.bind(usb), usb.writeUint32.bind(usb)];
    usb.readUint32 = (offset) => (offset === SIE_STATUS ? this.#status() : this.#registers.get(offset) ?? read(offset));
    usb.writeUint32 = (offset, value) => {
      if (offset === SIE_STATUS) usb.sieStatus &= ~(usb.rawWriteValue & SUSPENDED);
      if (this.#registers.has(offset)) this.#write(offset, value);
      else write(offset, value);
    };
  }

  wake() {
    if (!this.#scheduled) this.turn.schedule(PACKET_NANOS);
    this.#scheduled = true;
  }

  /** Resets the bus, and then enumerates the device. */
  reset() {
    this.#session = null;
    this.#address = 0;
    this.#odd.clear();
    this.connected = this.configured = this.#sawIdle = this.#suspended = false;
    this.#resetting = true;
    this.#raise(BUS_RESET);
    this.#after(RESET_NANOS, () => {
      this.#resetting = false;
      this.#after(IDLE_NANOS, () => { this.#sawIdle ||= !this.terminal.busyHub; });
      this.#after(RECOVERY_NANOS, () => {
        // Until then the controller ignores the host.
        if (this.#sawIdle) this.#session = this.#run();
        this.wake();
      });
    });
  }

  /** @param {boolean} suspended */
  suspend(suspended) {
    this.#suspended = suspended;
    this.#raise(suspended ? SUSPENDED : RESUME);
    this.wake();
  }

  /**
   * Queues a control transfer for the configured device. The result gets its `reply` when that is over.
   * @param {Request} request @returns {{reply?: Reply}}
   */
  request(request) {
    this.#requests.push({ request });
    this.wake();
    return this.#requests.at(-1);
  }

  /** @param {number} nanos @param {() => void} action */
  #after(nanos, action) {
    this.mcu.clock.createAlarm(action).schedule(nanos);
  }

  /** @param {number} bit */
  #raise(bit) {
    this.mcu.usbCtrl.sieStatus |= bit;
    this.mcu.usbCtrl.sieStatusUpdated();
  }

  /** Whether the controller listens to GPIO 15 in place of the cable. */
  get #isDiverted() {
    return Boolean(this.#registers.get(USB_MUXING) & TO_DIGITAL_PAD);
  }

  /** Whether GPIO 15 has the USB function, with its input forced high. */
  get #isIdleForced() {
    const { ctrl } = this.mcu.gpio[15];
    return this.#isDiverted && (ctrl & 0x1f) === 8 && (ctrl >> 16 & 3) === 3;
  }

  #status() {
    const isJ = this.#isDiverted ? this.#isIdleForced : !this.#resetting;
    return (this.mcu.usbCtrl.sieStatus & ~(LINE_STATE | CONNECTED) | (isJ ? LINE_J : 0) | (this.#sawIdle ? CONNECTED : 0)) >>> 0;
  }

  /** @param {number} offset @param {number} value */
  #write(offset, value) {
    const raised = value & ~this.#registers.get(offset);
    this.#registers.set(offset, value);
    if (offset === SIE_CTRL && raised & PULLUP_EN) this.#after(ATTACH_NANOS, () => this.reset());
    if (offset === USB_MUXING && raised & TO_DIGITAL_PAD) this.#after(IDLE_NANOS, () => { this.#sawIdle ||= this.#isIdleForced; });
  }

  /**
   * One packet: IN if `source` is absent, else OUT, taken from it. Null means NAK.
   * @param {number} endpoint @param {number[]} [source] @returns {number[] | null}
   */
  #packet(endpoint, source) {
    const { usbDPRAM: ram, usbDPRAMView: view, usbCtrl } = this.mcu;
    const slot = endpoint * 8 + (source ? 4 : 0);
    const control = view.getUint32(0x80 + slot, true);
    if (!(control & AVAILABLE)) return null;
    if (Boolean(control & DATA1) !== this.#odd.has(slot)) throw new UsbFault(`wrong data toggle on endpoint ${endpoint}`);
    if (!this.#odd.delete(slot)) this.#odd.add(slot);
    const buffer = endpoint === 0 ? 0x100 : view.getUint32(slot, true) & 0xffc0;
    const size = control & LENGTH;
    if (endpoint && !source && size > this.terminal.mostBulkInBytes) throw new UsbFault(`a packet of ${size} bytes`);
    const data = source ? source.splice(0, size) : [...ram.subarray(buffer, buffer + size)];
    if (source) ram.set(data, buffer);
    const kept = control & ~(AVAILABLE | FULL | LENGTH);
    view.setUint32(0x80 + slot, kept | data.length | (source ? FULL : 0), true);
    usbCtrl.indicateBufferReady(endpoint, Boolean(source));
    this.wake();
    return data;
  }

  /** @param {number[]} [source] @returns {Generator<void, Reply>} */
  *#controlPacket(source) {
    for (let turn = 0; turn < PATIENCE; turn++) {
      const isArmed = this.#registers.get(EP_STALL_ARM) & (source ? 2 : 1);
      if (isArmed && this.mcu.usbDPRAMView.getUint32(source ? 0x84 : 0x80, true) & STALL) return 'stall';
      const data = this.#packet(0, source);
      this.wake();
      yield;
      if (data) return data;
    }
    return 'timeout';
  }

  /** @param {Request} request @returns {Generator<void, Reply>} */
  *#control({ type, request, value, index, length = 0, payload = [] }) {
    const words = [value, index, length + payload.length].flatMap((word) => [word & 0xff, word >> 8]);
    if (this.#isDiverted) throw new UsbFault('the controller is not listening to the cable');
    if ((this.#registers.get(ADDR_ENDP) & 0x7f) !== this.#address) throw new UsbFault('wrong address');
    this.#odd.add(0).add(4);
    this.#registers.set(EP_STALL_ARM, 0);
    this.mcu.usbCtrl.sendSetupPacket(Uint8Array.of(type, request, ...words));
    // What the last transfer left in the buffers is there until the firmware has seen this one.
    do {
      this.wake();
      yield;
    } while (this.mcu.usbCtrl.sieStatus & 1 << 17);
    for (const unsent = [...payload]; unsent.length;) {
      const sent = yield* this.#controlPacket(unsent);
      if (!Array.isArray(sent)) return sent;
    }
    const reply = [];
    for (let more = length > 0; more;) {
      const data = yield* this.#controlPacket();
      if (!Array.isArray(data)) return data;
      more = reply.push(...data) < length && data.length === 64;
    }
    const status = yield* this.#controlPacket(length ? [] : undefined);
    if (!Array.isArray(status)) return status;
    if (type === 0x00 && request === 9) this.#odd.clear(); // SET_CONFIGURATION
    if (type === 0x02 && request === 1) this.#odd.delete((index & 15) * 8 + (index & 0x80 ? 0 : 4)); // CLEAR_FEATURE
    return reply;
  }

  /** @param {number} value @param {number} length @param {number} [index] */
  #descriptor(value, length, index = 0) {
    return this.#control({ type: 0x80, request: 6, value, index, length });
  }

  /** @returns {Generator<void, {control?: number, bulkIn?: number, bulkOut?: number}>} its serial port */
  *#enumerate() {
    // Asked for at more than its length, as real hosts do.
    const device = yield* this.#descriptor(0x100, 64);
    if (device.length !== 18) throw new UsbFault('bad device descriptor');
    yield* this.#control({ type: 0x00, request: 5, value: 1, index: 0 }); // SET_ADDRESS
    this.#address = 1;
    if ((yield* this.#descriptor(0x600, 10)) !== 'stall') throw new UsbFault('a full-speed device has no qualifier');
    for (const index of [0, device[14], device[15], device[16]]) {
      const text = yield* this.#descriptor(0x300 | index, 255, 0x409);
      if (text[0] !== text.length || text[1] !== 3) throw new UsbFault(`bad string ${index}`);
    }
    const header = yield* this.#descriptor(0x200, 9);
    const config = yield* this.#descriptor(0x200, header[2] | (header[3] << 8));
    const serial = {};
    for (let at = 0, interfaceClass; config[at] > 0; at += config[at]) {
      const [, kind, id, attributes, , usbClass] = config.slice(at, at + 6);
      if (kind === 4) interfaceClass = usbClass;
      if (kind === 4 && usbClass === 2) serial.control ??= id;
      if (kind === 5 && interfaceClass === 10 && (attributes & 3) === 2) serial[id & 0x80 ? 'bulkIn' : 'bulkOut'] ??= id & 0x0f;
    }
    yield* this.#control({ type: 0x00, request: 9, value: config[5], index: 0 }); // SET_CONFIGURATION
    this.configured = true;
    return serial;
  }

  *#run() {
    const { control: index, bulkIn, bulkOut } = yield* this.#enumerate();
    for (let baud; ; yield) {
      while (this.#requests.length) {
        const transfer = this.#requests.shift();
        transfer.reply = yield* this.#control(transfer.request);
      }
      if (!bulkIn || !bulkOut) continue; // the ROM's boot loader has no serial port
      if (baud !== this.terminal.baud) {
        baud = this.terminal.baud;
        const payload = [baud & 0xff, (baud >> 8) & 0xff, baud >> 16, 0, 0, 0, 8];
        yield* this.#control({ type: 0x21, request: 0x20, value: 0, index, payload }); // SET_LINE_CODING
      }
      const { open, reading } = this.terminal;
      if (this.connected !== open) {
        yield* this.#control({ type: 0x21, request: 0x22, value: open ? 3 : 0, index }); // SET_CONTROL_LINE_STATE
        this.connected = open;
      }
      if (open && reading) for (const byte of this.#packet(bulkIn) ?? []) this.port.receive(byte);
      if (this.port.pending.length) this.#packet(bulkOut, this.port.pending);
      if (this.#requests.length) this.wake();
    }
  }
}
