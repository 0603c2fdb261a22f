import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ReplayWindow, WINDOW_SNAPSHOT } from '../../src/cast/replay-window.js';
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
