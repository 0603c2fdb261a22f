import type * as api from '../agent/api.js';
import { TARGET_OPTIONS } from '../agent/audience.js';
import { checkOptions } from '../agent/calls.js';
import { parseAttributes } from '../base/attributes.js';
import { ClosedError, messageOf } from '../base/errors.js';
import { ROOT } from '../base/path.js';
import { HANDLER_OPTIONS } from '../cast/ask/handler-options.js';
import { Inbox } from '../cast/inbox.js';
import { toBytes } from '../cast/payload.js';
import * as field from './fields.js';
import { messageFromLine, reviveAttributes, type StreamLine } from './json.js';
import { Outbox } from './outbox.js';
import { askThrough, targetFields } from './remote-ask.js';
import { handleThrough } from './remote-handler.js';
import type { SocketClient, Stream } from './socket-client.js';

const CALL_OPTIONS = ['timeout', 'signal'];
/** How long `close` and `leave` wait for published messages, as an agent in this process does. */
const LAST_DRAIN_MS = 5000;

type Running = Extract<StreamLine, { type: 'running' }>;

/** A daemon's Agent, seen through its socket. */
export class RemoteAgent implements api.Agent {
  readonly path: string;
  readonly address: string;
  readonly joined: api.Settled;
  readonly closed: Promise<Error | undefined>;
  readonly #client: SocketClient;
  readonly #outbox: Outbox;
  /** Calls of `handle` that have yet to reach the daemon, and that an `ask` must not overtake. */
  readonly #registering = new Set<Promise<unknown>>();
  #closing: Promise<void> | undefined;
  #stopped = false;

  constructor(client: SocketClient, watch: Stream<Running>) {
    this.path = watch.first.path;
    this.address = watch.first.address;
    this.joined = watch.first.joined;
    this.#client = client;
    this.#outbox = new Outbox((body) => client.call('publish', body, { patient: true }));
    this.closed = watch
      .read(() => {})
      .then(
        () => undefined,
        (error) => this.#unlessClosing(error),
      )
      .finally(() => {
        this.#stopped = true;
      });
  }

  status(options?: api.CallOptions): Promise<api.Status> {
    return this.#call('status', {}, options);
  }

  async zone(path?: string, options?: api.CallOptions): Promise<api.ZoneTable> {
    const table = await this.#call<api.ZoneTable>('zones', { path }, options);
    return { ...withBytes(table), children: table.children.map(withBytes) };
  }

