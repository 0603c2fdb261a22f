// A client's side of a stream that it writes through a daemon.
import type { CallOptions, Payload, Stream, StreamEnd, StreamOptions, WriteOptions } from '../agent/api.js';
import { checkOptions } from '../agent/calls.js';
import { ClosedError, NotFoundError, StorageError, UnreachableError } from '../base/errors.js';
import { ROOT } from '../base/path.js';
import { payloadBytes } from '../cast/payload.js';
import { checkWrite, parseStreamSettings, type StreamSettings } from '../cast/source/settings.js';
import { payloadJson, type StreamLine } from './json.js';
import { Outbox } from './outbox.js';
import { checkTimeout, leftAfter } from './remote-timeout.js';
import type { Stream as Lines, SocketClient } from './socket-client.js';

const WRITE_OPTIONS = ['layer', 'serial'];
/** A paced or logged stream asks its writer to wait when this much has yet to reach the daemon. */
const HIGH_WATER_BYTES = 1024 * 1024;
/** Of a `close`'s timeout, this is kept for the daemon to find out who is behind. */
const NAMING_MS = 2000;

type Opened = Extract<StreamLine, { type: 'opened' }>;

/** What a stream needs of its connection. */
export interface Connection {
  readonly client: SocketClient;
  checkOpen(): void;
  /** Those that are open. */
  readonly streams: Set<RemoteStream>;
}

export class RemoteStream implements Stream {
  readonly topic: string;
  readonly layers: number;
  readonly warnings: string[];
  keepers: string[];
  readonly isPaced: boolean;
  /** How many of the first messages the daemon has said that it has. */
  taken = 0;
  readonly #isLogged: boolean;
  /** Whether the daemon may keep a call waiting, for subscribers or for the log. */
  readonly #mayWait: boolean;
  readonly #connection: Connection;
  readonly #settings: StreamSettings;
  readonly #token: string;
  readonly #outbox: Outbox;
  /** How the stream has ended, if it was closed. Never rejects: the next call, and `agent.closed`, tell of a failure. */
  readonly #ended: Promise<StreamEnd | undefined>;
  /** Aborted when a `close` gives up on what the daemon has not taken. */
  readonly #givenUp = new AbortController();
  /** Why messages were lost. Unlike `publish`, a stream never goes on past a hole. */
  #failure: unknown;
  #hasToldFailure = false;
  #nextSerial = 0;
  #isClosed = false;
  #outcome: StreamEnd | undefined;

  static async open(connection: Connection, topic: string, options: StreamOptions): Promise<RemoteStream> {
    const settings = parseStreamSettings(options);
    const { repairTimeout, timeout, signal, ...others } = options;
    const fields = { topic, ...others, repair_timeout: repairTimeout };
    const lines = await connection.client.stream<'opened'>('stream', fields, { timeout, signal });
    try {
      // The reply may be from a daemon that has started in place of the connection's.
      connection.checkOpen();
    } catch (error) {
      lines.close();
      throw error;
    }
    return new RemoteStream(connection, settings, lines);
  }

  private constructor(connection: Connection, settings: StreamSettings, lines: Lines<Opened>) {
    const opened = lines.first;
    this.topic = opened.topic;
    this.layers = opened.layers;
    this.warnings = opened.warnings;
    this.isPaced = settings.repairMs === null;
    this.keepers = opened.keepers ?? [];
    this.#isLogged = settings.delivery === 'logged';
    this.#mayWait = this.isPaced || this.#isLogged;
    this.#connection = connection;
    this.#settings = settings;
    this.#token = opened.token;
    this.#outbox = new Outbox((messages, count) => this.#post(messages, count));
    this.#ended = outcomeIn(lines);
    connection.streams.add(this);
  }

