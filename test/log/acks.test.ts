import { describe, expect, test, vi } from 'vitest';
import { Acker } from '../../src/log/acks/acker.js';
import { EPOCH_MS, Epochs } from '../../src/log/acks/epochs.js';
import { WANTED_ACKERS, Wait } from '../../src/log/acks/estimates.js';
import { Panel } from '../../src/log/acks/panel.js';
import { seededRandom } from '../../src/sim/random.js';
import { Scheduler } from '../../src/sim/scheduler.js';
import { seeds } from '../support/fleets.js';

const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
const sites = (count) => Array.from({ length: count }, (_, at) => `/z${at}/h0`);

function newClock() {
  const scheduler = new Scheduler();
  return {
    now: () => scheduler.nowMs,
    after: (delayMs, task) => scheduler.after(delayMs, task),
    advance: (durationMs) => scheduler.run(scheduler.sleep(durationMs), durationMs + 1),
  };
}

/** Returns each epoch's designated ackers, and the estimate after it. */
async function runEpochs(count, { seed, paths, guess = paths.length, faulty = '' }) {
  const [clock, random] = [newClock(), seededRandom(seed, 'answers')];
  const epochs = new Epochs(clock, { path: '/source', address: 'source:1' }, () => guess);
  const history = [];
  while (history.length < count) {
    const { epoch, probability } = epochs.select();
    const answering = paths.filter((path) => path === faulty || random() < probability);
    const ackers = answering.filter((path) => epochs.volunteer(path, epoch));
    await clock.advance(EPOCH_MS);
    history.push({ ackers, estimate: epochs.size.sites });
  }
  return history;
}

describe.each(seeds(3))('epochs, seed %i', (seed) => {
  test.each([5, 300, 50_000])('find 500 secondaries from a guess of %i, and designate about k', async (guess) => {
    const settled = (await runEpochs(60, { seed, paths: sites(500), guess })).slice(20);
    expect(Math.abs(mean(settled.map(({ estimate }) => estimate)) - 500)).toBeLessThan(75);
    expect(Math.abs(mean(settled.map(({ ackers }) => ackers.length)) - WANTED_ACKERS)).toBeLessThan(2);
  });

  test('ignore a secondary that answers every selection', async () => {
    const history = await runEpochs(30, { seed, paths: sites(500), faulty: '/z0/h0' });
    const isSeated = history.map(({ ackers }) => ackers.includes('/z0/h0'));
    expect([isSeated[0], isSeated.slice(6).includes(true)]).toEqual([true, false]);
  });

  test('keep every secondary of a group so small that all are asked', async () => {
    expect((await runEpochs(50, { seed, paths: sites(10) })).at(-1).ackers).toEqual(sites(10));
  });
});

test('a source takes one answer from each, in time, for the right epoch, and seats a bounded number', async () => {
  const clock = newClock();
  const epochs = new Epochs(clock, { path: '/source', address: 'source:1' }, () => 10);
  const { epoch } = epochs.select();
  expect([epoch + 1, epoch, epoch].map((given) => epochs.volunteer('/a/h0', given))).toEqual([false, true, false]);
  expect(sites(10_000).filter((path) => epochs.volunteer(path, epoch))).toHaveLength(2 * WANTED_ACKERS - 1);
  await clock.advance(2000);
  expect(epochs.volunteer('/b/h0', epoch)).toBe(false);
});

test('a secondary answers one of a flood of selections', async () => {
  const call = vi.fn(async () => ({ body: true }));
  const world = { clock: newClock(), random: () => 0.5, log: vi.fn() };
  const acker = new Acker({ world, links: { to: () => ({ call }) } });
  const role = { had: { latest: [[0, 0, 1]] }, skipped: { latest: [] } };
  for (let epoch = 1; epoch <= 1000; epoch++) {
    const place = { beat: epoch, log: { selection: { epoch, probability: 1, address: 'source:1' } } };
    acker.observe({ packet: { stream: 's', place, batch: { origin: { path: '/source' } } }, role, link: {} });
  }
  expect(call).toHaveBeenCalledTimes(1);
});

test('the wait follows the round trip both ways, and one straggler moves it by an eighth at most', () => {
  const wait = new Wait(40);
  wait.note(60_000);
  expect(wait.limitMs).toBe(new Wait(45).limitMs);
  for (const roundTripMs of [300, 20]) {
    for (let at = 0; at < 80; at++) wait.note(roundTripMs);
    expect(wait.limitMs).toBeCloseTo(new Wait(roundTripMs).limitMs, 0);
  }
});

describe('the choice', () => {
  /** Returns a function that sends a packet which the given ackers miss, and tells whether it is multicast. */
  function seat(paths, probability) {
    const panel = new Panel('/source', 1, probability);
    for (const path of paths) panel.admit(path);
    let sent = 0;
    return (missing, wasLeftOut = () => false) => {
      const span = [0, sent, ++sent];
      for (const path of paths) if (!missing.includes(path)) panel.acknowledge(path, [span], 0);
      return panel.judge(span, wasLeftOut);
    };
  }

  test.each([
    [500, 0, false],
    [500, 1, true],
    [50, 1, false],
    [50, 2, true],
    [16, 3, false],
    [16, 4, true],
  ])('among %i sites, with %i of 16 acknowledgements missing: multicast is %s', (count, missing, isMulticast) => {
    expect(seat(sites(16), 16 / count)(sites(missing))).toBe(isMulticast);
  });

  test('counts a silent acker once, and again when it has been back', () => {
    const send = seat(sites(16), 16 / 500);
    expect([1, 1, 1, 0, 1].map((missing) => send(sites(missing)))).toEqual([true, false, false, false, true]);
  });

  test('is unicast for a zone that was left out, and below a router that has the packet', () => {
    expect(seat(sites(16), 0.01)(['/z0/h0'], (hop) => hop === '/z0')).toBe(false);
    expect(seat(['/a/x/h0', '/a/y/h0'], 0.01)(['/a/y/h0'])).toBe(false);
  });
});
