import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { Journal } from '../../src/cast/journal.js';
import { ReplayWindow, WINDOW_SNAPSHOT } from '../../src/cast/replay-window.js';
import { SimDisk } from '../../src/sim/disk.js';
import { decode, encode } from '../../src/wire/codec.js';

test('a window acts as a set, also after it has been stored', () => {
  const batch = fc.tuple(fc.constantFrom('a', 'b'), fc.nat(2), fc.nat(25));
  fc.assert(
    fc.property(fc.array(batch, { size: 'large' }), fc.nat(50), (batches, storeAt) => {
      const seen = new Set();
      let window = new ReplayWindow();
      for (const [at, next] of batches.entries()) {
        if (at === storeAt) window = new ReplayWindow(decode(encode(window.snapshot(10_000)), WINDOW_SNAPSHOT));
        expect(window.add(...next)).toBe(seen.has(next.join()) ? 'seen' : 'new');
        seen.add(next.join());
      }
    }),
    { seed: 1 },
  );
});

test('what a window has had to forget is never new again', () => {
  const window = new ReplayWindow();
  for (let serial = 0; serial < 10_000; serial += 2) window.add('a', 1, serial);
  expect([0, 1, 9997, 9998].map((serial) => window.check('a', 1, serial))).toEqual([
    'forgotten',
    'forgotten',
    'new',
    'seen',
  ]);
  for (let run = 2; run < 10; run++) window.add('a', run, 0);
  expect(window.check('a', 1, 9998)).toBe('forgotten');
});

test('a restart forgets no source, however many ranges and runs the others have', () => {
  const world = { storage: new SimDisk(Math.random), clock: { now: () => 0 }, log: vi.fn() };
  const journal = new Journal(world);
  const sources = Array.from({ length: 32_000 }, (_, at) => `quiet ${at}`);
  for (const source of sources) for (const run of [2, 1]) journal.add(source, run, 5);
  for (let serial = 0; serial < 2000; serial += 2)
    for (let at = 0; at < 250; at++) journal.add(`busy ${at}`, 1, serial);
  // The first start makes the snapshot, and the second reads it.
  new Journal(world);
  const restarted = new Journal(world);
  expect(world.log).not.toHaveBeenCalled();
  expect(sources.filter((source) => [1, 2].some((run) => restarted.check(source, run, 5) === 'new'))).toEqual([]);
  expect([restarted.check('quiet 0', 2, 6), restarted.check('quiet 0', 3, 0)]).toEqual(['new', 'new']);
  expect([
    restarted.check('busy 0', 1, 2),
    restarted.check('busy 249', 1, 2),
    restarted.check('busy 249', 1, 3),
  ]).toEqual(['forgotten', 'seen', 'new']);
});