  write(message: Payload, options?: WriteOptions): boolean {
    this.#connection.checkOpen();
    if (this.#isClosed) throw this.#closedError();
    this.#checkFailure();
    const bytes = payloadBytes(message);
    if (options !== undefined) {
      checkOptions(options, WRITE_OPTIONS);
      checkWrite(options, this.#settings, this.#nextSerial);
    }
    const { layer = 0, serial = this.#nextSerial } = options ?? {};
    const json = payloadJson(message);
    const place = serial === this.#nextSerial ? layer > 0 && `"layer":${layer}` : `"serial":${serial}`;
    this.#outbox.add(place ? `{"message":${json},${place}}` : json, bytes);
    this.#nextSerial = serial + 1;
    return !this.#mayWait || this.#outbox.waitingBytes < HIGH_WATER_BYTES;
  }

  async drained(options: CallOptions = {}): Promise<void> {
    this.#checkCall(options);
    await this.#outbox.drain(options);
    this.#checkFailure();
  }

  async flush(options: CallOptions = {}): Promise<void> {
    this.#checkCall(options);
    const rest = await leftAfter(options, () => this.drained(options));
    if (!this.#isClosed) await this.#call('flush', rest, true);
    else if (!(await this.close(rest)).complete && !this.#isLogged) throw this.#closedError();
  }

  /** A paced stream that is waiting for a stuck subscriber can be closed again, with a timeout. */
  async close(options: CallOptions = {}): Promise<StreamEnd> {
    if (this.#outcome) return this.#outcome;
    if (!this.#connection.streams.has(this)) throw this.#failure;
    this.#checkCall(options);
    this.#isClosed = true;
    const timeout = await this.#handOverOrGiveUp(options);
    const { complete, unreachable, absent, incomplete, warnings } = await this.#call<StreamEnd>(
      'close',
      { ...options, timeout },
      this.#mayWait,
    ).catch((error) => this.#endAfter(error));
    this.#connection.streams.delete(this);
    const isCutShort = this.#givenUp.signal.aborted;
    if (isCutShort && this.#isLogged) {
      this.#failure = new UnreachableError('the log has not confirmed all of the stream in time');
      throw this.#failure;
    }
    if (!isCutShort && this.#failure !== undefined) throw this.#failure;
    const missed = isCutShort && unreachable.length === 0 ? [ROOT] : unreachable;
    this.#outcome ??= { complete: complete && !isCutShort, unreachable: missed, absent, incomplete, warnings };
    return this.#outcome;
  }

  /** Resolves when the daemon has all that was written. A failure that the writer knows of is not the connection's. */
  async handOver(options: CallOptions): Promise<void> {
    if (this.#hasToldFailure) return;
    await this.#outbox.drain(options);
    this.#checkFailure();
  }

  #checkFailure(): void {
    if (this.#failure === undefined) return;
    this.#hasToldFailure = true;
    throw this.#failure;
  }

  async #endAfter(error: unknown): Promise<StreamEnd> {
    // Another call has got there first.
    const end = error instanceof NotFoundError && (await this.#ended);
    if (end) return end;
    if (this.#isLogged && (error instanceof StorageError || error instanceof UnreachableError)) {
      this.#connection.streams.delete(this);
      this.#failure = error;
    }
    throw error;
  }

  /** Returns what is left of the timeout. */
  async #handOverOrGiveUp({ timeout, signal }: CallOptions): Promise<number | undefined> {
    if (timeout === undefined) return this.#outbox.drain({ signal }).then(() => undefined);
    const dueMs = performance.now() + timeout;
    const keptMs = Math.min(NAMING_MS, timeout / 2);
    try {
      await this.#outbox.drain({ timeout: timeout - keptMs, signal });
    } catch {
      signal?.throwIfAborted();
      this.#givenUp.abort(this.#closedError());
    }
    return Math.max(keptMs, dueMs - performance.now());
  }

  async #post(messages: string, count: number): Promise<void> {
    if (this.#failure !== undefined) return;
    const body = `{"token":${JSON.stringify(this.#token)},"messages":${messages}}`;
    try {
      const options = { signal: this.#givenUp.signal, patient: true, unqueued: true };
      this.#noteKeepers(await this.#connection.client.call('stream/write', body, options));
      this.taken += count;
    } catch (error) {
      this.#failure = error;
    }
  }

  async #call<T extends object>(route: string, options: CallOptions, patient: boolean): Promise<T> {
    const manner = { ...options, patient, unqueued: this.#mayWait };
    const reply = await this.#connection.client.call<T>(`stream/${route}`, { token: this.#token }, manner);
    this.#noteKeepers(reply);
    return reply;
  }

  #noteKeepers({ keepers = this.keepers }: { keepers?: string[] }): void {
    this.keepers = keepers;
  }

  /** Here and not by the daemon, since a `close` has given up on what is waiting before the daemon hears of it. */
  #checkCall(options: CallOptions): void {
    this.#connection.checkOpen();
    checkOptions(options, ['timeout', 'signal']);
    checkTimeout(options);
    options.signal?.throwIfAborted();
  }

  #closedError(): ClosedError {
    return new ClosedError(`the stream on ${this.topic} has been closed`);
  }
}

async function outcomeIn(lines: Lines<Opened>): Promise<StreamEnd | undefined> {
  let outcome: StreamEnd | undefined;
  const take = (line: StreamLine): void => {
    if (line.type === 'closed') outcome = line;
  };
  await lines.read(take).catch(() => {});
  return outcome;
}
