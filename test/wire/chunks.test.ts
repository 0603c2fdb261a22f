import fc from 'fast-check';
import { expect, test } from 'vitest';
import { chunksOf, FrameReader, MAX_FRAME_BYTES } from '../../src/wire/chunks.js';

const frameOf = (length, fill) => Buffer.alloc(length, `${fill}-${length}`);

test('frames come out whole, wherever the stream is cut', () => {
  const lengths = fc.array(
    fc.oneof(fc.integer({ min: 1, max: 12 }), fc.constantFrom(65_535, 65_536, 65_537, 140_000)),
    { maxLength: 8 },
  );
  const cuts = fc.array(fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 100_000 })), {
    maxLength: 40,
  });
  fc.assert(
    fc.property(lengths, cuts, (sizes, steps) => {
      const frames = sizes.map(frameOf);
      let rest = Buffer.concat(frames.flatMap((frame, at) => chunksOf(at % 2 ? 'data' : 'control', frame)));
      const reader = new FrameReader();
      const read = [];
      for (const step of [...steps, rest.length]) {
        read.push(...reader.read(rest.subarray(0, step)));
        rest = rest.subarray(step);
      }
      return read.length === frames.length && read.every((frame, at) => frame.equals(frames[at]));
    }),
    { seed: 1, numRuns: 1000 },
  );
});

test('a read that ends right after a header does not disturb later frames', () => {
  const stream = Buffer.concat([frameOf(9, 'a'), frameOf(20, 'b')].flatMap((frame) => chunksOf('control', frame)));
  const reader = new FrameReader();
  const read = [[0, 4], [4, 20], [20]].flatMap((range) => [...reader.read(stream.subarray(...range))]);
  expect(read).toEqual([frameOf(9, 'a'), frameOf(20, 'b')]);
});

test('a control frame passes between the chunks of a data frame', () => {
  const data = chunksOf('data', frameOf(100_000, 'd'));
  const stream = Buffer.concat([...data.slice(0, 2), ...chunksOf('control', frameOf(5, 'c')), ...data.slice(2)]);
  expect([...new FrameReader().read(stream)].map(({ length }) => length)).toEqual([5, 100_000]);
});

test('a frame may take 4 MiB, and not a byte more', () => {
  const read = (length) => [...new FrameReader().read(Buffer.concat(chunksOf('data', Buffer.alloc(length))))];
  expect(read(MAX_FRAME_BYTES)).toHaveLength(1);
  expect(() => read(MAX_FRAME_BYTES + 1)).toThrow(/at most/);
});
