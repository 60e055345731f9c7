// The loop of benches/src/delay.rs, for the board of avr8js.mjs.

/**
 * The longest delay in cycles, or else what went wrong.
 * @param {Record<string, any>} board
 * @param {{input: number[], start: number, end: number, pin: number, stride: number, glance: number, patience: number}} settings
 * @returns {number | string}
 */
exports.longest = (board, { input, start, end, pin, stride, glance, patience }) => {
  const { cpu, laps } = board;
  const { port, bit } = board.pins[pin];
  let longest;
  board.input.push(...input);
  for (let high = true; ; high = !high) {
    while (2 * cpu.pc < start || 2 * cpu.pc >= end) {
      if (board.run(1)) return longest ?? 'no native code ran';
    }
    board.run(stride);
    port.setPin(bit, high);
    const raised = cpu.cycles;
    laps.length = 0;
    while (!laps.length) {
      if (board.run(glance) || cpu.cycles - raised > patience) return 'an edge was lost';
    }
    longest = Math.max(longest ?? 0, laps[0] - raised);
  }
};
