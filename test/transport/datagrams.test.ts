import fc from 'fast-check';
import nacl from 'tweetnacl';
import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../src/sim/random.js';
import { decodeDatagram, encodeData, encodeRepair, roomBeside } from '../../src/transport/lateral/datagram.js';
import { Decoder } from '../../src/transport/lateral/decoder.js';
import { cut, join, pieceIn } from '../../src/transport/lateral/pieces.js';
import { ReceiveBuffer } from '../../src/transport/lateral/receive-buffer.js';
import { Envelope, ReceivingKey, SendingKey } from '../../src/transport/lateral/seal.js';

const batchOf = (body) => ({ origin: { id: '0123456789abcdef' }, signature: Buffer.alloc(64, 7), body });
const range = (count) => [...Array(count).keys()];

describe('a sealed datagram', () => {
  const pair = () => {
    const sending = new SendingKey(42, 7);
    const receiving = new ReceivingKey(sending.secret, 9, sending.counter);
    const open = (bytes) => {
      const envelope = Envelope.of(bytes);
      return envelope ? receiving.open(envelope) : 'forged';
    };
    return { sending, open, seal: (text = 'hello') => sending.seal(Buffer.from(text), [2, 9]) };
  };

  test('hides what it says, and opens once', () => {
    const { seal, open } = pair();
    const bytes = seal('a secret');
    expect(bytes.includes('a secret')).toBe(false);
    expect(bytes.length).toBe(20 + nacl.secretbox.overheadLength + 8);
    expect(range(16).filter((slot) => Envelope.of(bytes).isFor(slot))).toEqual([2, 9]);
    expect(`${open(bytes)}`).toBe('a secret');
    expect(open(bytes)).toBe('replayed');
  });

  test('does not open with any bit changed or any end cut off, and still opens after that', () => {
    const { seal, open } = pair();
    const bytes = seal();
    for (const bit of range(8 * bytes.length)) {
      const changed = Buffer.from(bytes);
      changed[bit >> 3] ^= 1 << (bit & 7);
      expect(open(changed)).toBeTypeOf('string');
    }
    for (const length of range(bytes.length)) expect(open(bytes.subarray(0, length))).toBeTypeOf('string');
    expect(`${open(bytes)}`).toBe('hello');
  });

  test('opens in any order, but not from before the key was handed over', () => {
    fc.assert(
      fc.property(fc.array(fc.integer({ min: 1, max: 40_000 }), { maxLength: 60 }), (counters) => {
        const { sending, seal, open } = pair();
        const opened = new Set();
        for (const counter of counters) {
          sending.counter = counter - 1;
          const isFresh = !opened.has(counter) && counter > Math.max(0, ...opened) - 16_384;
          expect(`${open(seal())}`).toBe(isFresh ? 'hello' : 'replayed');
          if (isFresh) opened.add(counter);
        }
      }),
    );
    const { sending, seal } = pair();
    const early = Envelope.of(seal());
    expect(new ReceivingKey(sending.secret, 9, sending.counter).open(early)).toBe('replayed');
  });

  test('fits an Ethernet frame, with the longest topic and the largest repair', () => {
    const label = { topic: 't'.repeat(255), excepted: range(64), skipped: range(16).map((at) => [at, 2 ** 31 + at]) };
    const [piece] = cut(batchOf(Buffer.alloc(5000)), 0, roomBeside(label));
    const [full] = cut(batchOf(Buffer.alloc(5000)), 0, roomBeside({ topic: 't', excepted: [], skipped: [] }));
    const plains = [encodeData({ id: 1, ...label, piece }), encodeRepair(range(12).map((id) => ({ id, piece: full })))];
    expect(plains.map((plain) => new SendingKey(1, 1).seal(plain, [255]).length)).toEqual([1472, 1472]);
    expect(decodeDatagram(plains[0])).toEqual({ kind: 'piece', id: 1, ...label, piece });
  });
});

