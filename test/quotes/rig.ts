import { QuoteEncoder } from '../../src/quotes/encoder.js';
import { EventQueue } from '../../src/sim/event-queue.js';
import { seededRandom } from '../../src/sim/random.js';

/** Its timers fire on multiples of `grainMs`, if that is given. */
export class FakeClock {
  timers = 0;
  #nowMs = 0;
  #queue = new EventQueue();

  constructor(readonly grainMs = 0) {}

  now() {
    return this.#nowMs;
  }

  after(delayMs, task) {
    const dueMs = this.#nowMs + delayMs;
    const event = this.#queue.add(this.grainMs ? Math.ceil(dueMs / this.grainMs) * this.grainMs : dueMs, () => {
      this.timers--;
      task();
    });
    this.timers++;
    return () => {
      if (event.task) this.timers--;
      this.#queue.cancel(event);
    };
  }

  advance(byMs) {
    const end = () => {};
    // In two steps, so that timers set on the way for that very moment come first.
    this.#queue.add(this.#nowMs + byMs, () => this.#queue.add(this.#nowMs, end));
    for (let task: unknown; task !== end; ) {
      const event = this.#queue.take();
      this.#nowMs = event.atMs;
      task = event.task;
      event.task();
    }
  }
}

/** An encoder on a stream that records. `given` and `written` hold the same objects, numbered in order of arrival. */
export function rig(options, grainMs = 0) {
  const clock = new FakeClock(grainMs);
  const given = [];
  const written = [];
  const errors = [];
  const stream = {
    layers: options.rates.length,
    fault: () => {},
    write(message, { layer }) {
      stream.fault();
      written.push(Object.assign(given[Number(message)], { layer, writtenMs: clock.now() }));
      return true;
    },
  };
  const encoder = new QuoteEncoder(stream, { clock, onError: (error) => errors.push(error), ...options });
  const update = (key) => {
    encoder.update(key, String(given.length));
    given.push({ serial: given.length, key, givenMs: clock.now() });
  };
  const finish = () => {
    const closing = encoder.close();
    clock.advance(3_600_000);
    return closing;
  };
  return { clock, stream, encoder, given, written, errors, update, finish };
}

/** A random market of bursts and lulls, in which a few keys make most of the updates. `choose` overrides options. */
export async function trade(seed, choose = (_rates) => ({}), prepare = (_rig, _random) => {}) {
  const random = seededRandom(seed, 'market');
  const upTo = (most) => 1 + Math.floor(random() * most);
  const keys = upTo(20);
  const rates = Array.from({ length: upTo(4) }, () => upTo(200));
  const options = { rates, order: seed % 2 ? 'key' : 'global', ...choose(rates) };
  const market = rig(options);
  prepare(market, random);
  for (let count = 0; count < 1000; count++) {
    market.update(`K${Math.floor(random() ** 3 * keys)}`);
    if (random() < 0.5) market.clock.advance(random() * (random() < 0.01 ? 2000 : 5));
  }
  await market.finish();
  return { ...market, ...options, keys };
}
