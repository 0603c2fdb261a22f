import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Reorderer } from '../../src/transport/receiver/reorderer.js';
import { SpanSet } from '../../src/transport/stream/spans.js';

/** The thesis writes `1(9,3,6)` for a packet of layer 1 with that vector. */
function packetOf(text) {
  const [layer, ...vector] = text.match(/\d+/g).map(Number);
  return { span: [layer, vector[layer] - 1, vector[layer]], vector, bytes: 1, content: text };
}

function reordererOf(start, order = 'global') {
  const events = [];
  const reorderer = new Reorderer(start, order, {
    deliver: (content) => events.push(content),
    gap: (count) => events.push(`gap ${count}`),
    shrunk: () => events.push(`intact ${reorderer.intact}`),
    watched: () => {},
  });
  const take = (...texts) => {
    for (const packet of texts.map(packetOf)) {
      reorderer.add(packet);
      reorderer.expose(packet.vector, 0);
      reorderer.drain();
    }
  };
  return { reorderer, events, take, holes: () => reorderer.tracks.map((track) => track.holesSince(0)) };
}

const LINE_B = ['0(9,2,6)', '0(10,4,8)', '2(9,3,7)', '1(9,3,6)', '1(10,5,9)', '2(10,4,9)'];

test('Illustration 15: line (b), with layers 0 and 1 intact and one repair, gives line (e)', () => {
  const { reorderer, events, take, holes } = reordererOf([8, 2, 6]);
  reorderer.intact = 2;
  take(...LINE_B);
  expect(events).toEqual(['0(9,2,6)', '1(9,3,6)']);
  expect(holes()).toEqual([[], [[3, 4]], [[7, 8]]]);
  take('1(9,4,7)');
  expect(events).toEqual(['0(9,2,6)', '1(9,3,6)', '1(9,4,7)', '0(10,4,8)', '1(10,5,9)']);
});

test('a loss in an upper layer costs that layer and those above it, and one in the base layer is a gap', () => {
  const { reorderer, events, take } = reordererOf([8, 2, 6]);
  take(...LINE_B, '0(13,5,9)');
  reorderer.lose([1, 3, 4]);
  reorderer.lose([0, 10, 12]);
  reorderer.drain();
  expect(events).toEqual(['0(9,2,6)', '1(9,3,6)', '2(9,3,7)', 'intact 1', '0(10,4,8)', 'gap 2', '0(13,5,9)']);
});

test.each([
  ['layer', ['0(9,2,6)', '0(10,4,8)', '2(9,3,7)', '1(9,3,6)']],
  ['none', LINE_B],
])('the order %s waits for less', (order, expected) => {
  const { events, take } = reordererOf([8, 2, 6], order);
  take(...LINE_B, ...LINE_B);
  expect(events).toEqual(expected);
});

test('however packets are shuffled and repeated, they come out as they were written', () => {
  const arrivals = fc.array(fc.nat(4), { maxLength: 40 }).chain((layers) => {
    const vector = [0, 0, 0, 0, 0];
    const written = layers.map((layer) => `${layer}(${vector.fill(vector[layer] + 1, layer, layer + 1)})`);
    const twice = [...written, ...written];
    return fc.tuple(fc.constant(written), fc.shuffledSubarray(twice, { minLength: twice.length }));
  });
  const isRestored = fc.property(arrivals, ([written, shuffled]) => {
    const { events, take } = reordererOf([0, 0, 0, 0, 0]);
    take(...shuffled);
    expect(events).toEqual(written);
  });
  fc.assert(isRestored, { seed: 1, numRuns: 300 });
});

test('a SpanSet acts as a set of indexes', () => {
  const span = fc.tuple(fc.nat(40), fc.integer({ min: 1, max: 8 })).map(([from, count]) => [0, from, from + count]);
  const indexesOf = (spans) => spans.flatMap(([, from, to]) => Array.from({ length: to - from }, (_, at) => from + at));
  const actsAsSet = fc.property(fc.array(span), span, (added, asked) => {
    const set = new SpanSet(100);
    for (const one of added) set.add(one);
    const model = new Set(indexesOf(added));
    const { inside, outside } = set.split([asked]);
    expect(indexesOf(inside)).toEqual(indexesOf([asked]).filter((index) => model.has(index)));
    expect(indexesOf(outside)).toEqual(indexesOf([asked]).filter((index) => !model.has(index)));
    expect(set.has(asked)).toBe(outside.length === 0);
  });
  fc.assert(actsAsSet, { seed: 1, numRuns: 1000 });
});
