import { chmodSync, cpSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import * as v from 'valibot';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startAgent } from '../../src/index.js';
import { VERSION_KEY } from '../../src/log/store/format.js';
import { FolderLogDisk } from '../../src/node/folder-log-disk.js';
import { decode, encode } from '../../src/wire/codec.js';
import { failure, scratchFolder } from './scratch.js';

/** A copy of the folder, a minute after it was written: all that it holds would expire. */
function keptFolder() {
  const dir = scratchFolder();
  cpSync(new URL('./format-1/log-server', import.meta.url), dir, { recursive: true });
  chmodSync(join(dir, 'identity.pem'), 0o600);
  const store = join(dir, 'log/format-1.mdb');
  writeFileSync(store, gunzipSync(readFileSync(`${store}.gz`)));
  const writtenMs = Date.parse(readFileSync(join(dir, 'written-at'), 'utf8').trim());
  vi.useFakeTimers({ toFake: ['Date'], now: writtenMs + 60_000 });
  onTestFinished(() => void vi.useRealTimers());
  return dir;
}

async function take(subscription, count) {
  const texts = [];
  for await (const message of subscription) if (texts.push(message.text()) === count) return texts;
}

test('a log, a durable subscription and retained sends in the first format open whole', async () => {
  const complaints = [];
  const log = (level, message) => level !== 'info' && complaints.push(message);
  const agent = await startAgent({ dir: keptFolder(), listen: '127.0.0.1:0', log });
  onTestFinished(() => agent.close());

  const orders = [1, 2, 3, 4, 5].map((number) => `order ${number}`);
  expect(await take(await agent.subscribe('orders', { from: 'oldest' }), 5)).toEqual(orders);
  expect(await take(await agent.subscribe('orders', { durable: 'billing' }), 3)).toEqual(orders.slice(2));
  expect(await take(await agent.subscribe('small'), 1)).toEqual(['rotate keys']);
  expect(await take(await agent.subscribe('large'), 1)).toEqual(['x'.repeat(3000)]);
  expect(complaints).toEqual([]);
});

const raiseVersionOf = (name) => (dir) => {
  const file = join(dir, 'state', name);
  writeFileSync(file, encode({ ...decode(readFileSync(file), v.any()), version: 2 }));
};

test.each([
  ['durable subscriptions', raiseVersionOf('durables'), /"durables" has format 2.*upgrade/],
  ['retained sends', raiseVersionOf('retained'), /"retained" has format 2.*upgrade/],
  [
    "the log's file",
    (dir) => renameSync(join(dir, 'log/format-1.mdb'), join(dir, 'log/format-2.mdb')),
    /format-2.mdb is in format 2.*upgrade/,
  ],
  [
    "the log's records",
    async (dir) => {
      const disk = new FolderLogDisk(dir, () => {});
      await (await disk.open()).commit([[VERSION_KEY, encode(2)]]);
      await disk.close();
    },
    /the log has format 2.*upgrade/,
  ],
])('a newer format of %s is refused', async (_, renew, message) => {
  const dir = keptFolder();
  await renew(dir);
  await expect(startAgent({ dir, listen: '127.0.0.1:0' })).rejects.toThrow(failure('storage', message));
});
