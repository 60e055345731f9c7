/* The C twin of each program. A setup_NAME does what NAME.froth does at build time, and is not
 * timed. Build with -O2 -fwrapv. */
typedef int cell;
typedef unsigned ucell;

static cell tak(cell x, cell y, cell z) {
  return y < x ? tak(tak(x - 1, y, z), tak(y - 1, z, x), tak(z - 1, x, y)) : z;
}
cell bench_tak(cell n) { return tak(n, n - 5, n - 10); }

ucell table[256];
void setup_lookup(void) {
  for (ucell byte = 0; byte < 256; byte++) {
    ucell crc = byte;
    for (cell bit = 8; bit > 0; bit--) crc = crc & 1 ? (crc >> 1) ^ 0xA001 : crc >> 1;
    table[byte] = crc;
  }
}
cell bench_lookup(cell n) {
  ucell crc = 0xFFFF;
  for (; n > 0; n--) crc = table[(crc ^ n) & 255] ^ (crc >> 8);
  return crc;
}

enum { IDLE, LENGTH, PAYLOAD, CHECK };
cell state, remaining, sum, good, bad;
static void receive(cell byte) {
  switch (state) {
    case IDLE:
      if (byte > 12) state = LENGTH;
      break;
    case LENGTH:
      remaining = (byte & 3) + 1;
      sum = 0;
      state = PAYLOAD;
      break;
    case PAYLOAD:
      sum += byte;
      if (--remaining == 0) state = CHECK;
      break;
    default:
      if ((byte ^ sum) & 3) bad++; else good++;
      state = IDLE;
  }
}
cell bench_framing(cell n) {
  state = IDLE;
  good = bad = 0;
  for (cell seed = 1; n > 0; n--) {
    seed = (seed * 29 + 11) & 1023;
    receive(seed >> 6);
  }
  return good * 100 + bad;
}

cell in1, in2, out1, out2;
static cell biquad(cell x) {
  cell y = (4 * x + 9 * in1 + 4 * in2 + 73 * out1 - 26 * out2) >> 6;
  in2 = in1;
  in1 = x;
  out2 = out1;
  out1 = y;
  return y;
}
cell bench_filter(cell n) {
  cell total = 0;
  in1 = in2 = out1 = out2 = 0;
  for (; n > 0; n--) {
    cell y = biquad((n * 11 & 255) - 128);
    total = (total + (y < 0 ? -y : y)) & 16383;
  }
  return total;
}

/* The RP2040's GPIO_OUT_SET and GPIO_OUT_CLR, written as its SDK's gpio_put does. */
struct sio { ucell before[5], set, clear; };
#define SIO ((volatile struct sio *)0xD0000000)
enum { CLOCK = 2, DATA, LATCH };
static void gpio_write(cell pin, cell level) {
  if (level) SIO->set = 1u << pin; else SIO->clear = 1u << pin;
}
static void pulse(cell pin) {
  gpio_write(pin, 1);
  gpio_write(pin, 0);
}
static void send(cell byte) {
  for (cell bit = 8; bit > 0; bit--, byte <<= 1) {
    gpio_write(DATA, byte & 128);
    pulse(CLOCK);
  }
  pulse(LATCH);
}
cell bench_shiftout(cell n) {
  cell total = 0;
  for (; n > 0; n--) {
    cell byte = n * 37 & 255;
    send(byte);
    total = (total + byte) & 16383;
  }
  return total;
}

cell squares[128];
void setup_search(void) {
  for (cell i = 0; i < 128; i++) squares[i] = i * i;
}
static cell position(cell key) {
  cell low = 0, high = 128;
  while (low < high) {
    cell middle = (ucell)(low + high) >> 1;
    if (squares[middle] < key) low = middle + 1; else high = middle;
  }
  return low;
}
cell bench_search(cell n) {
  cell total = 0;
  for (; n > 0; n--) total = (total + position(n)) & 16383;
  return total;
}
