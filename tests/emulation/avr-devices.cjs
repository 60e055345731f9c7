// Things wired to an AVR board's peripherals. Each lasts until the board is next powered up.
const Points = require('./points.cjs');

/** @typedef {(board: Record<string, any>, request: Record<string, any>) => unknown} Operation */

const [GPIOR2, SPSR, SPDR, SPIF] = [0x4b, 0x4d, 0x4e, 0x80];

/** All but the registers of the processor, the clock and the console. @param {number} at */
const isDrivers = (at) => [[0x20, 0x34], [0x4c, 0x4e], [0x78, 0xbf], [0xc8, 0xff]].some(([low, high]) => at >= low && at <= high);

/** @type {Points} */
let points;

/** What has been seen on the wires. @type {(string | number)[]} */
let traffic = [];

/** @type {Record<string, Operation>} */
module.exports = {
  takeTraffic: () => traffic.splice(0),

  /** Has Ctrl-C arrive at a point of the next marked call. The bytes at `shared` count as registers. */
  interruptAtPoint({ cpu, usart }, { point, shared }) {
    const { readData, writeData } = Object.getPrototypeOf(cpu);
    /** @param {number} at */
    const isWatched = (at) => (at < 0x100 ? isDrivers(at) : at === shared || at === shared + 1);
    points = new Points(point, () => usart.writeByte(3, true));
    cpu.readData = (at) => (isWatched(at) && points.access(at, false), readData.call(cpu, at));
    cpu.writeData = (at, value, mask) => {
      writeData.call(cpu, at, value, mask);
      if (at === GPIOR2) points.mark(value);
      else if (isWatched(at)) points.access(at, true);
    };
  },
  wasInterrupted: () => points.reached,

  /** The same device as `i2c` in devices.mjs. */
  i2c({ twi }, { address, registers, stuck, writeOnly }) {
    let pointer = 0;
    let picked = false;
    traffic = [];
    twi.eventHandler = {
      start: () => twi.completeStart(),
      stop() {
        traffic.push('stop');
        twi.completeStop();
      },
      connectToSlave(wanted, writing) {
        const khz = Math.round(twi.sclFrequency / 1000);
        traffic.push(`${writing ? 'write' : 'read'} ${wanted.toString(16)} at ${khz}:`);
        picked = false;
        if (!stuck) twi.completeConnect(wanted === address && (writing || !writeOnly));
      },
      writeByte(byte) {
        traffic.push(byte);
        if (picked) registers[pointer++] = byte;
        else [pointer, picked] = [byte, true];
        twi.completeWrite(pointer <= registers.length);
      },
      readByte: () => twi.completeRead(registers[pointer++]),
    };
  },

  /** An eight-bit shift register, which answers each byte with the one before. */
  spi({ spi, cpu }) {
    let held = 0;
    traffic = [];
    // On the chip, a write to SPDR clears SPIF only if SPSR has been read since it was set.
    let seen = false;
    const write = cpu.writeHooks[SPDR];
    cpu.readHooks[SPSR] = () => ((seen = Boolean(cpu.data[SPSR] & SPIF)), cpu.data[SPSR]);
    cpu.writeHooks[SPDR] = (...access) => {
      const kept = seen ? 0 : cpu.data[SPSR] & SPIF;
      const outcome = write(...access);
      [cpu.data[SPSR], seen] = [cpu.data[SPSR] | kept, false];
      return outcome;
    };
    spi.onByte = (byte) => {
      const control = cpu.data[0x4c];
      traffic.push(`${byte} at ${spi.spiFrequency / 1000}, CPOL ${(control >> 3) & 1} CPHA ${(control >> 2) & 1}`);
      const answer = held;
      held = byte;
      cpu.addClockEvent(() => spi.completeTransfer(answer), spi.transferCycles);
    };
  },

  /** Makes ICR of the 16-bit timers ignore writes, as the chip's does until WGM3 selects it as TOP. */
  guardTimerTops({ cpu }) {
    for (const timer of [0x80, 0x90, 0xa0, 0x120]) {
      const write = cpu.writeHooks[timer + 6];
      if (write) cpu.writeHooks[timer + 6] = (...access) => !(cpu.data[timer + 1] & 0x10) || write(...access);
    }
  },

  /** The addresses of the next instructions. */
  trace: (board, { count }) => Array.from({ length: count }, () => (board.run(1), 2 * board.cpu.pc)),

  /** Runs up to an instruction, and has Ctrl-C arrive there. Answers whether its handler has begun. */
  interruptAt(board, { address, count }) {
    const { cpu, usart } = board;
    while (2 * cpu.pc !== address) {
      if (count-- === 0) return false;
      board.run(1);
    }
    usart.writeByte(3, true);
    cpu.tick();
    return !cpu.interruptsEnabled;
  },

  /** avr8js reads an input as low, even with its pull-up. */
  pullUp: ({ pins }, { pin }) => pins[pin].port.setPin(pins[pin].bit, true),

  /** Notes each time that the chip pulls a pin low. */
  countClocks({ pins }, { pin }) {
    const { port, bit } = pins[pin];
    let wasLow = false;
    port.addListener(() => {
      const isLow = port.pinState(bit) === 0;
      if (isLow && !wasLow) traffic.push('clock');
      wasLow = isLow;
    });
  },

  adc({ adc }, { channel, volts }) {
    adc.channelValues[channel] = volts;
  },

  /** Wires the output of USART 1 to its input. */
  uartLoop({ usarts: [usart] }) {
    usart.onByteTransmit = (byte) => usart.writeByte(byte, true);
  },

  /** Records what a USART sends, and gives it `byte` at once. Answers with its baud rate. */
  uart({ usarts }, { number, byte }) {
    const usart = usarts[number - 1];
    traffic = [];
    usart.onByteTransmit = (sent) => traffic.push(sent);
    usart.writeByte(byte, true);
    return usart.baudRate;
  },
};
