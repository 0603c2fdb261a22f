// LMDB opens its file without close-on-exec, which Node.js cannot set afterwards. On Linux each command would so get
// the log to write in, and so would a service that it starts as another user. It is given /dev/null there instead.
import type { StdioOptions } from 'node:child_process';
import { fstatSync, openSync, readdirSync, type Stats, statSync } from 'node:fs';

const OWN_DESCRIPTORS = '/proc/self/fd';

const withheld = new Map<number, Stats>();
let nothing: number | undefined;

/** Keeps the descriptors that are now open on `file` from commands. */
export function withholdFromCommands(file: string): void {
  if (!statSync(OWN_DESCRIPTORS, { throwIfNoEntry: false })) return;
  const stats = statSync(file);
  nothing ??= openSync('/dev/null', 'r');
  for (const descriptor of readdirSync(OWN_DESCRIPTORS).map(Number))
    if (isOpenOn(descriptor, stats)) withheld.set(descriptor, stats);
}

/** Three pipes, and a stand-in for each descriptor that is withheld. */
export function stdioOfCommand(): StdioOptions {
  for (const [descriptor, stats] of withheld) if (!isOpenOn(descriptor, stats)) withheld.delete(descriptor);
  return Array.from({ length: Math.max(2, ...withheld.keys()) + 1 }, (_, descriptor) => {
    if (descriptor <= 2) return 'pipe';
    return withheld.has(descriptor) ? nothing : 'ignore';
  });
}

function isOpenOn(descriptor: number, file: Stats): boolean {
  try {
    const { dev, ino } = fstatSync(descriptor);
    return dev === file.dev && ino === file.ino;
  } catch {
    return false;
  }
}
