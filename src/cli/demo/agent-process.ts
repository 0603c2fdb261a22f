import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { rmSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { pathToFileURL } from 'node:url';
import { UnreachableError } from '../../base/errors.js';
import { packageFile } from '../../node/package-file.js';
import { socketPath } from '../../node/socket-path.js';

const MAIN = packageFile('dist/cli/main.js');
const LIFELINE = pathToFileURL(packageFile('dist/cli/demo/lifeline.js')).href;
const KEPT_LOG_CHARS = 2000;
/** Something harmless for `ask` to run. */
export const DEMO_HANDLER = { name: 'kernel', command: 'uname -sr' };

/** `selectcast agent` on loopback, tied to the life of this process. */
export class AgentProcess {
  /** The agent's address, once it is ready. */
  readonly ready: Promise<string>;
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #exited: Promise<unknown>;
  /** It lies outside the demo's folder when that has a long path. */
  readonly #socket: string;

  constructor(root: string, dir: string, join: readonly string[]) {
    this.#socket = socketPath(dir);
    const lifeline = `${LIFELINE}?${new URLSearchParams({ root, socket: this.#socket })}`;
    const flags = ['--dir', dir, '--listen', '127.0.0.1:0', '--json', ...join.flatMap((peer) => ['--join', peer])];
    flags.push('--handler', `${DEMO_HANDLER.name}=${DEMO_HANDLER.command}`);
    // Settings meant for the user's own agent could join these to a real fleet.
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('SELECTCAST_')));
    // Detached, so that Ctrl-C reaches the demo alone, which then cleans up in order.
    const child = spawn(process.execPath, ['--import', lifeline, MAIN, 'agent', ...flags], { env, detached: true });
    let log = '';
    child.stderr.setEncoding('utf8').on('data', (text: string) => {
      log = (log + text).slice(-KEPT_LOG_CHARS);
    });
    this.#child = child;
    this.#exited = new Promise((resolve) => child.on('close', resolve).on('error', resolve));
    this.ready = new Promise((resolve, reject) => {
      createInterface({ input: child.stdout }).once('line', (line) => resolve(JSON.parse(line).address));
      void this.#exited.then((outcome) => {
        reject(new UnreachableError(`the agent in ${dir} did not start: ${log.trim() || outcome}`));
      });
    });
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  async kill(): Promise<void> {
    this.#child.kill('SIGKILL');
    rmSync(this.#socket, { force: true });
    await this.#exited;
  }
}
