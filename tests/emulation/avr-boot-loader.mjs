// An Arduino in avr8js that runs its stock boot loader, with its serial port on a local socket.
// Arguments: the chip, and the boot loader's hex file. It prints the socket's port, serves one
// client, lets the boot loader start the program, and prints what that says up to its prompt.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { AVREEPROM, AVRTimer, AVRWatchdog, CPU, EEPROMMemoryBackend, avrInstruction, timer1Config, watchdogConfig } from 'avr8js';

const CHIPS = {
  atmega328p: { flashBytes: 0x8000, pageBytes: 128, ramEnd: 0x900 },
  atmega2560: { flashBytes: 0x40000, pageBytes: 256, ramEnd: 0x2200 },
};
const [MCUSR, SPMCSR, RAMPZ, UCSR0A, UDR0] = [0x54, 0x57, 0x5b, 0xc0, 0xc6];
const [EXTERNAL_RESET, WATCHDOG_RESET] = [2, 8];
const SPM = 0x95e8;
const CLOCK_HZ = 16e6;

const { flashBytes, pageBytes, ramEnd } = CHIPS[process.argv[2]];
/** Zeros stand for an older program: only a page that was erased can be written. */
const flash = new Uint8Array(Math.max(flashBytes, 0x10000));
let bootStart = flashBytes;
let segment = 0;
let loadedUpTo = 0;
for (const line of readFileSync(process.argv[3], 'ascii').match(/[0-9A-F]+/g)) {
  const record = Buffer.from(line, 'hex');
  const [address, data] = [segment + record.readUInt16BE(1), record.subarray(4, -1)];
  if (record[3] === 2) segment = data.readUInt16BE(0) << 4;
  // Debian's build of optiboot runs 20 bytes past the end of flash, and under its version number.
  if (record[3] !== 0 || address < loadedUpTo) continue;
  flash.set(data, address);
  [bootStart, loadedUpTo] = [Math.min(bootStart, address), address + data.length];
}

/** @type {number[]} */ const input = [];
/** @type {number[]} */ const output = [];
/** How often the serial port has been found empty since a byte last moved. */
let idlePolls = 0;
let page = new Uint8Array(pageBytes).fill(0xff);
let cpu = reset(EXTERNAL_RESET);

/** @param {number} cause @returns {CPU} */
function reset(cause) {
  const chip = new CPU(new Uint16Array(flash.buffer), ramEnd - 0x100);
  chip.pc = bootStart / 2;
  new AVRTimer(chip, timer1Config);
  new AVREEPROM(chip, new EEPROMMemoryBackend(4096));
  new AVRWatchdog(chip, watchdogConfig, { frequency: CLOCK_HZ });
  chip.reset = () => void (cpu = reset(WATCHDOG_RESET));
  chip.data[MCUSR] = cause;
  // A serial port that takes no time.
  chip.readHooks[UCSR0A] = () => (idlePolls++, input.length ? 0xe0 : 0x60);
  chip.readHooks[UDR0] = () => ((idlePolls = 0), input.shift() ?? 0);
  chip.writeHooks[UDR0] = (byte) => ((idlePolls = 0), output.push(byte), true);
  return chip;
}

/** `spm`, which avr8js lacks. */
function programFlash() {
  const { data } = cpu;
  const address = (data[RAMPZ] << 16 | data[31] << 8 | data[30]) % flashBytes;
  const start = address & -pageBytes;
  const command = data[SPMCSR] & 0x1f;
  data[SPMCSR] = 0;
  if (command === 1) page.set(data.subarray(0, 2), address - start & ~1);
  if ((command === 3 || command === 5) && start >= bootStart) throw new Error('the boot loader is being overwritten');
  if (command === 3) flash.fill(0xff, start, start + pageBytes);
  if (command === 5) page.forEach((byte, index) => (flash[start + index] &= byte));
  if (command === 5) page = new Uint8Array(pageBytes).fill(0xff);
}

/** @param {() => boolean} isDone */
function runUntil(isDone) {
  for (let left = 100e6; !isDone(); left--) {
    if (!left) throw new Error(`stuck at 0x${(2 * cpu.pc).toString(16)} after ${JSON.stringify(String.fromCharCode(...output))}`);
    if (cpu.progMem[cpu.pc] === SPM) programFlash();
    avrInstruction(cpu);
    cpu.tick();
  }
}

const isInProgram = () => 2 * cpu.pc < bootStart;

// Time stands still while the boot loader waits, so it never gives up on a busy computer.
const server = createServer({ noDelay: true }, (socket) => {
  server.close();
  socket.on('data', (bytes) => {
    input.push(...bytes);
    runUntil(() => isInProgram() || (!input.length && idlePolls > 10));
    socket.write(Buffer.from(output.splice(0)));
  });
  socket.on('error', () => {});
  socket.on('close', () => {
    runUntil(isInProgram);
    runUntil(() => output.at(-2) === 0x3e && output.at(-1) === 0x20);
    console.log(String.fromCharCode(...output));
  });
});
server.listen(0, '127.0.0.1', () => console.log(server.address().port));
