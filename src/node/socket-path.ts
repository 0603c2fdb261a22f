import { chownSync, lstatSync, mkdirSync, realpathSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { messageOf, StorageError } from '../base/errors.js';

export const SOCKET_NAME = 'agent.sock';

/** Not $TMPDIR: a daemon and the shell that talks to it often disagree on that, and it may itself be long. */
export const SHORT_ROOT = '/tmp';

/** macOS takes 103 bytes and Linux 107. Node.js cuts a longer path short without a word. */
export function fitsSocket(path: string): boolean {
  return Buffer.byteLength(path) <= 103;
}

/** Where the agent of `dir` serves its HTTP API. Every spelling of one folder gives the same answer. */
export function socketPath(dir: string): string {
  const folder = realPathOf(dir);
  const usual = join(folder, SOCKET_NAME);
  if (fitsSocket(usual)) return usual;
  // Loaded only here, because every command starts with this module.
  const digest = process.getBuiltinModule('node:crypto').createHash('sha256').update(folder).digest('hex');
  return join(privateShortFolder(userOf(folder)), `${digest.slice(0, 32)}.sock`);
}

function realPathOf(dir: string): string {
  try {
    return realpathSync.native(dir);
  } catch {
    return resolve(dir);
  }
}

/** Root acts for the folder's owner, so that it finds an agent that runs as a service user. */
function userOf(folder: string): number {
  const self = process.getuid?.() ?? 0;
  return self === 0 ? (statSync(folder, { throwIfNoEntry: false })?.uid ?? 0) : self;
}

function privateShortFolder(uid: number): string {
  const folder = join(SHORT_ROOT, `selectcast-${uid}`);
  try {
    mkdirSync(folder, { mode: 0o700 });
    chownSync(folder, uid, -1);
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'EEXIST') {
      throw new StorageError(`cannot make ${folder} for the agent's socket: ${messageOf(cause)}`, { cause });
    }
  }
  // Anyone can create this name first, and could then stand between the agent and its owner.
  const stats = lstatSync(folder);
  if (!stats.isDirectory() || stats.uid !== uid || (stats.mode & 0o077) !== 0) {
    throw new StorageError(
      `${folder} is not a folder that only user ${uid} can enter, so it cannot hold the agent's socket; ` +
        'remove it, or give the agent a folder with a shorter path',
    );
  }
  return folder;
}
