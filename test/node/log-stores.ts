import { createHash } from 'node:crypto';
import { closeSync, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { FolderLogDisk } from '../../src/node/folder-log-disk.js';
import { scratchFolder } from './scratch.js';

/** Each `open` is that of a new run. */
export function folderHost(dir = scratchFolder()) {
  const logs = [];
  const newDisk = () => new FolderLogDisk(dir, (level, message) => logs.push({ level, message }));
  let disk = newDisk();
  const close = () => disk.close();
  onTestFinished(close);
  const open = async () => {
    await close();
    disk = newDisk();
    return disk.open();
  };
  return { dir, file: join(dir, 'log', 'format-1.mdb'), logs, open, close, exists: () => disk.exists };
}

/** Quick to compare, and short in a failure's message. */
export function contentsOf(entries) {
  return [...entries].map(([key, value]) => `${key} ${createHash('sha1').update(value).digest('hex')}`);
}

export function overwrite(file, position, bytes) {
  const descriptor = openSync(file, 'r+');
  writeSync(descriptor, bytes, 0, bytes.length, position);
  closeSync(descriptor);
}
