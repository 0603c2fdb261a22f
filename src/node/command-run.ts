import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { HandlerRequest, HandlerResult } from '../agent/api.js';
import { LIMITS } from '../base/limits.js';
import { causeOf, codeOf } from './files.js';
import { stdioOfCommand } from './uninherited.js';

/** Text for `/bin/sh -c`, or a program and its arguments. */
export type Command = string | readonly string[];

/** After the command's exit: time for its background jobs to finish, or to leave the group with `setsid`. */
const LINGER_MS = 500;
/** Together these fit in the time that the core gives an aborted handler to hand in its output. */
const SIGTERM_GRACE_MS = 1000;
const SIGKILL_GRACE_MS = 200;
const POLL_MS = 20;
/** One byte past the limit, so that the core sees the overflow and marks the reply. */
const KEPT_BYTES = LIMITS.messageBytes + 1;

/** Runs `command` in a process group of its own, of which nothing is left when this resolves. Never rejects. */
export async function runCommand(command: Command, request: HandlerRequest): Promise<HandlerResult> {
  const [program = '', ...args] = typeof command === 'string' ? ['/bin/sh', '-c', command] : command;
  let child: ChildProcess;
  try {
    child = spawn(program, args, { detached: true, env: environmentFor(request), stdio: stdioOfCommand() });
    await once(child, 'spawn');
  } catch (error) {
    // The codes that a shell would give.
    return { code: codeOf(error) === 'ENOENT' ? 127 : 126, stderr: `cannot run ${program}: ${causeOf(error)}\n` };
  }
  const group = new ProcessGroup(child);
  const [stdout, stderr] = [new Capture(), new Capture()];
  child.stdout?.on('data', (chunk) => stdout.add(chunk)).on('error', ignore);
  child.stderr?.on('data', (chunk) => stderr.add(chunk)).on('error', ignore);
  // A command is free not to read its input.
  child.stdin?.on('error', ignore).end(request.data);

  const { signal } = request;
  await once(child, 'exit', { signal }).catch(ignore);
  const endedByItself = await group.ended(LINGER_MS, signal);
  if (!endedByItself) await group.stop();
  if (!signal.aborted) {
    if (child.signalCode) stderr.addLine(`the command was killed by ${child.signalCode}`);
    if (group.wasSignalled) stderr.addLine('what the command left in the background was stopped; setsid would keep it');
  }
  return { code: child.exitCode, stdout: stdout.bytes(), stderr: stderr.bytes() };
}

function ignore(): void {}

function environmentFor({ from, topic, id, handler }: HandlerRequest): NodeJS.ProcessEnv {
  return {
    ...process.env,
    SELECTCAST_FROM: from,
    SELECTCAST_TOPIC: topic ?? '',
    SELECTCAST_ID: id,
    SELECTCAST_HANDLER: handler,
  };
}

/** A detached child, and all that it has started. */
class ProcessGroup {
  wasSignalled = false;
  readonly #child: ChildProcess;
  readonly #closing: Promise<void>;
  #isClosed = false;

  constructor(child: ChildProcess) {
    this.#child = child;
    this.#closing = once(child, 'close')
      .catch(ignore)
      .then(() => {
        this.#isClosed = true;
      });
  }

  /** Whether, within `ms`, the output has been read to its end and no process is left. */
  async ended(ms: number, signal?: AbortSignal): Promise<boolean> {
    const deadline = performance.now() + ms;
    while (!this.#isClosed || this.#signal(0)) {
      if (signal?.aborted || performance.now() >= deadline) return false;
      // The system has no event for the end of a group.
      await (this.#isClosed ? sleep(POLL_MS) : Promise.race([this.#closing, sleep(POLL_MS)]));
    }
    return true;
  }

  async stop(): Promise<void> {
    this.wasSignalled = this.#signal('SIGTERM');
    if (await this.ended(SIGTERM_GRACE_MS)) return;
    this.#signal('SIGKILL');
    if (await this.ended(SIGKILL_GRACE_MS)) return;
    // Whoever still holds the pipes has left the group, or is not ours to kill. It must not hold the agent too.
    for (const pipe of this.#child.stdio) pipe?.destroy();
    this.#child.unref();
  }

  /** Returns whether any process was there to get it. */
  #signal(signal: NodeJS.Signals | 0): boolean {
    try {
      return this.#child.pid !== undefined && process.kill(-this.#child.pid, signal);
    } catch {
      return false;
    }
  }
}

/** The start of an output. The rest is read and dropped, so that the command is never blocked. */
class Capture {
  readonly #chunks: Buffer[] = [];
  #room = KEPT_BYTES;

  add(chunk: Buffer): void {
    if (this.#room === 0) return;
    this.#chunks.push(chunk.subarray(0, this.#room));
    this.#room = Math.max(0, this.#room - chunk.length);
  }

  addLine(line: string): void {
    const isMidLine = this.#chunks.length > 0 && this.#chunks.at(-1)?.at(-1) !== 0x0a;
    this.add(Buffer.from(`${isMidLine ? '\n' : ''}${line}\n`));
  }

  bytes(): Buffer {
    return Buffer.concat(this.#chunks);
  }
}
