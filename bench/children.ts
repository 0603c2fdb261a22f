import { type ChildProcess, type StdioOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { basename, delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const LOOPBACK = '127.0.0.1';

/** The `selectcast` command, as built. */
export const COMMAND = fileURLToPath(new URL('cli/main.js', import.meta.resolve('selectcast')));

const KEPT_STDERR_CHARACTERS = 2000;

/** The processes and files of one measurement. None outlives it, nor this process. */
export class Children {
  readonly folder = mkdtempSync(join(tmpdir(), 'selectcast-bench-'));
  readonly #running = new Set<ChildProcess>();
  #over = false;
  #onCrash: (error: Error) => void = () => {};
  readonly #crashed = new Promise<never>((_, reject) => {
    this.#onCrash = reject;
  });

  /** Runs `work`, fails it as soon as a child dies unasked, and cleans up. */
  static async during<T>(work: (children: Children) => Promise<T>): Promise<T> {
    const children = new Children();
    const cleanUp = () => {
      for (const child of children.#running) children.kill(child);
      rmSync(children.folder, { recursive: true, force: true, maxRetries: 5 });
    };
    process.once('exit', cleanUp);
    try {
      return await Promise.race([work(children), children.#crashed]);
    } finally {
      children.#over = true;
      await Promise.all([...children.#running].map((child) => children.kill(child)));
      cleanUp();
      process.off('exit', cleanUp);
    }
  }

  start(program: string, args: readonly string[], stdio: StdioOptions = ['ignore', 'ignore', 'pipe']): ChildProcess {
    if (this.#over) throw new Error('the measurement is over');
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('SELECTCAST_')));
    const child = spawn(program, args, { stdio, env });
    let stderr = '';
    child.stderr?.on('data', (text) => {
      stderr = (stderr + text).slice(-KEPT_STDERR_CHARACTERS);
    });
    child.on('error', this.#onCrash);
    child.on('close', (code, signal) => {
      if (!this.#running.delete(child)) return;
      this.#onCrash(new Error(`${basename(program)} ${args.join(' ')} ended with ${signal ?? code}\n${stderr}`));
    });
    this.#running.add(child);
    return child;
  }

  /** Sends SIGKILL, which also ends a stopped process, and resolves when the child is gone. */
  async kill(child: ChildProcess): Promise<void> {
    if (this.#running.delete(child) && child.kill('SIGKILL')) await once(child, 'exit');
  }
}

/** Servers are installed in sbin, which an ordinary user's PATH leaves out. */
export function findProgram(name: string): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/usr/local/sbin'];
  return folders.map((folder) => join(folder, name)).find((file) => existsSync(file));
}

/** For programs that cannot pick a port themselves and say which. */
export async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, LOOPBACK));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

/** The package does not export its simulator. */
export function internal<Module>(file: string): Promise<Module> {
  return import(new URL(file, import.meta.resolve('selectcast')).href);
}
