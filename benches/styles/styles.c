/* The C twin of each program: the same work and result, written as a C programmer would.
 * An int is a cell, and every result is the same in 16 bits as in 32. */
#include <stdint.h>
#include <string.h>
#define LOW15 0x7FFF
static unsigned seed;
static unsigned next_seed(void) { return seed = seed * 25173 + 13849; }
static int iabs(int x) { return x < 0 ? -x : x; }
static int imax(int a, int b) { return a > b ? a : b; }
static int imin(int a, int b) { return a < b ? a : b; }

/* vm: a table of function pointers */
enum { HALT, LIT, LOAD, STORE, ADD, SUB, MUL, XOR, DUP, JNZ };
static const uint8_t code[] = {
  LIT, 0, STORE, 1,
  LOAD, 0, DUP, MUL, LOAD, 1, ADD, LIT, 85, XOR, STORE, 1,
  LOAD, 0, LIT, 1, SUB, DUP, STORE, 0, JNZ, 4,
  LOAD, 1, HALT};
static int stack[16], sp, regs[4], pc, running;
static void push(int x) { stack[sp++] = x; }
static int pop(void) { return stack[--sp]; }
static int fetch(void) { return code[pc++]; }
static void op_halt(void) { running = 0; }
static void op_lit(void) { push(fetch()); }
static void op_load(void) { push(regs[fetch()]); }
static void op_store(void) { regs[fetch()] = pop(); }
static void op_add(void) { int b = pop(); push(pop() + b); }
static void op_sub(void) { int b = pop(); push(pop() - b); }
static void op_mul(void) { int b = pop(); push(pop() * b); }
static void op_xor(void) { int b = pop(); push(pop() ^ b); }
static void op_dup(void) { int x = pop(); push(x); push(x); }
static void op_jnz(void) { int to = fetch(); if (pop()) pc = to; }
static void (*const ops[])(void) = {op_halt, op_lit, op_load, op_store, op_add, op_sub, op_mul, op_xor, op_dup, op_jnz};
int bench_vm(int n) {
  regs[0] = n;
  for (pc = sp = 0, running = 1; running;) ops[fetch()]();
  return pop() & LOW15;
}

/* scheduler */
static int events[16], head, tail, now, level, presses, alarms, led, journal, due[4];
static void (*listeners[3])(int);
static void post(int value, int kind) { events[head] = value * 4 + kind; head = (head + 1) & 15; }
static void dispatch(void) {
  while (head != tail) {
    int event = events[tail];
    tail = (tail + 1) & 15;
    listeners[event & 3](event >> 2);
  }
}
static void smooth(int x) { level = (x + level * 3) >> 2; if (level > 150) post(level, 2); }
static void follow(int x) { level = x; }
static void pressed(int x) { presses += x; listeners[0] = presses & 4 ? follow : smooth; }
static void alarmed(int x) { alarms += x; }
static void sample_task(void) { post(now * 37 & 255, 0); }
static void button_task(void) { if (now & 8) post(1, 1); }
static void blink_task(void) { led ^= 1; }
static void log_task(void) { journal = journal * 3 + level + led; }
static void (*const tasks[])(void) = {sample_task, button_task, blink_task, log_task};
static const int periods[] = {2, 5, 10, 7};
int bench_scheduler(int n) {
  listeners[0] = smooth; listeners[1] = pressed; listeners[2] = alarmed;
  for (; n > 0; n--, now++) {
    for (int i = 0; i < 4; i++)
      if (now >= due[i]) { due[i] = now + periods[i]; tasks[i](); }
    dispatch();
  }
  return (journal + alarms + presses) & LOW15;
}

/* quicksort */
typedef int (*Less)(int, int);
static int readings[48];
static void exchange(int *a, int i, int j) { int t = a[i]; a[i] = a[j]; a[j] = t; }
static int partition(int *a, Less less, int lo, int hi) {
  int store = lo;
  for (int i = lo; i < hi; i++) if (less(a[i], a[hi])) exchange(a, store++, i);
  exchange(a, store, hi);
  return store;
}
static void sort_range(int *a, Less less, int lo, int hi) {
  if (lo >= hi) return;
  int pivot = partition(a, less, lo, hi);
  sort_range(a, less, lo, pivot - 1);
  sort_range(a, less, pivot + 1, hi);
}
static int ascending(int a, int b) { return a < b; }
static int descending(int a, int b) { return a > b; }
static int central(int a, int b) { return iabs(a - 512) < iabs(b - 512); }
static int sorted_digest(int h, Less less) {
  for (int i = 0; i < 48; i++) readings[i] = next_seed() >> 4 & 1023;
  sort_range(readings, less, 0, 47);
  for (int i = 0; i < 48; i++) h = h * 31 + readings[i];
  return h;
}
int bench_quicksort(int n) {
  int h = 0;
  for (seed = 1; n > 0; n--) h = sorted_digest(sorted_digest(sorted_digest(h, ascending), descending), central);
  return h & LOW15;
}