  async hosts(options: api.HostsOptions = {}): Promise<api.HostList> {
    type Reply = { hosts: api.Host[]; unreachable: string[]; warnings: string[] };
    const reply = await this.#call<Reply>('hosts', { where: options.where, all: options.all }, options, [
      'where',
      'all',
      'onWarning',
    ]);
    for (const warning of reply.warnings) options.onWarning?.(warning);
    return Object.defineProperty(reply.hosts.map(withBytes), 'unreachable', {
      value: reply.unreachable,
    }) as api.HostList;
  }

  async set(attributes: Readonly<Record<string, api.Value>>, options?: api.CallOptions): Promise<api.Settled> {
    // Checked here too, because JSON would quietly drop or alter a value such as undefined or a Date.
    return this.#call('set', { attributes: Object.fromEntries(parseAttributes(attributes)) }, options);
  }

  unset(names: string | readonly string[], options?: api.CallOptions): Promise<api.Settled> {
    return this.#call('unset', { names }, options);
  }

  install(name: string, sql: string, options?: api.AggregationOptions): Promise<api.Installed> {
    return this.#call('aggregation/install', { name, sql, zone: options?.zone }, options, ['zone']);
  }

  uninstall(name: string, options?: api.AggregationOptions): Promise<api.Settled> {
    return this.#call('aggregation/remove', { name, zone: options?.zone }, options, ['zone']);
  }

  aggregations(options?: api.CallOptions): Promise<api.Aggregation[]> {
    return this.#call('aggregation/list', {}, options);
  }

  installFilter(name: string, sql: string, options?: api.CallOptions): Promise<api.Installed> {
    return this.#call('filter/install', { name, sql }, options);
  }

  removeFilter(name: string, options?: api.CallOptions): Promise<api.Settled> {
    return this.#call('filter/remove', { name }, options);
  }

  filters(options?: api.CallOptions): Promise<api.Filter[]> {
    return this.#call('filter/list', {}, options);
  }

  async query(sql: string, options?: api.QueryOptions): Promise<api.QueryResult> {
    const result = await this.#call<api.QueryResult>('query', { sql, zone: options?.zone }, options, ['zone']);
    return { ...result, rows: result.rows.map(reviveAttributes) as api.QueryResult['rows'] };
  }

  async ask(handler: string, payload: api.Payload = '', options: api.AskOptions = {}): Promise<api.Answers> {
    if (this.#registering.size > 0) await Promise.allSettled(this.#registering);
    this.#check(options, [...TARGET_OPTIONS, 'batch', 'onReply', 'onBatch', ...CALL_OPTIONS]);
    return askThrough(this.#client, handler, payload, options);
  }

  async handle(name: string, handler: api.Handler, options: api.HandlerOptions = {}): Promise<api.Handling> {
    this.#check(options, HANDLER_OPTIONS);
    const registering = handleThrough(this.#client, name, handler, options);
    this.#registering.add(registering);
    try {
      return await registering;
    } catch (error) {
      // This need not be awaited, so a `close` that comes first must not make it reject.
      if (this.#closing && error instanceof ClosedError)
        return { complete: false, unreachable: [ROOT], close: async () => {} };
      throw error;
    } finally {
      this.#registering.delete(registering);
    }
  }

  async send(message: api.Payload, options: api.SendOptions = {}): Promise<api.Receipt> {
    const { topic, dryRun } = options;
    const fields = { message: toBytes(message), ...targetFields(options), topic, dry_run: dryRun };
    return this.#call('send', fields, options, [...TARGET_OPTIONS, 'topic', 'dryRun']);
  }

  async subscribe(topics?: string | readonly string[], options: api.SubscribeOptions = {}): Promise<api.Subscription> {
    this.#check(options, ['match', 'xpath', 'onMessage', 'onNotice', ...CALL_OPTIONS]);
    const { match, xpath } = options;
    const stream = await this.#client.stream<'subscribed'>('subscribe', { topics, match, xpath }, options);
    const inbox = new Inbox({
      onMessage: options.onMessage,
      onNotice: options.onNotice,
      onError: (error) => process.emitWarning(`a subscription's callback threw: ${messageOf(error)}`),
      onEnd: stream.close,
    });
    inbox.complete = stream.first.complete;
    inbox.unreachable = stream.first.unreachable;
    stream
      .read((line) => deliver(line, inbox))
      .then(
        () => inbox.end(),
        (error) => inbox.end(this.#unlessClosing(error)),
      );
    return inbox;
  }

  publish(topic: string, message: api.Payload, options: api.PublishOptions = {}): void {
    this.#check(options, ['delivery']);
    if (options.delivery !== undefined) field.delivery(options.delivery, 'delivery');
    this.#outbox.add(topic, message);
  }

  async flush(options: api.CallOptions = {}): Promise<void> {
    this.#check(options, CALL_OPTIONS);
    await this.#outbox.drain(options);
    await this.#client.call('flush', {}, { ...options, patient: true });
  }

  forget(path: string, options?: api.CallOptions): Promise<api.Settled> {
    return this.#call('forget', { path }, options);
  }

  async leave(options?: api.CallOptions): Promise<api.Settled> {
    await this.#outbox.drain({ timeout: options?.timeout ?? LAST_DRAIN_MS, signal: options?.signal });
    const settled = await this.#call<api.Settled>('leave', {}, options);
    await this.close();
    return settled;
  }

  /** The first call rejects if published messages did not reach the daemon, and no `flush` has said so. */
  async close(): Promise<void> {
    if (this.#closing) return this.#closing.catch(() => {});
    this.#closing = this.#outbox.drain({ timeout: LAST_DRAIN_MS }).finally(() => this.#client.close());
    return this.#closing;
  }

  async #call<T>(route: string, fields: object, options: api.CallOptions = {}, ownOptions: string[] = []): Promise<T> {
    this.#check(options, [...ownOptions, ...CALL_OPTIONS]);
    return this.#client.call(route, fields, options);
  }

  #check(options: object, known: readonly string[]): void {
    if (this.#closing) throw new ClosedError(`the connection to ${this.path} has been closed`);
    if (this.#stopped) throw new ClosedError(`the agent ${this.path} has stopped`);
    checkOptions(options, known);
  }

  /** A stream that ends because of `close` has not failed. */
  #unlessClosing(error: Error): Error | undefined {
    return this.#closing ? undefined : error;
  }
}

function withBytes<T extends { attributes: Record<string, api.Value> }>(row: T): T {
  return { ...row, attributes: reviveAttributes(row.attributes) };
}

/** Lines of other types are from a newer daemon, and are passed over. */
function deliver(line: StreamLine, inbox: Inbox): void {
  if (line.type === 'gap') inbox.missed(line.from, line.topic, line.count);
  if (line.type === 'message') inbox.push(messageFromLine(line));
}
