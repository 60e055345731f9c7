// Things wired to the Pico's peripherals. Each lasts until the chip is next reset.

/** @typedef {import('rp2040js').RP2040} Chip */
/** @typedef {(mcu: Chip, request: Record<string, any>) => unknown} Operation */

/** Nine clocks at 400 kHz. */
const I2C_BYTE_NANOS = 22_500;

/** What has been seen on the wires. @type {(string | number)[]} */
let traffic = [];

/** @type {Record<string, Operation>} */
export const devices = {
  takeTraffic: () => traffic.splice(0),

  /**
   * The usual I2C device: the first byte written picks a register, and each further byte moves on
   * to the next. One that is `stuck` holds the clock low once it is addressed.
   */
  i2c(mcu, { controller, address, registers, stuck }) {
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
      if (!stuck) afterByte(() => i2c.completeConnect(wanted === address));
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
      spi.completeTransmit(answer);
    };
  },

  adc(mcu, { channel, reading }) {
    mcu.adc.channelValues[channel] = reading;
  },

  /** Records what UART1 sends, and gives it `bytes` at once. Answers with its baud rate. */
  uart(mcu, { bytes }) {
    const uart = mcu.uart[1];
    uart.onByte = (byte) => traffic.push(byte);
    for (const byte of bytes) uart.feedByte(byte);
    return uart.baudRate;
  },
};
