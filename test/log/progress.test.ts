import { expect, test } from 'vitest';
import { Progress } from '../../src/log/durable/progress.js';

function watched() {
  const places = {};
  return { places, progress: new Progress((stream, next) => Object.assign(places, { [stream]: next })) };
}

const batch = (stream, base, id) => ({ stream, base, to: base + 1, taken: id && { id, last: 0 } });

test('batches that a filter leaves out do not hold up a subscriber that acknowledges now and then', () => {
  const { places, progress } = watched();
  progress.add(batch('a', 0, 'first'));
  for (let at = 1; at <= 10_000; at++) for (const stream of ['a', `other${at}`]) progress.add(batch(stream, at));
  progress.add(batch('a', 10_001, 'second'));
  progress.add(batch('a', 10_002));
  expect([progress.isFull, places]).toEqual([false, {}]);
  progress.ack('first');
  expect(places).toMatchObject({ a: 10_001, other10000: 10_001 });
  progress.ack('second');
  expect(places.a).toBe(10_003);
});

test('it is full with 8,192 batches that await their acknowledgement', () => {
  const { progress } = watched();
  for (let at = 0; at < 8191; at++) progress.add(batch('a', at, `${at}`));
  expect(progress.isFull).toBe(false);
  progress.add(batch('a', 8191, 'last'));
  expect(progress.isFull).toBe(true);
});

test('the place passes a gap only when its own notice has been read', () => {
  const { places, progress } = watched();
  const gap = { type: 'gap', from: '/p', topic: 't', count: 3 };
  progress.add({ stream: 'a', base: 3, to: 3, gap });
  progress.markRead({ ...gap });
  expect(places).toEqual({});
  progress.markRead(gap);
  expect(places).toEqual({ a: 3 });
});
