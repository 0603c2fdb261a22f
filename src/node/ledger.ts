import { randomBytes } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ConflictError } from '../base/errors.js';
import { ROOT, zonesAbove } from '../base/path.js';
import { isAbsence, makeFolders, onDisk, syncFolder, writeDurably } from './files.js';

/** A zone's delegated authorities are noted like a host in it, under a name that no host can have. */
export function delegateOf(zone: string): string {
  return `${zone === ROOT ? '' : zone}/.delegated`;
}

/** Likewise, that a former key has been retired. */
export function retirementOf(id: string): string {
  return `/.retired-${id}`;
}

/** What an authority remembers of the certificates that it has issued. */
export abstract class Ledger {
  /** Throws if a host at `path` would make some path both a host and a zone. */
  check(path: string): void {
    for (const zone of zonesAbove(path)) {
      if (this.kindOf(zone) === 'host') {
        throw new ConflictError(`${zone} has been issued as a host, so it cannot hold ${path}${this.remedy(zone)}`);
      }
    }
    if (this.kindOf(path) === 'zone') {
      throw new ConflictError(`${path} is a zone that holds hosts, so it cannot be a host itself${this.remedy(path)}`);
    }
  }

  /** Notes one more certificate for `path`, and returns its order of issue. */
  record(path: string, wallMs: number): number {
    this.check(path);
    return this.add(path, wallMs);
  }

  abstract kindOf(path: string): 'host' | 'zone' | undefined;
  protected abstract add(path: string, wallMs: number): number;
  protected remedy(_path: string): string {
    return '';
  }
}

/** The order follows the clock where it can, so that it still rises for an authority restored from an old backup. */
function nextOrder(previous: number, wallMs: number): number {
  return Math.max(previous + 1, wallMs);
}

export class MemoryLedger extends Ledger {
  readonly #lastOrders = new Map<string, number>();
  readonly #zones = new Set<string>();

  kindOf(path: string): 'host' | 'zone' | undefined {
    if (this.#lastOrders.has(path)) return 'host';
    return this.#zones.has(path) ? 'zone' : undefined;
  }

  protected add(path: string, wallMs: number): number {
    const order = nextOrder(this.#lastOrders.get(path) ?? 0, wallMs);
    this.#lastOrders.set(path, order);
    for (const zone of zonesAbove(path)) this.#zones.add(zone);
    return order;
  }
}

/**
 * A tree with a folder for each zone and a file for each host, so the file system itself keeps the two apart.
 * Each certificate appends a line, `<wall clock> <nonce>`, and its order follows from the lines up to its own.
 * Appends are atomic, so processes that issue at the same moment need no lock.
 */
export class FolderLedger extends Ledger {
  readonly #root: string;

  constructor(root: string) {
    super();
    this.#root = root;
  }

  kindOf(path: string): 'host' | 'zone' | undefined {
    const file = join(this.#root, path);
    return onDisk(`read ${file}`, () => {
      try {
        return statSync(file).isDirectory() ? 'zone' : 'host';
      } catch (error) {
        if (isAbsence(error)) return undefined;
        throw error;
      }
    });
  }

  protected add(path: string, wallMs: number): number {
    const file = join(this.#root, path);
    const ownLine = `${wallMs} ${randomBytes(8).toString('hex')}`;
    const lines = onDisk(`write ${file}`, () => {
      makeFolders(dirname(file));
      // The leading line end parts this line from one that a crash has torn.
      writeDurably(file, 'a', `\n${ownLine}`);
      syncFolder(dirname(file));
      return readFileSync(file, 'latin1').split('\n');
    });
    return lines
      .slice(0, lines.indexOf(ownLine) + 1)
      .reduce((order, line) => nextOrder(order, Number(/^\d{1,15}(?= )/.exec(line)?.[0] ?? 0)), 0);
  }

  protected override remedy(path: string): string {
    return `; if ${path} is gone for good, remove ${join(this.#root, path)}`;
  }
}