/* shell: each word is copied to a buffer, and compared with the C library's strcmp */
static const char *cursor;
static char word[17];
static int rate, lamp, unknown, replies;
static const char *next_word(void) {
  char *to = word;
  while (*cursor == ' ') cursor++;
  while (*cursor > ' ') *to++ = *cursor++;
  *to = 0;
  return word;
}
static int number(const char *s) { int n = 0; while (*s) n = n * 10 + *s++ - '0'; return n; }
static void reply(int n) { replies = replies * 7 + n; }
static void execute(const char *line) {
  cursor = line;
  const char *command = next_word();
  if (!strcmp(command, "led")) {
    const char *state = next_word();
    lamp = !strcmp(state, "on") ? 1 : !strcmp(state, "off") ? 0 : lamp ^ 1;
  } else if (!strcmp(command, "set")) {
    if (!strcmp(next_word(), "speed")) rate = number(next_word()); else unknown++;
  } else if (!strcmp(command, "add")) {
    int a = number(next_word());
    reply(a + number(next_word()));
  } else if (!strcmp(command, "status")) reply(rate + lamp);
  else if (!strcmp(command, "stop")) rate = 0;
  else unknown++;
}
static const char *const script[] = {
  "led on", "set speed 1200", "status", "add  17 250", "led toggle", "start now", "set gain 3", "stop", "status"};
int bench_shell(int n) {
  for (; n > 0; n--) for (unsigned i = 0; i < sizeof script / sizeof *script; i++) execute(script[i]);
  return (replies + unknown) & LOW15;
}

/* pid */
enum { KP = 20, KI = 3, KD = 8, LIMIT = 255 };
static int goal, setpoint, speed, load, raw1, raw2, filtered, error, previous, integral, drive;
static int worst, saturated, effort, noise = 1;
static int clamp(int x, int bound) { return imax(imin(x, bound), -bound); }
static int median(int a, int b, int c) { return imax(imin(a, b), imin(imax(a, b), c)); }
static int measure(void) { noise = (noise * 5 + 1) & 255; return speed + (noise >> 5) - 4; }
static void filter(int x) {
  filtered += (median(x, raw1, raw2) - filtered) >> 1;
  raw2 = raw1; raw1 = x;
}
static void regulate(void) {
  previous = error; error = setpoint - filtered;
  int out = (error * KP + integral * KI + (error - previous) * KD) >> 4;
  if (iabs(out) > LIMIT) saturated++; else integral = clamp(integral + error, 2000);
  drive = clamp(out, LIMIT);
}
int bench_pid(int n) {
  for (int t = 0; t < n; t++) {
    if (!(t & 127)) goal = goal > 0 ? -300 : 480;
    load = t & 64 ? 90 : 10;
    setpoint += clamp(goal - setpoint, 4);
    filter(measure());
    regulate();
    speed += (drive * 2 - load - speed) / 8;
    worst = imax(worst, iabs(error)); effort += iabs(drive);
  }
  return (effort + worst + saturated * 16) & LOW15;
}

