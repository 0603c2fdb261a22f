import { expect, test } from 'vitest';
import { StorageError } from '../../src/base/errors.js';
import { SimDisk } from '../../src/sim/disk.js';
import { seededRandom } from '../../src/sim/random.js';

function journal(seed = 1) {
  const disk = new SimDisk(seededRandom(seed, 'disk'));
  disk.write('journal', Buffer.from('AA'));
  disk.append('journal', Buffer.from('bb'));
  disk.append('journal', Buffer.from('cc'));
  return disk;
}

function outcomes(fault) {
  const texts = Array.from({ length: 50 }, (_, seed) => {
    const disk = journal(seed);
    fault(disk);
    return String(disk.read('journal'));
  });
  return [...new Set(texts)].sort();
}

test('a file shares no memory with its reader', () => {
  const disk = journal();
  disk.read('journal').fill(0);
  expect(String(disk.read('journal'))).toBe('AAbbcc');
  expect(disk.read('other')).toBeUndefined();
});

test('a full disk refuses, and keeps what it had', () => {
  const disk = journal();
  disk.full = true;
  expect(() => disk.write('journal', Buffer.from('x'))).toThrow(StorageError);
  disk.full = false;
  disk.capacityBytes = 7;
  expect(() => disk.append('journal', Buffer.from('xy'))).toThrow(StorageError);
  disk.append('journal', Buffer.from('x'));
  expect(String(disk.read('journal'))).toBe('AAbbccx');
});

test('a tear cuts only into the last append', () => {
  expect(outcomes((disk) => disk.tearLastAppend())).toEqual(['AAbb', 'AAbbc']);
});

test('a power cut may take every append, but no write', () => {
  expect(outcomes((disk) => disk.losePower())).toEqual(['AA', 'AAb', 'AAbb', 'AAbbc']);
});
