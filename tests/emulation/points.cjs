// The points at which a call of a driver can be interrupted, as far as a device can tell them apart.

/** Counts each write, and the first read of each register after it. A polling loop is one point. */
module.exports = class Points {
  /** Whether the interrupt has been sent. */
  reached = false;
  #counting = false;
  /** @type {Set<number | string>} */ #read = new Set();

  /** @param {number} wanted @param {() => void} interrupt */
  constructor(wanted, interrupt) {
    Object.assign(this, { left: wanted, interrupt });
  }
  /** The program marks the start of the call with 1, and its end with 0. @param {number} value */
  mark(value) {
    this.#counting = value !== 0;
  }
  /** @param {number | string} register @param {boolean} isWrite */
  access(register, isWrite) {
    if (!this.#counting || (!isWrite && this.#read.has(register))) return;
    if (isWrite) this.#read.clear();
    else this.#read.add(register);
    if (this.left-- !== 0) return;
    this.reached = true;
    this.interrupt();
  }
};