/* display: the C library clears, scrolls and flips */
enum { WIDTH = 64, HEIGHT = 32, BYTES = WIDTH * HEIGHT / 8 };
static uint8_t back[BYTES], front[BYTES];
static void plot(unsigned x, unsigned y) { if (x < WIDTH && y < HEIGHT) back[(y >> 3) * WIDTH + x] |= 1 << (y & 7); }
static void box(int x, int y, int w, int h) {
  for (int j = 0; j < h; j++) for (int i = 0; i < w; i++) plot(x + i, y + j);
}
static void line(int x, int y, int x1, int y1) {
  int dx = iabs(x1 - x), dy = -iabs(y1 - y), sx = x < x1 ? 1 : -1, sy = y < y1 ? 1 : -1, err = dx + dy;
  for (int left = imax(dx, -dy); left >= 0; left--) {
    plot(x, y);
    int twice = err * 2;
    if (twice >= dy) { err += dy; x += sx; }
    if (twice <= dx) { err += dx; y += sy; }
  }
}
int bench_display(int n) {
  int h = 0;
  for (int t = 0; t < n; t++) {
    memset(back, 0, BYTES);
    box(t * 3 & 63, 4, 12, 9);
    line(0, 0, 63, t & 31); line(t & 63, 31, 40, 0); line(70, 20, -5, t & 15);
    memmove(back, back + 1, BYTES - 1);
    memcpy(front, back, BYTES);
    for (int i = 0; i < BYTES; i++) h = h * 33 + front[i];
  }
  return h & LOW15;
}

/* slip: negative error codes in place of throw */
enum { END = 0xC0, ESC = 0xDB, FULL = -100, EMPTY = -101, BAD_ESCAPE = -102, BAD_SUM = -103, TOO_LONG = -104 };
static uint8_t ring[64], message[16];
static int ring_head, ring_tail, sent, length, accepted, faults;
static int put(int byte) {
  if (((ring_head + 1) & 63) == ring_tail) return FULL;
  if (!(++sent & 63)) byte ^= 4;
  ring[ring_head] = byte; ring_head = (ring_head + 1) & 63;
  return 0;
}
static int get_byte(void) {
  if (ring_head == ring_tail) return EMPTY;
  int byte = ring[ring_tail];
  ring_tail = (ring_tail + 1) & 63;
  return byte;
}
static int put_escaped(int byte) {
  if (byte != END && byte != ESC) return put(byte);
  int status = put(ESC);
  return status ? status : put(byte == END ? 0xDC : 0xDD);
}
static int send(int byte, int count) {
  int sum = 0, status;
  for (; count > 0; count--, sum += byte, byte = (byte + 9) & 255)
    if ((status = put_escaped(byte))) return status;
  status = put_escaped(-sum & 255);
  return status ? status : put(END);
}
static int receive(void) {
  int sum = 0, byte;
  for (length = 0; (byte = get_byte()) != END; sum += byte) {
    if (byte < 0) return byte;
    if (byte == ESC) {
      if ((byte = get_byte()) < 0) return byte;
      if (byte != 0xDC && byte != 0xDD) return BAD_ESCAPE;
      byte = byte == 0xDC ? END : ESC;
    }
    if (length == 16) return TOO_LONG;
    message[length++] = byte;
  }
  if (sum & 255) return BAD_SUM;
  accepted += message[0] + length;
  return 0;
}
int bench_slip(int n) {
  for (int i = 0; i < n; i++) {
    faults -= send(i * 21 & 255, (i & 7) + 6);
    if (i % 5 == 4) while (ring_head != ring_tail) faults -= receive();
  }
  return (accepted + faults * 3) & LOW15;
}

/* maze */
static uint8_t walls[256], distance[256], cells[256];
static int first, last;
static const int offsets[] = {-16, 1, 16, -1};
static int is_edge(int cell) { return cell < 16 || cell >= 240 || (cell & 15) == 0 || (cell & 15) == 15; }
static void build(void) {
  for (int cell = 0; cell < 256; cell++) {
    walls[cell] = (next_seed() >> 8 & 255) < 56 || is_edge(cell);
    distance[cell] = 255;
  }
}
static void enqueue(int d, int cell) { distance[cell] = d; cells[last++] = cell; }
static void flood(int from) {
  first = last = 0;
  for (enqueue(0, from); first < last;) {
    int cell = cells[first++], d = distance[cell] + 1;
    for (int i = 0; i < 4; i++) {
      int next = cell + offsets[i];
      if (!walls[next] && distance[next] == 255) enqueue(d, next);
    }
  }
}
static int walk(int cell) {
  int sum = 0;
  while (distance[cell] > 0) {
    int best = cell;
    for (int i = 0; i < 4; i++) if (distance[cell + offsets[i]] < distance[best]) best = cell + offsets[i];
    sum += cell = best;
  }
  return sum;
}
int bench_maze(int n) {
  int sum = 0;
  for (seed = 1; n > 0; n--) { build(); flood(119); sum += walk(cells[last - 1]) + last; }
  return sum & LOW15;
}
