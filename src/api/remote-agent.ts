import type {
  Agent,
  Aggregation,
  AggregationOptions,
  CallOptions,
  Host,
  HostList,
  HostsOptions,
  Installed,
  Payload,
  PublishOptions,
  Receipt,
  SendOptions,
  Settled,
  Status,
  SubscribeOptions,
  Subscription,
  Value,
  ZoneTable,
} from '../agent/api.js';
import { checkOptions } from '../agent/calls.js';
import { parseAttributes } from '../base/attributes.js';
import { ClosedError, messageOf } from '../base/errors.js';
import { BatchMessage } from '../cast/batch-message.js';
import { Inbox } from '../cast/inbox.js';
import { toBytes } from '../cast/payload.js';
import * as field from './fields.js';
import { reviveAttributes, type StreamLine } from './json.js';
import { Outbox } from './outbox.js';
import type { SocketClient, Stream } from './socket-client.js';

const CALL_OPTIONS = ['timeout', 'signal'];
/** How long `close` and `leave` wait for published messages, as an agent in this process does. */
const LAST_DRAIN_MS = 5000;

type Running = Extract<StreamLine, { type: 'running' }>;

/** A daemon's Agent, seen through its socket. */
export class RemoteAgent implements Agent {
  readonly path: string;
  readonly address: string;
  readonly joined: Settled;
  readonly closed: Promise<Error | undefined>;
  readonly #client: SocketClient;
  readonly #outbox: Outbox;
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

  status(options?: CallOptions): Promise<Status> {
    return this.#call('status', {}, options);
  }

  async zone(path?: string, options?: CallOptions): Promise<ZoneTable> {
    const table = await this.#call<ZoneTable>('zones', { path }, options);
    return { ...withBytes(table), children: table.children.map(withBytes) };
  }

  async hosts(options: HostsOptions = {}): Promise<HostList> {
    type Reply = { hosts: Host[]; unreachable: string[]; warnings: string[] };
    const reply = await this.#call<Reply>('hosts', { where: options.where, all: options.all }, options, [
      'where',
      'all',
      'onWarning',
    ]);
    for (const warning of reply.warnings) options.onWarning?.(warning);
    return Object.defineProperty(reply.hosts.map(withBytes), 'unreachable', { value: reply.unreachable }) as HostList;
  }

  async set(attributes: Readonly<Record<string, Value>>, options?: CallOptions): Promise<Settled> {
    // Checked here too, because JSON would quietly drop or alter a value such as undefined or a Date.
    return this.#call('set', { attributes: Object.fromEntries(parseAttributes(attributes)) }, options);
  }

  unset(names: string | readonly string[], options?: CallOptions): Promise<Settled> {
    return this.#call('unset', { names }, options);
  }

  install(name: string, sql: string, options?: AggregationOptions): Promise<Installed> {
    return this.#call('aggregation/install', { name, sql, zone: options?.zone }, options, ['zone']);
  }

  uninstall(name: string, options?: AggregationOptions): Promise<Settled> {
    return this.#call('aggregation/remove', { name, zone: options?.zone }, options, ['zone']);
  }

  aggregations(options?: CallOptions): Promise<Aggregation[]> {
    return this.#call('aggregation/list', {}, options);
  }

  async send(message: Payload, options: SendOptions = {}): Promise<Receipt> {
    const { where, zone, to, topic, dryRun } = options;
    const fields = { message: toBytes(message), where, zone, to, topic, dry_run: dryRun };
    return this.#call('send', fields, options, ['where', 'zone', 'to', 'topic', 'dryRun']);
  }

  async subscribe(topics?: string | readonly string[], options: SubscribeOptions = {}): Promise<Subscription> {
    this.#check(options, ['onMessage', 'onNotice', ...CALL_OPTIONS]);
    const stream = await this.#client.stream<'subscribed'>('subscribe', { topics }, options);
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

  publish(topic: string, message: Payload, options: PublishOptions = {}): void {
    this.#check(options, ['delivery']);
    if (options.delivery !== undefined) field.delivery(options.delivery, 'delivery');
    this.#outbox.add(topic, message);
  }

  async flush(options: CallOptions = {}): Promise<void> {
    this.#check(options, CALL_OPTIONS);
    await this.#outbox.drain(options);
    await this.#client.call('flush', {}, { ...options, patient: true });
  }

  forget(path: string, options?: CallOptions): Promise<Settled> {
    return this.#call('forget', { path }, options);
  }

  async leave(options?: CallOptions): Promise<Settled> {
    await this.#outbox.drain({ timeout: options?.timeout ?? LAST_DRAIN_MS, signal: options?.signal });
    const settled = await this.#call<Settled>('leave', {}, options);
    await this.close();
    return settled;
  }

  /** The first call rejects if published messages did not reach the daemon, and no `flush` has said so. */
  async close(): Promise<void> {
    if (this.#closing) return this.#closing.catch(() => {});
    this.#closing = this.#outbox.drain({ timeout: LAST_DRAIN_MS }).finally(() => this.#client.close());
    return this.#closing;
  }

  async #call<T>(route: string, fields: object, options: CallOptions = {}, ownOptions: string[] = []): Promise<T> {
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

function withBytes<T extends { attributes: Record<string, Value> }>(row: T): T {
  return { ...row, attributes: reviveAttributes(row.attributes) };
}

/** Lines of other types are from a newer daemon, and are passed over. */
function deliver(line: StreamLine, inbox: Inbox): void {
  if (line.type === 'gap') inbox.missed(line.from, line.topic, line.count);
  if (line.type !== 'message') return;
  const bytes = 'text' in line ? Buffer.from(line.text) : Buffer.from(line.base64, 'base64');
  inbox.push(new BatchMessage(line, 0, bytes, 0, bytes.length));
}
