// test/node/log-disk-faults.test.ts damages whole pages and any bit. This aims at the numbers that LMDB follows.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { findDamage } from '../../src/node/lmdb-check.js';
import { headerOf, PAGE_BYTES, PAGE_HEADER_BYTES, PageKind } from '../../src/node/lmdb-layout.js';
import { seededRandom } from '../../src/sim/random.js';
import { contentsOf, folderHost } from '../node/log-stores.js';
import { seeds } from '../support/fleets.js';
import { capEachTest } from './cap.js';
import { anyOf } from './mutate.js';

capEachTest();

const everything = (store) => [...store.range('', '~')];
const offsets = (from, bytes, step = 2) => Array.from({ length: bytes / step }, (_, at) => from + step * at);

/** Long keys give it three levels. It has values on pages of their own, and freed pages. */
async function usedFile(random) {
  const { open, close, file } = folderHost();
  const store = await open();
  const entry = (_, n) => [String(random()).padEnd(190, 'k'), Buffer.alloc(n % 30 ? 300 : 9000, n + 1)];
  for (let round = 0; round < 5; round++) {
    const old = everything(store).filter(() => random() < 0.05);
    await store.commit([...Array.from({ length: round < 2 ? 90 : 3 }, entry), ...old.map(([key]) => [key, null])]);
  }
  const entries = everything(store);
  await close();
  const bytes = readFileSync(file);
  return { entries, bytes: bytes.subarray(0, PAGE_BYTES * Math.ceil(bytes.findLastIndex(Boolean) / PAGE_BYTES)) };
}

/** Where the numbers are, in groups: by kind of page, then its header, its table of offsets and its nodes. */
function fieldsOf(bytes) {
  const groups = new Map();
  for (let start = 0; start < bytes.length; start += PAGE_BYTES) {
    const page = bytes.subarray(start, start + PAGE_BYTES);
    const { number, kind } = headerOf(page);
    if (number !== start / PAGE_BYTES) continue;
    const add = (part, offsets) =>
      groups.set(`${kind} ${part}`, [...(groups.get(`${kind} ${part}`) ?? []), ...offsets.map((at) => start + at)]);
    add('header', offsets(0, kind === PageKind.meta ? 168 : PAGE_HEADER_BYTES));
    if (kind !== PageKind.branch && kind !== PageKind.leaf) continue;
    for (const slot of offsets(PAGE_HEADER_BYTES, page.readUInt16LE(20))) {
      const node = PAGE_HEADER_BYTES + page.readUInt16LE(slot);
      const keyBytes = page.readUInt16LE(node + 6);
      add('table', [slot]);
      add('node', offsets(node, 8));
      if (keyBytes > 0) add('key', [node + 8, node + 6 + keyBytes]);
      if (kind !== PageKind.leaf) continue;
      if (page.readUInt16LE(node + 4) === 1) add('reference', offsets(node + 8 + keyBytes, 24, 8));
      else if (keyBytes === 8) add('free list', offsets(node + 8, 8 + page.readUInt32LE(node), 8));
    }
  }
  return [...groups.values()];
}

function mutateNumber(random, bytes, at) {
  const width = Math.min(anyOf(random, [2, 2, 4, 8]), bytes.length - at);
  const [old, page] = [bytes.readUInt16LE(at), Math.floor((random() * bytes.length) / PAGE_BYTES)];
  const number = anyOf(random, [
    0,
    1,
    -1,
    -2,
    old + 1,
    old - 1,
    old + 2,
    page,
    page,
    4072,
    2 ** 15,
    2 ** 31,
    -(2 ** 52),
  ]);
  Buffer.from(BigInt64Array.of(BigInt(number)).buffer).copy(bytes, at, 0, width);
}

test.each(seeds(1))('a damaged LMDB file is found out, or LMDB loses nothing in it (seed %i)', async (seed) => {
  const random = seededRandom(seed, 'lmdb');
  const { entries, bytes } = await usedFile(random);
  const fields = fieldsOf(bytes);
  const { open, close, file, logs } = folderHost();
  const added = [['new', Buffer.alloc(30_000, 1)]];
  const expected = contentsOf([...entries, ...added]);
  const reasons = new Set();
  for (let trial = 0; trial < 60; trial++) {
    const [copy, at] = [Buffer.from(bytes), anyOf(random, anyOf(random, fields))];
    // The first is left sound, and must pass.
    if (trial > 0) mutateNumber(random, copy, at);
    if (trial > 0 && copy.equals(bytes)) continue;
    rmSync(dirname(file), { recursive: true, force: true });
    mkdirSync(dirname(file));
    writeFileSync(file, copy);
    const reason = await findDamage(file);
    if (trial === 0) expect(reason).toBeUndefined();
    reasons.add(reason);
    if (reason) continue;
    const store = await open();
    // Some damage shows only when pages are changed, freed and used again.
    await store.commit(added);
    const place = `trial ${trial}, page ${Math.floor(at / PAGE_BYTES)}, byte ${at % PAGE_BYTES}`;
    expect(contentsOf(everything(store)), place).toEqual(expected);
    await store.commit(entries.map(([key]) => [key, null]));
    await store.commit(entries);
    await close();
    expect([await findDamage(file), ...logs], place).toEqual([undefined]);
  }
  expect(reasons.size).toBeGreaterThan(5);
});
