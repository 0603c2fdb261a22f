import { expect, test } from 'vitest';
import { FairQueue } from '../../src/transport/fair-queue.js';

function queueOf(capacityBytes = 2 ** 30) {
  const timers = [];
  const clock = { nowMs: 0, now: () => clock.nowMs, after: (_, task) => timers.push(task) && (() => {}) };
  const queue = new FairQueue(clock, expect.unreachable, capacityBytes);
  const [sent, dropped] = [[], []];
  const add = (name, { bytes = 1000, isWanted = () => true, ...standing } = {}) => {
    const packet = {
      bytes,
      standing: { flow: name[0], rank: 0, mayShed: true, maxWaitMs: Number.POSITIVE_INFINITY, ...standing },
      isWanted,
      drop: (why) => dropped.push(`${name} ${why}`),
    };
    queue.stage(packet, () => void sent.push(name));
  };
  const pass = (ms) => {
    clock.nowMs += ms;
    for (const task of timers.splice(0)) task();
  };
  return { queue, sent, dropped, add, pass };
}

test('flows share the link by bytes, not by packets', () => {
  const { queue, sent, add } = queueOf();
  const sizes = { a: 100, b: 3000, c: 50_000 };
  for (const [flow, bytes] of Object.entries(sizes)) for (let at = 0; at < 2e6 / bytes; at++) add(flow, { bytes });
  queue.start();
  const bytes = { a: 0, b: 0, c: 0 };
  for (const flow of sent) {
    bytes[flow] += sizes[flow];
    if (bytes[flow] > 1e6) break;
  }
  expect(Math.min(...Object.values(bytes))).toBeGreaterThan(1e6 - 60_000);
});

test('in a flow the most important layer goes first, and the oldest packet of the least important is dropped first', () => {
  const { queue, sent, dropped, add } = queueOf(5 * 2024 + 1);
  add('b1');
  for (const [name, rank] of [
    ['a1', 2],
    ['a2', 1],
    ['a3', 2],
    ['a4', 0],
    ['a5', 1],
  ])
    add(name, { rank });
  queue.start();
  expect(dropped).toEqual(['a1 shed']);
  expect(sent.filter((name) => name !== 'b1')).toEqual(['a4', 'a2', 'a5', 'a3']);
});

test('a flow that may not be shed takes the room of one that may, and is refused when there is none', () => {
  const { dropped, add } = queueOf(2 * 2024);
  add('a1');
  for (const name of ['b1', 'b2', 'b3']) add(name, { mayShed: false });
  expect(dropped).toEqual(['a1 shed', 'b3 refused']);
});

test('what nobody waits for any more is purged, even while the link stands still', () => {
  const { queue, sent, dropped, add, pass } = queueOf();
  add('a1', { rank: 1, maxWaitMs: 500 });
  add('a2', { isWanted: () => false });
  add('a3');
  pass(600);
  expect(dropped).toEqual(['a1 shed']);
  queue.start();
  expect([sent, queue.bytes]).toEqual([['a3'], 0]);
});
