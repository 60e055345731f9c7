// An AVR board in avr8js: one JSON request on each line of input, and one reply for each.
// Bytes travel as arrays of numbers. An argument names one more folder to look for avr8js in.
import { execSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { createInterface } from 'node:readline';

const SLEEP = 0x9588;
const [XON, XOFF] = [0x11, 0x13];
/** Ctrl-C and Ctrl-X, which a terminal sends even when it has been paused. */
const INTERRUPTS = [0x03, 0x18];
/** GPIOR2. A write to it notes the cycle. */
const LAP_REGISTER = 0x4b;
const EIND = 0x5c;
const MCUSR = 0x54;
const WATCHDOG_RESET_FLAG = 8;

const require = createRequire(`${process.cwd()}/`);
/** @type {(...paths: string[]) => typeof import('avr8js')} */
const load = (...paths) => require(require.resolve('avr8js', { paths }));
/** @type {typeof import('avr8js') | undefined} */
let avr;
for (const folders of [() => [...process.argv.slice(1), '.'], () => [execSync('npm root -g').toString().trim()]]) {
  try {
    avr ??= load(...folders());
  } catch {
    // `boot` reports it.
  }
}

/** @typedef {{ flashBytes: number, ramEnd: number, eepromBytes: number, clockHz: number, isMega: boolean, pins: [input: number, mask: number][] }} Chip */

/** The ATmega2560's INT0 to INT5, by the bits of a port. @param {number} PIN */
function megaInterrupts(PIN) {
  const indices = { 0x29: [0, 1, 2, 3], 0x2c: [null, null, null, null, 4, 5] }[PIN] ?? [];
  return indices.map((index) => index === null ? null
    : { ...avr.INT0, EICR: 0x69 + (index >> 2), index, iscOffset: (index & 3) * 2, interrupt: 2 + 2 * index });
}

class Board {
  /** @type {number[]} */ input = [];
  /** @type {number[]} */ output = [];
  /** @type {number[]} */ laps = [];
  /** @type {[pin: number, high: boolean, cycle: number][]} */ edges = [];
  /** Whether a lap awaits its partner. */
  timing = false;
  /** The cycles at each word of flash while `timing`. @type {Map<number, number> | undefined} */
  profile;
  paused = false;
  /** Whether input has come since the last sleep. It may have come just too late to prevent this one. */
  heard = false;
  powered = true;
  lowestStack = 0xffff;
  /** How many more times the EEPROM may be erased or written before the power fails. */
  stepsLeft = Infinity;
  watchdogFired = false;
  /** Whether the console takes no time. Input then waits until the processor sleeps. */
  hurried = false;

  /** @param {Chip} chip @param {Uint8Array} flash @param {Iterable<number> | null} eeprom */
  constructor(chip, flash, eeprom) {
    Object.assign(this, { chip, flash });
    const program = new Uint8Array(chip.flashBytes).fill(0xff);
    program.set(flash);
    const cpu = (this.cpu = new avr.CPU(new Uint16Array(program.buffer), chip.ramEnd - 0x100));
    // RAM comes up holding anything.
    cpu.data.fill(0xa5, chip.isMega ? 0x200 : 0x60);
    cpu.writeHooks[LAP_REGISTER] = () => {
      this.laps.push(cpu.cycles);
      this.timing = !this.timing;
    };
    this.eeprom = Uint8Array.from(eeprom ?? Array(chip.eepromBytes).fill(0xff));
    this.addPorts(chip.pins);
    this.addWatchdog(chip);
    // The Mega's boot loader leaves this set.
    if (chip.flashBytes > 0x20000) cpu.data[EIND] = 1;
    if (!chip.isMega) {
      new avr.AVRTimer(cpu, { ...avr.timer0Config, TCNT: 0x52, TCCRA: 0x4a, TCCRB: 0x53, OCRA: 0x49, OCRB: 0x48, TIFR: 0x58, TIMSK: 0x59, compPortA: 0, compPortB: 0, OCFA: 0x10, OCFB: 0x08, TOV: 0x02, OCIEA: 0x10, OCIEB: 0x08, TOIE: 0x02, compAInterrupt: 10, compBInterrupt: 11, ovfInterrupt: 5 });
      new avr.ATtinyTimer1(cpu, avr.attinyTimer1Config);
      this.adc = new avr.AVRADC(cpu, { ...avr.adcConfig, ADMUX: 0x27, ADCSRA: 0x26, ADCSRB: 0x23, ADCL: 0x24, ADCH: 0x25, adcInterrupt: 8 });
      return;
    }
    // The ATmega2560's vectors lie seven further on.
    /** @type {<T>(config: T) => T} */
    const moved = (config) => chip.flashBytes <= 0x8000 ? config : Object.fromEntries(
      Object.entries(config).map(([key, value]) => [key, key.endsWith('Interrupt') && value ? value + 14 : value]));
    new avr.AVRTimer(cpu, moved(avr.timer0Config));
    this.addPeripherals(chip, moved);
    this.usart = new avr.AVRUSART(cpu, moved(avr.usart0Config), chip.clockHz);
    this.usart.onByteTransmit = (byte) => {
      if (byte === XON || byte === XOFF) this.paused = byte === XOFF;
      else this.output.push(byte);
    };
    /** @type {(change: (at: number, byte: number) => number) => (at: number, byte: number) => void} */
    const step = (change) => (at, byte) => {
      this.powered &&= this.stepsLeft-- > 0;
      if (this.powered) this.eeprom[at] = change(at, byte);
    };
    new avr.AVREEPROM(cpu, {
      readMemory: (at) => this.eeprom[at],
      eraseMemory: step(() => 0xff),
      writeMemory: step((at, byte) => this.eeprom[at] & byte),
    });
  }

  /** @param {Chip} chip */
  addWatchdog({ isMega, flashBytes, clockHz }) {
    const config = { MCUSR, WDTCSR: isMega ? 0x60 : 0x41, watchdogInterrupt: flashBytes > 0x8000 ? 0x18 : 0x0c };
    this.watchdog = new avr.AVRWatchdog(this.cpu, config, { frequency: clockHz });
    // avr8js would reset only the processor.
    this.cpu.reset = () => void (this.watchdogFired = true);
  }

  /** The board after its watchdog has reset it: the memories are as they were, and no more. */
  restarted() {
    const next = new Board(this.chip, this.flash, this.eeprom);
    const ram = this.chip.isMega ? (this.chip.flashBytes > 0x8000 ? 0x200 : 0x100) : 0x60;
    next.cpu.data.set(this.cpu.data.subarray(ram), ram);
    next.cpu.data[MCUSR] = WATCHDOG_RESET_FLAG;
    next.cpu.cycles = this.cpu.cycles;
    const { input, output, laps, edges, lowestStack } = this;
    return Object.assign(next, { input, output, laps, edges, lowestStack });
  }

  /** What the bundled drivers use, which needs no interrupts. @param {Chip} chip @param {<T>(config: T) => T} moved */
  addPeripherals({ flashBytes, clockHz }, moved) {
    const { cpu } = this;
    this.twi = new avr.AVRTWI(cpu, moved(avr.twiConfig), clockHz);
    this.spi = new avr.AVRSPI(cpu, moved(avr.spiConfig), clockHz);
    if (flashBytes <= 0x8000) {
      this.adc = new avr.AVRADC(cpu, avr.adcConfig);
      for (const config of [avr.timer1Config, avr.timer2Config]) new avr.AVRTimer(cpu, config);
      return;
    }
    const muxChannels = Object.fromEntries(Array.from({ length: 16 }, (_, channel) =>
      [(channel & 7) | (channel & 8) << 2, { type: avr.ADCMuxInputType.SingleEnded, channel }]));
    this.adc = new avr.AVRADC(cpu, { ...moved(avr.adcConfig), numChannels: 16, muxInputMask: 0x3f, muxChannels });
    const [B, E, H, L] = [avr.portBConfig, avr.portEConfig, avr.portHConfig, avr.portLConfig].map(({ PORT }) => PORT);
    new avr.AVRTimer(cpu, { ...moved(avr.timer2Config), compPortA: B, compPinA: 4, compPortB: H, compPinB: 6 });
    for (const [number, at, port, bit] of [[1, 0x80, B, 5], [3, 0x90, E, 3], [4, 0xa0, H, 3], [5, 0x120, L, 3]]) {
      new avr.AVRTimer(cpu, {
        ...avr.timer1Config, TIFR: 0x35 + number, TIMSK: 0x6e + number, OCFC: 8, OCIEC: 8,
        TCCRA: at, TCCRB: at + 1, TCCRC: at + 2, TCNT: at + 4, ICR: at + 6, OCRA: at + 8, OCRB: at + 10, OCRC: at + 12,
        compPortA: port, compPinA: bit, compPortB: port, compPinB: bit + 1, compPortC: port, compPinC: bit + 2,
      });
    }
    // avr8js queues an interrupt by its vector, so each source needs one of its own.
    this.usarts = [[0xc8, 0x48], [0xd0, 0x66], [0x130, 0x6c]].map(([at, vector]) => new avr.AVRUSART(cpu, {
      rxCompleteInterrupt: vector, dataRegisterEmptyInterrupt: vector + 2, txCompleteInterrupt: vector + 4,
      UCSRA: at, UCSRB: at + 1, UCSRC: at + 2, UBRRL: at + 4, UBRRH: at + 5, UDR: at + 6,
    }, clockHz));
  }

  /** @param {Chip['pins']} pins */
  addPorts(pins) {
    /** @type {Map<number, import('avr8js').AVRIOPort>} */
    const ports = new Map();
    this.pins = pins.map(([PIN, mask], pin) => {
      const known = Object.values(avr).find((config) => config.PIN === PIN);
      const config = { externalInterrupts: megaInterrupts(PIN), PIN, DDR: PIN + 1, PORT: PIN + 2, ...(pins.length <= 20 && known) };
      if (!ports.has(PIN)) ports.set(PIN, new avr.AVRIOPort(this.cpu, config));
      const [port, bit] = [ports.get(PIN), Math.log2(mask)];
      let was = false;
      port.addListener(() => {
        const high = port.pinState(bit) === avr.PinState.High;
        if (high !== was) this.edges.push([pin, (was = high), this.cpu.cycles]);
      });
      return { port, bit };
    });
  }

  feed() {
    const index = this.paused ? this.input.findIndex((byte) => INTERRUPTS.includes(byte)) : 0;
    if (this.usart?.rxEnable && !this.usart.rxBusy && index >= 0) {
      this.usart.writeByte(this.input.splice(0, index + 1).pop());
      this.heard = true;
    }
  }

  /** Runs for some cycles, or until only input could make anything happen. @param {number} cycles */
  run(cycles) {
    const { cpu } = this;
    // The module's exports are getters, which are slow to go through for each instruction.
    const { avrInstruction } = avr;
    const end = cpu.cycles + cycles;
    while (cpu.cycles < end && this.powered && !this.watchdogFired) {
      if (this.input.length && (!this.hurried || cpu.progMem[cpu.pc] === SLEEP)) this.feed();
      if (cpu.progMem[cpu.pc] === SLEEP) {
        // The runtime sets r24 when it waits for nothing but input.
        const quiet = !this.usart?.rxBusy && cpu.nextInterrupt < 0;
        const idle = cpu.data[24] === 1 && quiet && !this.heard && !this.watchdog.enabled;
        this.heard &&= !quiet;
        this.paused &&= !idle;
        if ((!cpu.interruptsEnabled && !this.watchdog.enabled) || (idle && !this.input.length)) return true;
        if (cpu.nextInterrupt < 0) cpu.cycles = Math.max(cpu.cycles, cpu.nextClockEvent?.cycles ?? end);
      }
      const { pc, cycles: before } = cpu;
      avrInstruction(cpu);
      cpu.tick();
      if (this.timing) this.profile?.set(pc, (this.profile.get(pc) ?? 0) + cpu.cycles - before);
      // While interrupts are off, half of the stack pointer may be new.
      const stack = cpu.data[93] | (cpu.data[94] << 8);
      if (stack < this.lowestStack && (cpu.progMem[cpu.pc] & 0xfe0f) !== 0xbe0d && (cpu.progMem[cpu.pc] & 0xfe0f) !== 0xbe0f) {
        this.lowestStack = stack;
      }
    }
    return false;
  }
}

/** @type {Board} */
let board;

/** @type {Record<string, (request: Record<string, any>) => unknown>} */
const operations = {
  boot({ chip, flash, eeprom }) {
    if (!avr) throw 'avr8js is not installed: run `npm install --global avr8js`';
    board = new Board(chip, Buffer.from(flash, 'hex'), eeprom);
  },
  run({ input, cycles }) {
    board.input.push(...input);
    const waiting = board.run(cycles);
    if (board.watchdogFired) board = board.restarted();
    const { output, laps, edges, powered, lowestStack } = board;
    return { output: output.splice(0), laps: laps.splice(0), edges: edges.splice(0), cycles: board.cpu.cycles, waiting, powered, lowestStack };
  },
  profile() {
    const counts = [...board.profile ?? []];
    board.profile = new Map();
    return counts;
  },
  hurry() {
    board.hurried = true;
    Object.defineProperty(board.usart, 'cyclesPerChar', { value: 1 });
  },
  eeprom: () => [...board.eeprom],
  cutPowerAfter: ({ steps }) => void (board.stepsLeft = steps),
  /** Calls a function of a CommonJS module, which may wire something to the board. */
  device: ({ module, name, settings }) => require(module)[name](board, settings),
  drive: ({ pin, high }) => board.pins[pin].port.setPin(board.pins[pin].bit, high),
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
