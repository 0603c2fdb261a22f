import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, realpathSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { expect, onTestFinished, vi } from 'vitest';

/** A folder that is removed when the test ends. */
export function scratchFolder() {
  const dir = realpathSync(mkdtempSync(join(tmpdir(), 'sc-')));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

export function scratchFile(content, name = 'file.yaml') {
  const file = join(scratchFolder(), name);
  writeFileSync(file, content);
  return file;
}

export const modeOf = (path) => statSync(path).mode & 0o777;

export const until = (check) => vi.waitFor(check, { timeout: 60_000, interval: 5 });

/** Matches an error by its code and message. */
export const failure = (code, message) => expect.objectContaining({ code, message: expect.stringMatching(message) });

/** Runs an ES module in a process of its own, in which `load(name)` imports a module of the built package. */
export function runScript(script, { before = 'true' } = {}) {
  const dist = new URL('../../dist/', import.meta.url).href;
  const source = `const load = (name) => import(${JSON.stringify(dist)} + name + '.js');\n${script}`;
  const child = spawn('sh', ['-c', `${before} && exec "$0" --input-type=module -e "$1"`, process.execPath, source], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const exited = once(child, 'close');
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
  });
  return { child, exited, nextLine: async () => (await lines.next()).value };
}

/** A zombie does not count: in a container there may be nobody to collect it. */
export function isRunning(pid) {
  const { stdout, error } = spawnSync('ps', ['-o', 'stat=', '-p', String(Number(pid))], { encoding: 'utf8' });
  if (error || !(Number(pid) > 0)) throw error ?? new Error(`${JSON.stringify(pid)} is no process id`);
  return /^\s*[^Z\s]/.test(stdout);
}
