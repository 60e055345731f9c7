// Lets the Rust tests drive a Pico: one JSON request on each line of input, one reply for each.
// Bytes travel as strings of one character per byte, and whole images as files.
import { readFileSync, writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { devices } from './devices.mjs';
import { Pico } from './pico.mjs';

/** A W25Q16's typical times. */
const FLASH_TIMING = { eraseMicros: 45_000, programMicros: 400 };
/** A prime number of cycles, so that samples do not keep step with a loop. */
const SAMPLE_INTERVAL = 97;

/** @type {Pico} */
let pico;
/** @type {[pin: number, high: boolean, cycle: number][]} */
let gpioEvents;

/** @type {Record<string, (request: Record<string, any>) => unknown>} */
const operations = {
  new() {
    pico = new Pico(process.argv[2], { flashTiming: FLASH_TIMING });
    gpioEvents = [];
    pico.onGpio((...event) => gpioEvents.push(event));
  },
  loadUf2: ({ path }) => pico.loadUf2(path),
  getFlash: ({ path }) => writeFileSync(path, pico.getFlash()),
  setFlash: ({ path }) => pico.setFlash(readFileSync(path)),
  cutPowerAfter: ({ bytes }) => pico.cutPowerAfter(bytes),
  configure: ({ settings }) => void Object.assign(pico, settings),
  usbTerminal: ({ settings }) => pico.setUsbTerminal(settings),
  usbRequest({ request }) {
    const transfer = pico.usbHost.request(request);
    pico.runUntil(() => transfer.reply, 250e6);
    return transfer.reply;
  },
  usbReset: () => pico.usbHost.reset(),
  usbSuspend: ({ suspended }) => pico.usbHost.suspend(suspended),
  boot: () => pico.boot(),
  send: ({ port, bytes }) => pico[port].send(bytes),
  take: ({ port }) => pico[port].take(),
  run: ({ cycles }) => pico.run(cycles),
  runUntil({ port, endings, cycles }) {
    // Asking only after new output keeps long transcripts cheap.
    const reach = Math.max(...endings.map((ending) => ending.length));
    let seen = 0;
    return pico.runUntil(() => {
      const { output } = pico[port];
      const fresh = output.length > seen ? output.slice(Math.max(0, seen - reach)) : '';
      seen = output.length;
      return endings.some((ending) => fresh.includes(ending));
    }, cycles);
  },
  samplePc({ cycles }) {
    const samples = [];
    pico.runUntil(() => void samples.push(pico.mcu.core.PC), cycles, SAMPLE_INTERVAL);
    return samples;
  },
  visits: () => pico.visits,
  takeGpio: () => gpioEvents.splice(0),
  driveGpio: ({ pin, high }) => pico.mcu.gpio[pin].setInputValue(high),
  device: ({ name, settings }) => devices[name](pico.mcu, settings),
  status() {
    const { cycles, resets, powered, flashBytesWritten, uartOverruns } = pico;
    const unsent = pico.uart.pending.length + pico.usb.pending.length;
    return { cycles, resets, powered, flashBytesWritten, uartOverruns, unsent, pc: pico.mcu.core.PC };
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
