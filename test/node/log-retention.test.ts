import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { truncateSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { StorageError } from '../../src/base/errors.js';
import { LogStore } from '../../src/log/store/log-store.js';
import { folderHost } from './log-stores.js';
import { failure, scratchFolder, until } from './scratch.js';

const MAX_AGE_MS = 1e6;

/** A log on a real disk, whose clock stands still until it is set. */
async function logOn(host) {
  const disk = await host.open();
  const time = { ms: 0, sweep() {} };
  const after = (_, task) => {
    time.sweep = task;
    return () => {};
  };
  const clock = { now: () => time.ms, wallMs: () => time.ms, after };
  const world = { clock, random: Math.random, log: vi.fn(), logDisk: { exists: true, open: async () => disk } };
  const store = new LogStore(world, undefined, { maxBytes: 2 ** 30, maxAgeMs: MAX_AGE_MS });
  const origin = { chain: [Buffer.alloc(450)], path: '/a', notAfterMs: 1e12 };
  const batch = { origin, header: { run: 1 }, body: Buffer.alloc(1000), signature: Buffer.alloc(64) };
  return {
    disk,
    store,
    log: world.log,
    add(name, index, atMs) {
      time.ms = atMs;
      const stream = createHash('sha1').update(name).digest('hex');
      const packet = { stream, topic: 't', batch, place: { id: 1 }, span: [0, index, index + 1], bornAtMs: atMs };
      return store.add([packet], { epoch: 0, partners: [] });
    },
    sweepAt(atMs) {
      time.ms = atMs;
      time.sweep();
    },
  };
}

test("a log that has filled its disk with many publishers' streams drops the old ones (needs root, to mount it)", async ({
  skip,
}) => {
  const dir = scratchFolder();
  if (spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=6m', 'tmpfs', dir]).status !== 0) skip('cannot mount a tmpfs');
  onTestFinished(() => void spawnSync('umount', [dir]));
  const { store, add, sweepAt } = await logOn(folderHost(dir));
  let rounds = 0;
  const fill = async () => {
    for (; rounds < 1000; rounds++)
      await Promise.all(Array.from({ length: 20 }, (_, n) => add(`${rounds} ${n}`, 0, rounds)));
  };
  await expect(fill()).rejects.toEqual(failure('storage', /no space left/));
  const full = store.bytes;

  const dueMs = MAX_AGE_MS + rounds * 0.75;
  sweepAt(dueMs);
  await add('later', 0, dueMs);
  expect(store.bytes).toBeLessThan(full / 3);
});

/** The first gets only its deletes onto the disk. A fourth packet then waits for the second. */
async function trimInTwoGoes({ disk, log, add, sweepAt }) {
  const commit = disk.commit.bind(disk);
  const deletesOnly = vi
    .spyOn(disk, 'commit')
    .mockImplementation((changes) =>
      changes.some(([, value]) => value) ? Promise.reject(new StorageError('full')) : commit(changes),
    );
  sweepAt(MAX_AGE_MS + 1);
  await until(() => expect(log).toHaveBeenCalled());
  deletesOnly.mockRestore();
  sweepAt(MAX_AGE_MS + 2);
  await add('s', 3, MAX_AGE_MS + 2);
}

test('a trim that ended midway is finished by the next, which drops nothing that is not due', async () => {
  const opened = await logOn(folderHost());
  const { store, add } = opened;
  for (const [index, atMs] of [0, 5000, 5000].entries()) await add('s', index, atMs);
  await trimInTwoGoes(opened);
  expect([...store.holdings.values()].map(({ ranges }) => ranges)).toEqual([[[1, 4]]]);
});

test('a trim that ended midway leaves no bytes in the count that have gone', async () => {
  const opened = await logOn(folderHost());
  const { store, add } = opened;
  for (const [index, atMs] of [0, 0, 5000].entries()) await add('s', index, atMs);
  const packetBytes = store.bytes / 3;
  await trimInTwoGoes(opened);
  expect(store.bytes).toBe(2 * packetBytes);
});

test('a trim that finds the store damaged leaves no claim to lost packets in the new one', async () => {
  const host = folderHost();
  const { disk, log, add, sweepAt } = await logOn(host);
  for (const [index, atMs] of [0, 5000].entries()) await add('s', index, atMs);
  sweepAt(MAX_AGE_MS + 1);
  truncateSync(host.file, 0);
  await until(() => expect(log).toHaveBeenCalledWith('warn', expect.stringContaining('damaged')));
  expect([...disk.range('', '~')]).toEqual([]);
});

test('a log keeps 65,536 streams, and with one more forgets the oldest and warns', async () => {
  // Only what the store holds in memory is looked at, and a real disk would take long.
  const blankDisk = { get() {}, range: () => [], async commit() {} };
  const { store, log, add } = await logOn({ open: async () => blankDisk });
  for (let atMs = 0; atMs < 32; atMs++)
    await Promise.all(Array.from({ length: 2048 }, (_, n) => add(`${atMs} ${n}`, 0, atMs)));
  // A write waits for any trim that is due.
  await add('31 0', 1, 32);
  expect(store.holdings.size).toBe(65_536);
  expect(log).not.toHaveBeenCalled();

  await add('one more', 0, 32);
  await add('one more', 1, 32);
  expect(log.mock.calls).toEqual([['warn', expect.stringMatching(/over 65536 streams, and forgets the oldest/)]]);
  expect(store.holdings.size).toBe(65_537 - 2048);
  expect([...store.holdings.values()].filter(({ oldestMs }) => oldestMs === 0)).toEqual([]);
});

test('a warning of a failed write does not hide the one that streams are forgotten', async () => {
  const blankDisk = { get() {}, range: () => [], commit: vi.fn(async () => {}) };
  const { log, add } = await logOn({ open: async () => blankDisk });
  blankDisk.commit.mockRejectedValue(new StorageError('full'));
  await expect(add('refused', 0, 0)).rejects.toThrow('full');
  blankDisk.commit.mockResolvedValue();
  for (let round = 0; round < 32; round++)
    await Promise.all(Array.from({ length: 2048 }, (_, n) => add(`${round} ${n}`, 0, 0)));
  await add('one more', 0, 0);
  await add('one more', 1, 0);
  expect(log.mock.calls.map(([, message]) => message)).toEqual([
    expect.stringContaining('cannot write'),
    expect.stringContaining('forgets the oldest'),
  ]);
});
