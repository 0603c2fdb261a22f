// A real disk's checksums find what changes after it was written. These records pass them, and are wrong all the same.
import * as v from 'valibot';
import { expect, test } from 'vitest';
import { HOUR_MS } from '../../src/base/time.js';
import { isHoldingKey, isPacketKey, VERSION_KEY } from '../../src/log/store/format.js';
import { LogStore } from '../../src/log/store/log-store.js';
import { decode, encode } from '../../src/wire/codec.js';
import { grid, seeds, startFleet } from '../support/fleets.js';
import { expectToGet, numbers, publishLog } from '../support/logs.js';
import { follow } from '../support/streams.js';
import { capEachTest } from './cap.js';
import { anyOf, mutateBytes, mutateValue } from './mutate.js';

capEachTest();

const MAX_AGE_MS = HOUR_MS;
const BAD_VERSION = { code: 'storage', message: expect.stringMatching(/the log.* format/) };

const diskOf = (fleet, host) => fleet.run(host.world.logDisk.open());
const recordsOf = (disk) => [...disk.range('', '~')];

/** Changes to one record: to its value, or to the key that it is under. */
function damageTo(random, records) {
  // By kind first, or it would nearly always be a packet.
  const kind = anyOf(random, [...'hhhoppppv']);
  const ofKind = records.filter(([key]) => key[0] === kind);
  const [key, value] = anyOf(random, ofKind);
  const moveTo = (other) => [
    [key, null],
    [other, value],
  ];
  return anyOf(random, [
    ...Array(4).fill(() => [[key, encode(mutateValue(random, decode(value, v.any())))]]),
    () => [[key, mutateBytes(random, value)]],
    () => [[key, anyOf(random, anyOf(random, [records, ofKind]))[1]]],
    () => [[key, null]],
    () => moveTo(mutateBytes(random, Buffer.from(key)).toString('ascii')),
  ])();
}

/** The records of two streams, and a store to put them in, whose clock stands still until it is set. */
async function bench(seed) {
  const fleet = await startFleet(grid(2), { seed });
  for (const { path } of fleet.hosts) await publishLog(fleet, path, numbers(0, 5));
  const records = recordsOf(await diskOf(fleet, fleet.hosts[0]));
  for (const host of fleet.hosts) host.kill();
  const host = await fleet.add('/spare');
  const disk = await diskOf(fleet, host);
  const startMs = host.world.clock.wallMs();
  async function storeWith(changes, maxBytes = 2 ** 30) {
    await fleet.run(disk.commit([...recordsOf(disk).map(([key]) => [key, null]), ...records, ...changes]));
    const [time, logs] = [{ ms: startMs, sweep() {} }, []];
    const after = (_, sweep) => void Object.assign(time, { sweep });
    const clock = { now: () => time.ms, wallMs: () => time.ms, after };
    const world = { ...host.world, clock, log: (_, message) => logs.push(message) };
    const store = new LogStore(world, host.credentials.trust, { maxBytes, maxAgeMs: MAX_AGE_MS });
    async function sweepAt(ms) {
      time.ms = ms;
      time.sweep();
      // A write waits for the trims that are due.
      await fleet.run(store.setPartners('none', []), 1000);
    }
    return { store, logs, sweepAt, refusal: await fleet.run(store.restore().catch((error) => error)) };
  }
  return { fleet, records, startMs, storeWith };
}

test.each(seeds(1))('a store with a damaged record reads, writes and trims (seed %i)', async (seed) => {
  const { fleet, records, startMs, storeWith } = await bench(seed);
  const { random } = fleet;
  const { store: sound } = await storeWith([]);
  const streams = [...sound.holdings.keys()].map((stream) => [stream, sound.read(stream, 0, 5)]);
  expect(streams.map(([, packets]) => packets.length)).toEqual([5, 5]);
  let reported = 0;
  for (let trial = 0; trial < 400; trial++) {
    const changes = damageTo(random, records);
    const [[key]] = changes;
    const { store, logs, sweepAt, refusal } = await storeWith(changes, anyOf(random, [2 ** 30, 2 ** 30, 2500]));
    if (refusal) {
      expect([key, refusal], refusal.stack).toMatchObject([VERSION_KEY, BAD_VERSION]);
      continue;
    }
    for (const [stream, packets] of streams) {
      for (let from = 0; from < 5; from++) {
        const places = store.read(stream, from, 5).map((packet) => [packet.stream, packet.span[1]]);
        expect(places, key).toEqual(places.map((_, at) => [stream, from + at]));
      }
      store.isRevoked(stream);
      if (random() < 0.3) await fleet.run(store.add(packets, { epoch: 9, partners: [] }), 1000);
    }
    for (const holding of store.holdings.values()) {
      expect(sound.holdings.has(holding.stream), key).toBe(true);
      const edges = holding.ranges.flat();
      expect(edges, key).toEqual([...new Set(edges)].sort((a, b) => a - b));
      store.indexAt(holding, (holding.oldestMs + holding.newestMs) / 2);
    }
    await sweepAt(startMs + 2 * MAX_AGE_MS);
    // A time in the future can keep a stream, but only its own.
    const kept = [...store.holdings.values()].filter(({ stream, bytes }) => bytes > 0 && !key.includes(stream));
    expect(kept, key).toEqual([]);
    for (const message of logs) expect(message).toMatch(/^the log's record ".*" is damaged/);
    if (logs.length > 0) reported++;
  }
  expect(reported).toBeGreaterThan(60);
});

test('the search for a time ends among the highest indexes', async () => {
  const { records, storeWith } = await bench(1);
  const [key, value] = records.find(([name]) => isHoldingKey(name));
  const [holding, low] = [decode(value, v.any()), Number.MAX_SAFE_INTEGER - 2];
  const { store } = await storeWith([[key, encode({ ...holding, ranges: [[low, low + 1]] })]]);
  expect(store.indexAt(store.holdings.get(holding.stream), holding.newestMs)).toBe(low);
});

test.each([
  ['holding', isHoldingKey],
  ['certificate', (key) => key.startsWith('o ')],
  ['packet', isPacketKey],
])('a keeper with an unreadable %s says so, and the stream comes whole from the other', async (_, isWanted) => {
  const fleet = await startFleet(grid(3));
  const [primary] = (await publishLog(fleet, '/h2', numbers(0, 5))).map(fleet.host);
  const disk = await diskOf(fleet, primary);
  const [key] = recordsOf(disk).findLast(([name]) => isWanted(name));
  await fleet.run(disk.commit([[key, encode('nonsense')]]));
  primary.kill();
  await fleet.run(primary.start());
  await fleet.advance(10_000);
  for (const host of fleet.hosts)
    await expectToGet(fleet, await follow(fleet, host, 't', { from: 'oldest' }), numbers(0, 5));
  expect(primary.logs.map(({ message }) => message)).toContainEqual(expect.stringContaining(`"${key}" is damaged`));
});
