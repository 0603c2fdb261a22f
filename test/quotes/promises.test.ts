import { describe, expect, test } from 'vitest';
import { BusyError } from '../../src/base/errors.js';
import { rig, trade } from './rig.js';

const SEEDS = Array.from({ length: 40 }, (_, seed) => seed);
const ROUNDING_MS = 1e-6;

const latest = (updates) => new Map(updates.map(({ key, serial }) => [key, serial]));
const serials = (updates) => updates.map(({ serial }) => serial);
const inLayer = (updates, wanted) => updates.filter(({ layer }) => layer === wanted);
const longestDelay = (updates) => Math.max(...updates.map(({ givenMs, writtenMs }) => writtenMs - givenMs));
const boundMs = (keys, rates) => rates.reduce((sum, rate) => sum + (1000 * keys) / rate, 0);
const lossless = (rates) => ({ rates: [...rates, Infinity] });

/** Order in the whole stream is order in any choice of its layers. */
function expectOrder({ written, order }) {
  const last = new Map();
  const backward = written.filter(({ key, serial }) => {
    const lane = order === 'key' ? key : 'all';
    const isBackward = serial <= (last.get(lane) ?? -1);
    last.set(lane, serial);
    return isBackward;
  });
  expect(backward).toEqual([]);
}

describe.each([
  ['thinning', undefined],
  ['lossless', lossless],
])('in random markets, a %s encoder', (_name, choose) => {
  test('ends each key on the base layer, keeps order, and accounts for every update', async () => {
    for (const seed of SEEDS) {
      const market = await trade(seed, choose);
      const { given, written, rates, encoder } = market;
      expect(latest(inLayer(written, 0))).toEqual(latest(given));
      expectOrder(market);
      expect(encoder.counters).toEqual({
        accepted: given.length,
        sent: rates.map((_, layer) => inLayer(written, layer).length),
        dropped: choose ? 0 : given.length - written.length,
        pending: 0,
      });
      if (choose) expect(written).toHaveLength(given.length);
    }
  });

  test('writes each update within the bound (8), and soon has the base layer as fresh', async () => {
    for (const seed of SEEDS) {
      const { given, written, keys, rates, order } = await trade(seed, choose);
      const limitMs = boundMs(keys, rates) + ROUNDING_MS;
      expect(longestDelay(written)).toBeLessThanOrEqual(limitMs);
      // What takes an update's place may come a turn of the base ring later, and then wait for other keys.
      const staleMs = limitMs + (order === 'global' ? boundMs(keys, rates.slice(0, 1)) : 0);
      const freshMs = new Map();
      const stale = given.toReversed().filter(({ key, layer, givenMs, writtenMs }) => {
        if (layer === 0) freshMs.set(key, writtenMs);
        return !(freshMs.get(key) - givenMs <= staleMs);
      });
      expect(stale).toEqual([]);
    }
  });

  test('never runs ahead of a rate by more than the window can hold back', async () => {
    for (const seed of SEEDS) {
      const { written, keys, rates } = await trade(seed, choose);
      for (const [layer, rate] of rates.entries()) {
        let [dueMs, aheadMs] = [0, 0];
        for (const { writtenMs } of inLayer(written, layer)) {
          aheadMs = Math.max(aheadMs, dueMs - writtenMs);
          dueMs = Math.max(dueMs, writtenMs) + 1000 / rate;
        }
        expect(aheadMs).toBeLessThanOrEqual(boundMs(keys, rates));
      }
    }
  });

  test('keeps its promises on a stream that is often busy', async () => {
    for (const seed of SEEDS) {
      const market = await trade(seed, choose, ({ stream }, random) => {
        stream.fault = () => {
          if (random() < 0.2) throw new BusyError('full');
        };
      });
      expect(market.errors.length).toBeGreaterThan(0);
      expect(latest(inLayer(market.written, 0))).toEqual(latest(market.given));
      expect(market.written).toHaveLength(market.given.length - market.encoder.counters.dropped);
      expectOrder(market);
    }
  });
});

