import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, resolve } from 'node:path';
import { getSystemErrorMap } from 'node:util';
import { messageOf, SelectCastError, StorageError, UsageError } from '../base/errors.js';

export const PRIVATE_FILE = 0o600;
const PRIVATE_FOLDER = 0o700;

/** Ends the name of a file that is still being written. */
export const DRAFT_SUFFIX = '.draft';

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

export function isAbsence(error: unknown): boolean {
  return codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR';
}

/** What the system said, without the call and path that Node.js adds: "no space left on device (ENOSPC)". */
export function causeOf(error: unknown): string {
  const known = getSystemErrorMap().get((error as NodeJS.ErrnoException | undefined)?.errno ?? 0);
  return known ? `${known[1]} (${known[0]})` : messageOf(error);
}

/** Runs `work`, and reports a failure of the system as "cannot <action>: <cause>". */
export function onDisk<T>(action: string, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    if (cause instanceof SelectCastError) throw cause;
    throw new StorageError(`cannot ${action}: ${causeOf(cause)}`, { cause });
  }
}

export function readIfPresent(file: string): Buffer | undefined {
  return onDisk(`read ${file}`, () => {
    try {
      return fs.readFileSync(file);
    } catch (error) {
      if (isAbsence(error)) return undefined;
      throw error;
    }
  });
}

/** A folder that already holds files keeps its mode: it may be someone's home, or /tmp. */
export function makePrivateFolder(dir: string): void {
  onDisk(`make the folder ${dir}`, () => {
    try {
      if (makeFolders(dir)) return;
    } catch (cause) {
      if (codeOf(cause) !== 'EEXIST' && codeOf(cause) !== 'ENOTDIR') throw cause;
      throw new UsageError(`${dir} cannot be a folder: a file is in the way`, { cause });
    }
    const { mode, uid } = fs.statSync(dir);
    const isShared = (mode & 0o1000) !== 0 || uid !== process.getuid?.();
    if (!isShared && fs.readdirSync(dir).length === 0) fs.chmodSync(dir, PRIVATE_FOLDER);
  });
}

/** Makes `dir` and what is missing above it, so that they outlast a power cut. Returns false if it was there. */
export function makeFolders(dir: string): boolean {
  const topmost = fs.mkdirSync(dir, { recursive: true, mode: PRIVATE_FOLDER });
  if (topmost === undefined) return false;
  try {
    for (let made = resolve(dir); made.startsWith(resolve(topmost)); made = dirname(made)) syncFolder(dirname(made));
  } catch (error) {
    // One may be allowed to write in a folder, and not to open it.
    if (codeOf(error) !== 'EACCES') throw error;
  }
  return true;
}

/** After a crash at any moment, `file` is whole: the old one or the new. Only its owner can ever read it. */
export function replaceFile(file: string, content: string | Uint8Array): void {
  publish(file, content, (draft) => fs.renameSync(draft, file));
}

/** As `replaceFile`, but leaves a file that exists alone, and then returns false. */
export function createFile(file: string, content: string | Uint8Array): boolean {
  return publish(file, content, (draft) => {
    try {
      linkOrCopy(draft, file);
      return true;
    } catch (error) {
      if (codeOf(error) === 'EEXIST') return false;
      throw error;
    }
  });
}

function linkOrCopy(from: string, to: string): void {
  try {
    fs.linkSync(from, to);
  } catch {
    // An offline authority may well live on a FAT stick, which has no hard links.
    fs.copyFileSync(from, to, fs.constants.COPYFILE_EXCL);
    writeDurably(to, 'a', '');
  }
}

function publish<T>(file: string, content: string | Uint8Array, putInPlace: (draft: string) => T): T {
  const draft = `${file}.${randomBytes(4).toString('hex')}${DRAFT_SUFFIX}`;
  return onDisk(`write ${file}`, () => {
    try {
      writeDurably(draft, 'wx', content);
      const result = putInPlace(draft);
      syncFolder(dirname(file));
      return result;
    } finally {
      fs.rmSync(draft, { force: true });
    }
  });
}

export function writeDurably(file: string, flag: 'wx' | 'a', content: string | Uint8Array): void {
  const descriptor = fs.openSync(file, flag, PRIVATE_FILE);
  try {
    fs.writeFileSync(descriptor, content);
    fs.fsyncSync(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}

export function syncFolder(dir: string): void {
  const descriptor = fs.openSync(dir, 'r');
  try {
    fs.fsyncSync(descriptor);
  } catch (error) {
    // Some network file systems cannot sync a folder, and need not.
    if (codeOf(error) !== 'EINVAL' && codeOf(error) !== 'ENOTSUP') throw error;
  } finally {
    fs.closeSync(descriptor);
  }
}
