import { expect, test } from 'vitest';
import { Cursor } from '../../src/log/durable/cursor.js';
import { EarlyPackets } from '../../src/log/durable/early-packets.js';

const cursorAt = (stream, next) => new Cursor({ stream, topic: 't', from: '/a', rank: [1, 1] }, next);
const packetAt = (stream, from, bytes = 100) => ({
  stream,
  span: [0, from, from + 1],
  batch: { header: {}, body: Buffer.alloc(bytes) },
});

test('a packet is kept until its cursor has passed it', () => {
  const [early, cursor] = [new EarlyPackets(), cursorAt('s', 0)];
  const packets = [packetAt('s', 1), packetAt('s', 2)];
  for (const packet of packets) early.add(packet, cursor);
  cursor.moveTo(2);
  early.trim();
  expect([1, 2].map((next) => early.at(cursorAt('s', next)))).toEqual([undefined, packets[1]]);
});

test('past 4 MiB the oldest go, though they are still wanted', () => {
  const [early, cursor] = [new EarlyPackets(), cursorAt('s', 0)];
  const places = [1, 2, 3, 4, 5];
  for (const from of places) early.add(packetAt('s', from, 1_000_000), cursor);
  expect(places.filter((next) => early.at(cursorAt('s', next)))).toEqual([2, 3, 4, 5]);
});