test('a single ring keeps the bound (7) in random markets', async () => {
  for (const seed of SEEDS) {
    const { written, keys, rates } = await trade(seed, ([rate]) => ({ rates: [rate] }));
    expect(longestDelay(written)).toBeLessThanOrEqual(boundMs(keys, rates) + ROUNDING_MS);
  }
});

test('the bound (7) is reached when every slot fills just after the token has moved', async () => {
  const { update, finish, written } = rig({ rates: [10] });
  for (const key of 'ABCDA') update(key);
  await finish();
  expect(written.map(({ writtenMs }) => writtenMs)).toEqual([0, 100, 200, 300, 400]);
});

test('a newer update shifts older ones up and out, and waits in the window for those that are left', async () => {
  const { update, finish, written, encoder } = rig({ rates: [10, 1] });
  for (const key of 'AAAAAA') update(key);
  await finish();
  expect(written.map(({ serial, layer, writtenMs }) => [serial, layer, writtenMs])).toEqual([
    [0, 0, 0],
    [1, 1, 0],
    [4, 1, 1000],
    [5, 0, 1000],
  ]);
  expect(encoder.counters.dropped).toBe(2);
});

test.each([
  ['global', 1000],
  ['key', 200],
])('with %s order, a quiet key behind a busy one leaves after %i ms', async (order, delayMs) => {
  const { update, finish, given } = rig({ rates: [10, 1], order });
  for (const key of 'AAAAB') update(key);
  await finish();
  expect(given.at(-1).writtenMs).toBe(delayMs);
});

test.each([0, 16])('full rings run at their rates, with timers of a grain of %i ms', (grainMs) => {
  const rates = [50, 4000, 12_000];
  const { update, clock, encoder } = rig({ rates, order: 'key' }, grainMs);
  const sentAfter = (steps) => {
    for (let step = 0; step < steps; step++) {
      for (const key of 'ABCD') update(key);
      clock.advance(0.05);
    }
    return encoder.counters.sent;
  };
  // Both counts are read between two ticks, 0.8 s apart.
  const [before, after] = [sentAfter(3280), sentAfter(16_000)];
  for (const [layer, rate] of rates.entries()) {
    expect(Math.abs(after[layer] - before[layer] - 0.8 * rate)).toBeLessThanOrEqual(2);
  }
});

test('a late timer makes up for the updates that were due, and a lull earns none', () => {
  const { update, clock, written } = rig({ rates: [100_000] }, 16);
  clock.advance(1600);
  for (let key = 0; key < 5000; key++) update(`K${key}`);
  clock.advance(33);
  expect(Math.abs(written.length - 3200)).toBeLessThanOrEqual(1);
});

test('a pinned key has all its updates in its layer, in order, and leaves the others fresh', async () => {
  for (const seed of SEEDS) {
    const market = await trade(seed, (rates) => ({ pin: { K0: rates.length - 1, K1: 0 } }));
    const { given, written, pin, keys, rates } = market;
    for (const [pinned, layer] of Object.entries(pin)) {
      const isPinned = ({ key }) => key === pinned;
      expect(serials(inLayer(written, layer).filter(isPinned))).toEqual(serials(given.filter(isPinned)));
    }
    expect(latest(inLayer(written, 0))).toEqual(latest(given.filter(({ key }) => !pin[key])));
    expect(longestDelay(written)).toBeLessThanOrEqual(boundMs(keys, rates) + ROUNDING_MS);
    expectOrder(market);
  }
});

test('with key order, what is ready together is written layer by layer', () => {
  const { update, clock, written } = rig({ rates: [1, Infinity], order: 'key', pin: new Map([['P', 0]]) });
  for (const key of 'APAPAPAPAP') update(key);
  clock.advance(0);
  expect(written.map(({ layer }) => layer).join('')).toBe('000000111');
});