test('any bytes decode to a datagram or to nothing', () => {
  const bytes = fc.tuple(fc.integer({ min: 0, max: 4 }), fc.uint8Array({ maxLength: 1500, size: 'max' }));
  const small = fc.array(fc.constantFrom(0, 0, 1, 2, 64, 255), { maxLength: 60, size: 'max' });
  fc.assert(
    fc.property(bytes, small, ([kind, rest], head) => {
      const datagram = decodeDatagram(Buffer.from([kind, ...head, ...rest]));
      const piece = datagram && datagram.kind !== 'probe' && pieceIn(datagram.piece ?? datagram.xor);
      if (piece) join([piece]);
      expect([undefined, 'piece', 'repair', 'probe']).toContain(datagram?.kind);
    }),
    { numRuns: 3000 },
  );
});

test('a batch of any length is cut into pieces that join again', () => {
  fc.assert(
    fc.property(fc.uint8Array({ minLength: 1, maxLength: 6000, size: 'max' }), (body) => {
      const pieces = cut(batchOf(Buffer.from(body)), 12, 1308);
      expect(pieces.every((piece) => piece.length <= 1308 && pieceIn(piece).equals(piece))).toBe(true);
      expect(join(pieces)).toMatchObject({ originId: '0123456789abcdef', ageMs: 12, body: Buffer.from(body) });
    }),
  );
});

describe('repairs', () => {
  const random = seededRandom(1, 'pieces');
  const pieces = range(6).map((id) => {
    const body = Buffer.from(range(1 + ((id * 331) % 1000)).map(() => random() * 256));
    return cut(batchOf(body), 0, 1308)[0];
  });

  function rig(...had) {
    const held = new Map(had.map((id) => [id, pieces[id]]));
    const lacked = new Set();
    const events = {
      pieceOf: (id) => held.get(id),
      lacks: (id) => lacked.add(id),
      rebuilt: (id, padded) => held.set(id, pieceIn(padded)).get(id),
    };
    const decoder = new Decoder({ now: () => 0 }, events);
    return {
      lacked,
      repair: (...ids) =>
        decoder.takeRepair(decodeDatagram(encodeRepair(ids.map((id) => ({ id, piece: pieces[id] }))))),
      arrive: (id) => held.set(id, pieces[id]) && decoder.takePiece(id, pieces[id]),
      has: () => [...held].map(([id, piece]) => (piece.equals(pieces[id]) ? id : 'wrong')).sort(),
    };
  }

  test.each(range(6))('give back the one piece that is missing, whatever its length (%i)', (missing) => {
    const { repair, has } = rig(...range(6).filter((id) => id !== missing));
    repair(...range(6));
    expect(has()).toEqual(range(6));
  });

  test('show the losses that they cannot mend, and are kept until they can', () => {
    const { repair, arrive, has, lacked } = rig(0);
    repair(0, 1, 2);
    repair(2, 3);
    expect([has(), [...lacked]]).toEqual([[0], [1, 2, 3]]);
    arrive(1);
    expect(has()).toEqual([0, 1, 2, 3]);
  });

  test.each([
    [
      [1, 2],
      [1, 2, 3],
    ],
    [
      [1, 2, 3],
      [1, 2],
    ],
  ])('are combined when one lacks just one more than another (%j, %j)', (first, second) => {
    const { repair, has } = rig(0);
    repair(0, ...first);
    repair(...second);
    expect(has()).toEqual([0, 3]);
    repair(3, 1);
    expect(has()).toEqual([0, 1, 2, 3]);
  });

  test('never give a wrong piece, in any order', () => {
    const repairs = fc.array(fc.shuffledSubarray(range(6), { minLength: 1 }), { maxLength: 8 });
    fc.assert(
      fc.property(repairs, (all) => {
        const { repair, has } = rig();
        for (const ids of all) repair(...ids);
        expect(has()).not.toContain('wrong');
        for (const ids of all) expect(ids.filter((id) => !has().includes(id)).length).not.toBe(1);
      }),
      { numRuns: 2000 },
    );
  });
});

test('a full receive buffer drops at random, and not in one run', () => {
  const [tasks, handled] = [[], []];
  const world = { random: seededRandom(1, 'drops'), clock: { after: (_, task) => tasks.push(task) } };
  const buffer = new ReceiveBuffer(world, 400, ({ at }) => handled.push(at));
  for (const at of range(500)) buffer.add({ kind: 'piece', at });
  for (const task of tasks) task();
  expect([handled.length, buffer.overflowed]).toEqual([400, 100]);
  const longestRun = Math.max(...handled.map((at, index) => at - (handled[index - 1] ?? -1) - 1));
  expect(longestRun).toBeLessThan(8);
});
