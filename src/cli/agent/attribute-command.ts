import { setTimeout as sleep } from 'node:timers/promises';
import type { HandlerRequest } from '../../agent/api.js';
import { messageOf } from '../../base/errors.js';
import { HOUR_MS, MINUTE_MS } from '../../base/time.js';
import type { Attributes } from '../../base/value.js';
import type { Log } from '../../base/world.js';
import { outcomeOf } from '../../cast/ask/outcome.js';
import { type Command, runCommand } from '../../node/command-run.js';
import type { DaemonConfig } from '../../node/config/config-file.js';
import { parseAttributeOutput } from './attribute-output.js';

const DEFAULT_TIMEOUT_MS = 10_000;
const MAX_WARNING_CHARS = 300;

/** Runs a command at intervals, one run at a time, and hands on the attributes that it prints. */
export class AttributeCommand {
  /** Resolves when the first run has ended, well or not. */
  readonly firstRun: Promise<void>;
  readonly #command: Command;
  readonly #timeoutMs: number;
  readonly #apply: (attributes: Attributes) => void;
  readonly #log: Log;
  readonly #stopping = new AbortController();
  readonly #stopped: Promise<void>;
  #warned = { text: '', atMs: Number.NEGATIVE_INFINITY };
  #hasReportedFailure = false;

  constructor(command: Command, config: DaemonConfig, apply: (attributes: Attributes) => void, log: Log) {
    this.#command = command;
    this.#timeoutMs = Math.round(config.attributesTimeout ?? DEFAULT_TIMEOUT_MS);
    this.#apply = apply;
    this.#log = log;
    this.firstRun = this.#refresh();
    this.#stopped = this.firstRun.then(() => this.#repeat(config.attributesInterval ?? MINUTE_MS));
  }

  /** Resolves when none of its processes is left. */
  stop(): Promise<void> {
    this.#stopping.abort();
    return this.#stopped;
  }

  async #repeat(intervalMs: number): Promise<void> {
    while (await sleep(intervalMs, true, { signal: this.#stopping.signal }).catch(() => false)) await this.#refresh();
  }

  async #refresh(): Promise<void> {
    const remarks: string[] = [];
    try {
      this.#apply(parseAttributeOutput(await this.#run(), (remark) => remarks.push(remark)));
    } catch (error) {
      if (this.#stopping.signal.aborted) return;
      const isTold = this.#warn(`the attributes command failed, so its last values stay: ${messageOf(error)}`);
      this.#hasReportedFailure ||= isTold;
      return;
    }
    if (this.#hasReportedFailure) this.#log('info', 'the attributes command works again');
    this.#hasReportedFailure = false;
    if (remarks.length > 0) this.#warn(`the attributes command: ${remarks[0]}; in a JSON object it would be a number`);
  }

  async #run(): Promise<Uint8Array> {
    const run = new AbortController();
    const abort = (): void => run.abort();
    const timer = setTimeout(abort, this.#timeoutMs);
    this.#stopping.signal.addEventListener('abort', abort);
    // Nobody has asked for this run, so it has no sender, topic or id.
    const request: Partial<HandlerRequest> = { data: Buffer.alloc(0), signal: run.signal };
    const result = outcomeOf(await runCommand(this.#command, request as HandlerRequest));
    clearTimeout(timer);
    this.#stopping.signal.removeEventListener('abort', abort);

    if (run.signal.aborted) throw new Error(`it was stopped at its timeout of ${this.#timeoutMs} ms`);
    if (result.code === 0) return result.stdout;
    const lastLine = Buffer.from(result.stderr).toString().trim().split('\n').at(-1);
    throw new Error([result.code && `it ended with code ${result.code}`, lastLine].filter(Boolean).join(': '));
  }

  /** At most once a minute, and the same words once an hour. Returns whether it was logged. */
  #warn(text: string): boolean {
    const isRepeat = text === this.#warned.text;
    if (performance.now() - this.#warned.atMs < (isRepeat ? HOUR_MS : MINUTE_MS)) return false;
    this.#warned = { text, atMs: performance.now() };
    this.#log('warn', text.length > MAX_WARNING_CHARS ? `${text.slice(0, MAX_WARNING_CHARS)}…` : text);
    return true;
  }
}
