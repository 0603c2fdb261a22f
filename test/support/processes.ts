import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished, vi } from 'vitest';
import { createAuthority } from '../../src/index.js';

export const PROJECT = fileURLToPath(new URL('../..', import.meta.url));
export const MAIN = join(PROJECT, 'dist/cli/main.js');

/** Retries `check` until it stops throwing. The limit is generous, because it only matters when a test fails. */
export function eventually<T>(check: () => T | Promise<T>): Promise<T> {
  return vi.waitFor(check, { timeout: 60_000, interval: 25 });
}

export async function freeAddress(): Promise<string> {
  const server = createServer();
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return `127.0.0.1:${port}`;
}

export interface Outcome {
  code: number | null;
  stdout: string;
  stderr: string;
}

/** A child process and all that it has printed. */
export class Process {
  stdout = '';
  stderr = '';
  readonly child: ChildProcessWithoutNullStreams;
  readonly exited: Promise<Outcome>;
  #ended = false;

  constructor([program, ...args]: string[], env: NodeJS.ProcessEnv, cwd: string) {
    this.child = spawn(program, args, { env, cwd });
    this.child.stdin.on('error', () => {});
    for (const stream of ['stdout', 'stderr'] as const) {
      this.child[stream].setEncoding('utf8').on('data', (text) => {
        this[stream] += text;
      });
    }
    this.exited = new Promise((resolve, reject) => {
      this.child.on('error', reject).on('close', (code) => {
        this.#ended = true;
        resolve({ code, stdout: this.stdout, stderr: this.stderr });
      });
    });
  }

  async printed(stream: 'stdout' | 'stderr', pattern: RegExp): Promise<void> {
    const missing = () => new Error(`${pattern} was not printed:\n${this.stdout}${this.stderr}`);
    await eventually(() => {
      if (!pattern.test(this[stream]) && !this.#ended) throw missing();
    });
    if (!pattern.test(this[stream])) throw missing();
  }

  jsonLines() {
    return this.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  }

  stop(signal: NodeJS.Signals): Promise<Outcome> {
    this.child.kill(signal);
    return this.exited;
  }
}

export interface Daemon {
  path: string;
  dir: string;
  address: string;
  process: Process;
}

/** A scratch folder, with its own home and authority, and the processes that were started in it. */
export class Sandbox {
  readonly root = realpathSync(mkdtempSync(join(tmpdir(), 'sc-')));
  readonly env: NodeJS.ProcessEnv = { PATH: process.env.PATH, HOME: this.at('home'), TMPDIR: this.at('tmp') };
  readonly #processes: Process[] = [];
  #authority: ReturnType<typeof createAuthority> | undefined;

  constructor() {
    mkdirSync(this.at('tmp'));
  }

  static forThisTest(): Sandbox {
    const sandbox = new Sandbox();
    onTestFinished(() => sandbox.dispose());
    return sandbox;
  }

  at(...names: string[]): string {
    return join(this.root, ...names);
  }

  write(name: string, content: string | Uint8Array): string {
    writeFileSync(this.at(name), content);
    return this.at(name);
  }

  spawn(command: string[], cwd = this.root): Process {
    const started = new Process(command, this.env, cwd);
    this.#processes.push(started);
    return started;
  }

  /** Starts `selectcast` with its standard input open. */
  start(...args: string[]): Process {
    return this.spawn([process.execPath, MAIN, ...args]);
  }

  run(...args: string[]): Promise<Outcome> {
    return this.pipe('', ...args);
  }

  pipe(input: string | Uint8Array, ...args: string[]): Promise<Outcome> {
    const started = this.start(...args);
    started.child.stdin.end(input);
    return started.exited;
  }

  /** Runs a shell script, in which `selectcast` is the command. */
  shell(script: string): Process {
    return this.spawn(['bash', '-c', `selectcast() { "$0" "${MAIN}" "$@"; }; ${script}`, process.execPath]);
  }

  /** Runs a module that can import the package by its name. */
  script(source: string): Promise<Outcome> {
    return this.spawn([process.execPath, '--input-type=module', '--eval', source], PROJECT).exited;
  }

  /** Runs a command against `agent` with `--json`. */
  async ask(agent: { dir: string }, ...args: string[]) {
    const outcome = await this.run(...args, '--dir', agent.dir, '--json');
    return { ...outcome, json: outcome.stdout === '' ? undefined : JSON.parse(outcome.stdout) };
  }

  /** Makes an agent's folder. */
  async issue(path: string, { dir = this.at('hosts', path), rights = ['admin'] } = {}): Promise<string> {
    this.#authority ??= createAuthority();
    await (await this.#authority).issue(path, { dir, rights });
    return dir;
  }

  /** Starts the agent of a folder on loopback, and waits until it is ready. */
  launch(dir: string, ...flags: string[]): Promise<Daemon> {
    const listen = flags.includes('--listen') ? [] : ['--listen', '127.0.0.1:0'];
    return this.ready(dir, this.start('agent', '--dir', dir, '--json', ...listen, ...flags));
  }

  async ready(dir: string, process: Process): Promise<Daemon> {
    await process.printed('stdout', /\n/);
    const [{ path, address }] = process.jsonLines();
    return { path, dir, address, process };
  }

  /** Starts an agent for each path, one after the other, with these `k=v` attributes. */
  async fleet(hosts: Record<string, string[]>): Promise<Daemon[]> {
    const daemons: Daemon[] = [];
    for (const [path, attributes] of Object.entries(hosts)) {
      const flags = attributes.flatMap((attribute) => ['--set', attribute]);
      if (daemons.length > 0) flags.push('--join', daemons[0].address);
      daemons.push(await this.launch(await this.issue(path), ...flags));
    }
    return daemons;
  }

  async subscribe(agent: { dir: string }, ...args: string[]): Promise<Process> {
    const subscriber = this.start('subscribe', '--dir', agent.dir, ...args);
    await subscriber.printed('stderr', /^subscribed$/m);
    return subscriber;
  }

  async dispose(): Promise<void> {
    await Promise.all(this.#processes.map((started) => started.stop('SIGKILL')));
    rmSync(this.root, { recursive: true, force: true, maxRetries: 3 });
  }
}
