import { existsSync, mkdirSync, mkdtempSync, readlinkSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { demoLink } from '../../api/default-dir.js';

/** The folder that holds everything of one demo. */
export function makeDemoRoot(): string {
  return mkdtempSync(join(resolve(tmpdir()), 'selectcast-demo-'));
}

/** Returns false if the link cannot be made, as when another demo has it. */
export function linkDemo(agentDir: string): boolean {
  const link = demoLink();
  try {
    // A link to nowhere is from a demo that went down with its machine.
    if (linkTarget() !== undefined && !existsSync(link)) rmSync(link);
    mkdirSync(dirname(link), { recursive: true, mode: 0o700 });
    symlinkSync(agentDir, link);
    return true;
  } catch {
    return false;
  }
}

export function removeDemoFiles(root: string): void {
  if (linkTarget()?.startsWith(`${root}/`)) rmSync(demoLink(), { force: true });
  rmSync(root, { recursive: true, force: true, maxRetries: 3 });
}

function linkTarget(): string | undefined {
  try {
    return readlinkSync(demoLink());
  } catch {
    return undefined;
  }
}
