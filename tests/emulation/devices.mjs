// Things wired to the Pico's peripherals. Each lasts until the chip is next reset.
import Points from './points.cjs';

/** @typedef {import('rp2040js').RP2040} Chip */
/** @typedef {(mcu: Chip, request: Record<string, any>) => unknown} Operation */

/** Nine clocks at 400 kHz. */
const I2C_BYTE_NANOS = 22_500;

const WATCHDOG_SCRATCH0 = '40058:12';
/** The timer and the console's UART, which are no driver's. */
const RUNTIME_BLOCKS = [0x40054, 0x40034];

/** @type {Points} */
let points;

/** What has been seen on the wires. @type {(string | number)[]} */
let traffic = [];

/** @type {Record<string, Operation>} */
export const devices = {
  takeTraffic: () => traffic.splice(0),

  /** Has Ctrl-C arrive at a point of the next marked call. */
  interruptAtPoint(mcu, { point }) {
    points = new Points(point, () => mcu.uart[0].feedByte(3));
    for (const [key, block] of Object.entries(mcu.peripherals)) {
      if (block.isWatched || key < 0x40000 || key >= 0x50000 || RUNTIME_BLOCKS.includes(Number(key))) continue;
      const [read, write] = [block.readUint32.bind(block), block.writeUint32.bind(block)];
      /** @type {(offset: number) => string} */
      const register = (offset) => `${Number(key).toString(16)}:${offset}`;
      block.isWatched = true;
      block.readUint32 = (offset) => (points.access(register(offset), false), read(offset));
      block.writeUint32 = (offset, value) => {
        write(offset, value);
        if (register(offset) === WATCHDOG_SCRATCH0) points.mark(value);
        else points.access(register(offset), true);
      };
    }
  },
  wasInterrupted: () => points.reached,

  /**
   * The usual I2C device: the first byte written picks a register, and each further byte moves on
   * to the next. One that is `stuck` holds the clock low once it is addressed, and one that is
   * `writeOnly` does not answer a read.
   */
  i2c(mcu, { controller, address, registers, stuck, writeOnly }) {
    const i2c = mcu.i2c[controller];
    let pointer = 0;
    let picked = false;
    /** @param {() => void} action */
    const afterByte = (action) => mcu.clock.createAlarm(action).schedule(I2C_BYTE_NANOS);
    traffic = [];
    i2c.onConnect = (wanted, reading) => {
      const khz = Math.round(mcu.clkSys / (i2c.sclLowPeriod + i2c.sclHighPeriod) / 10_000) * 10;
      traffic.push(`${reading ? 'read' : 'write'} ${wanted.toString(16)} at ${khz}:`);
      picked = false;
      if (!stuck) afterByte(() => i2c.completeConnect(wanted === address && !(reading && writeOnly)));
    };
    i2c.onWriteByte = (byte) => {
      traffic.push(byte);
      if (picked) registers[pointer++] = byte;
      else [pointer, picked] = [byte, true];
      i2c.completeWrite(pointer <= registers.length);
    };
    i2c.onReadByte = () => afterByte(() => i2c.completeRead(registers[pointer++]));
    i2c.onStop = () => {
      traffic.push('stop');
      i2c.completeStop();
    };
  },

  /** An eight-bit shift register, which answers each byte with the one before. */
  spi(mcu, { controller }) {
    const spi = mcu.spi[controller];
    let held = 0;
    traffic = [];
    spi.onTransmit = (byte) => {
      const khz = Math.round(spi.clockFrequency / 1000);
      const control = spi.readUint32(0);
      traffic.push(`${byte} in ${spi.dataBits} bits at ${khz}, CPOL ${(control >> 6) & 1} CPHA ${(control >> 7) & 1}`);
      const answer = held;
      held = byte;
      mcu.clock.createAlarm(() => spi.completeTransmit(answer)).schedule(8e9 / spi.clockFrequency);
    };
  },

  adc(mcu, { channel, reading }) {
    mcu.adc.channelValues[channel] = reading;
  },

  /** Wires UART1's output to its input. */
  uartLoop({ uart: [, uart] }) {
    uart.onByte = (byte) => uart.feedByte(byte);
  },

  /** Records the function of a pin, and whether it is pulled up, each time UART1 is enabled. */
  watchUartStart({ uart: [, uart], gpio }, { pin }) {
    const write = uart.writeUint32.bind(uart);
    traffic = [];
    uart.writeUint32 = (offset, value) => {
      if (offset === 0x30 && value & 1) traffic.push(gpio[pin].functionSelect, String(gpio[pin].pullupEnabled));
      write(offset, value);
    };
  },

  /** Records what UART1 sends, and gives it `bytes` at once. Answers with its baud rate. */
  uart(mcu, { bytes }) {
    const uart = mcu.uart[1];
    uart.onByte = (byte) => traffic.push(byte);
    for (const byte of bytes) uart.feedByte(byte);
    return uart.baudRate;
  },
};
