import type * as api from '../agent/api.js';
import { TARGET_OPTIONS } from '../agent/audience.js';
import { datagramBytes } from '../agent/binding.js';
import { checkOptions } from '../agent/calls.js';
import { parseRetain } from '../agent/retained.js';
import { parseAttributes } from '../base/attributes.js';
import { ClosedError } from '../base/errors.js';
import { ROOT } from '../base/path.js';
import { HANDLER_OPTIONS } from '../cast/ask/handler-options.js';
import { payloadBytes, toBytes } from '../cast/payload.js';
import { STREAM_OPTIONS } from '../cast/source/settings.js';
import { checkTopic } from '../cast/topic.js';
import { parseDelivery } from '../transport/stream/deliveries.js';
import { payloadJson, reviveAttributes, type StreamLine } from './json.js';
import { Outbox } from './outbox.js';
import { askThrough, targetFields } from './remote-ask.js';
import { handleThrough } from './remote-handler.js';
import { RemoteStream } from './remote-stream.js';
import { RemoteSubscriptions } from './remote-subscriptions.js';
import { leftAfter } from './remote-timeout.js';
import { bindThrough, connectThrough } from './remote-unicast.js';
import type { SocketClient, Stream } from './socket-client.js';

const SUBSCRIBE_OPTIONS = ['match', 'xpath', 'order', 'durable', 'from', 'manualAck', 'onMessage', 'onNotice'];
const CALL_OPTIONS = ['timeout', 'signal'];
/** How long `close` and `leave` wait for published messages, as an agent in this process does. */
const CLOSE_DRAIN_MS = 10_000;
const LEAVE_DRAIN_MS = 5000;

type Running = Extract<StreamLine, { type: 'running' }>;

/** A daemon's Agent, seen through its socket. */
export class RemoteAgent implements api.Agent {
  readonly path: string;
  readonly address: string;
  readonly joined: api.Settled;
  readonly closed: Promise<Error | undefined>;
  readonly #client: SocketClient;
  readonly #outbox: Outbox;
  readonly #streams = new Set<RemoteStream>();
  readonly #subscriptions: RemoteSubscriptions;
  /** Calls of `handle` that have yet to reach the daemon, and that an `ask` must not overtake. */
  readonly #registering = new Set<Promise<unknown>>();
  #closing: Promise<void> | undefined;
  #stopped = false;

  constructor(client: SocketClient, watch: Stream<Running>) {
    this.path = watch.first.path;
    this.address = watch.first.address;
    this.joined = watch.first.joined;
    this.#client = client;
    this.#outbox = new Outbox((messages) => client.call('publish', `{"messages":${messages}}`, { patient: true }));
    this.#subscriptions = new RemoteSubscriptions(client, (error) => this.#unlessClosing(error));
    this.closed = watch
      .read(() => {})
      .then(
        () => undefined,
        (error) => this.#unlessClosing(error),
      )
      .finally(() => {
        this.#stopped = true;
        this.#subscriptions.hurry();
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
    this.#check(options, [...TARGET_OPTIONS, 'batch', 'onReply', 'onBatch', ...CALL_OPTIONS]);
    const ready =
      this.#registering.size > 0 ? Promise.allSettled(this.#registering).then(() => this.#checkOpen()) : undefined;
    return askThrough(this.#client, handler, payload, options, ready);
  }

  async handle(name: string, handler: api.Handler, options: api.HandlerOptions = {}): Promise<api.Handling> {
    this.#check(options, HANDLER_OPTIONS);
    const registering = handleThrough(this.#client, name, handler, options);
    this.#registering.add(registering);
    try {
      return await this.#unlessStopped(await registering, (handling) => handling.close());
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
    const { topic, paths, dryRun } = options;
    // The daemon would also take a duration as text, which an agent in this process does not.
    const retain = parseRetain(options);
    const fields = { message: toBytes(message), ...targetFields(options), topic, paths, dry_run: dryRun, retain };
    return this.#call('send', fields, options, [...TARGET_OPTIONS, 'topic', 'paths', 'dryRun', 'retain']);
  }

  retained(options?: api.CallOptions): Promise<api.RetainedSend[]> {
    return this.#call('retained/list', {}, options);
  }

  route(path: string, options?: api.CallOptions): Promise<api.Route> {
    return this.#call('route', { path }, options);
  }

  showRetained(id: string, options?: api.CallOptions): Promise<api.RetainedProgress> {
    return this.#call('retained/show', { id }, options);
  }

  cancelRetained(id: string, options?: api.CallOptions): Promise<api.Settled> {
    return this.#call('retained/cancel', { id }, options);
  }

  async subscribe(topics?: string | readonly string[], options: api.SubscribeOptions = {}): Promise<api.Subscription> {
    this.#check(options, [...SUBSCRIBE_OPTIONS, ...CALL_OPTIONS]);
    const subscription = await this.#subscriptions.open(topics, options);
    return this.#unlessStopped(subscription, () => subscription.close());
  }

  durables(options?: api.CallOptions): Promise<api.DurableInfo[]> {
    return this.#call('durable/list', {}, options);
  }

  async removeDurable(name: string, options?: api.CallOptions): Promise<void> {
    await this.#call('durable/remove', { name }, options);
  }

  publish(topic: string, message: api.Payload, options: api.PublishOptions = {}): void {
    this.#check(options, ['delivery']);
    checkTopic(topic);
    const bytes = payloadBytes(message);
    const delivery = options.delivery === undefined ? '' : `,"delivery":"${parseDelivery(options.delivery)}"`;
    this.#outbox.add(`{"topic":${JSON.stringify(topic)},"message":${payloadJson(message)}${delivery}}`, bytes);
  }

  async stream(topic: string, options: api.StreamOptions = {}): Promise<api.Stream> {
    this.#check(options, [...STREAM_OPTIONS, 'where', 'zone', 'routers', ...CALL_OPTIONS]);
    const connection = { client: this.#client, streams: this.#streams, checkOpen: () => this.#checkOpen() };
    return RemoteStream.open(connection, topic, options);
  }

  async flush(options: api.CallOptions = {}): Promise<void> {
    this.#check(options, CALL_OPTIONS);
    // As in process, this does not wait for the subscribers of a paced stream.
    const unpaced = [...this.#streams].filter(({ isPaced }) => !isPaced);
    const rest = await leftAfter(options, () => this.#handOver(options, unpaced));
    await this.#client.call('flush', {}, { ...rest, patient: true });
    this.#checkRunning();
  }

  async bind(port: string, options: api.BindOptions): Promise<api.Binding> {
    this.#checkOpen();
    const binding = await bindThrough(this.#client, port, options);
    return this.#unlessStopped(binding, () => binding.close());
  }

  async connect(path: string, port: string, options: api.CallOptions = {}): Promise<api.Connection> {
    this.#check(options, CALL_OPTIONS);
    const connection = await connectThrough(this.#client, path, port, options);
    return this.#unlessStopped(connection, () => connection.destroy());
  }

  async sendDatagram(path: string, port: string, message: api.Payload, options?: api.CallOptions): Promise<void> {
    await this.#call('datagram', { path, port, message: datagramBytes(message) }, options);
  }

  revoke(revocation: string, options?: api.CallOptions): Promise<api.Installed> {
    return this.#call('revoke', { revocation }, options);
  }

  forget(path: string, options?: api.CallOptions): Promise<api.Settled> {
    return this.#call('forget', { path }, options);
  }

  async leave(options: api.CallOptions = {}): Promise<api.Settled> {
    const left = await leftAfter(options, async () => {
      await this.#handOver({ timeout: options.timeout ?? LEAVE_DRAIN_MS, signal: options.signal });
      await this.#subscriptions.acknowledged();
    });
    const settled = await this.#call<api.Settled>('leave', {}, left);
    await this.close();
    return settled;
  }

  /** The first call rejects if published messages did not reach the daemon, and no `flush` has said so. */
  async close(): Promise<void> {
    if (this.#closing) return this.#closing.catch(() => {});
    const acknowledged = this.#subscriptions.closeDurables();
    this.#closing = this.#handOver({ timeout: CLOSE_DRAIN_MS }).finally(async () => {
      await acknowledged;
      this.#client.close();
    });
    return this.#closing;
  }

  /** Resolves when the daemon has what was published and written. One failure does not cut the others short. */
  async #handOver(options: api.CallOptions, streams = [...this.#streams]): Promise<void> {
    const all = [this.#outbox.drain(options), ...streams.map((stream) => stream.handOver(options))];
    for (const result of await Promise.allSettled(all)) if (result.status === 'rejected') throw result.reason;
  }

  async #call<T>(route: string, fields: object, options: api.CallOptions = {}, ownOptions: string[] = []): Promise<T> {
    this.#check(options, [...ownOptions, ...CALL_OPTIONS]);
    return this.#client.call(route, fields, options);
  }

  #check(options: object, known: readonly string[]): void {
    this.#checkOpen();
    checkOptions(options, known);
  }

  #checkOpen(): void {
    if (this.#closing) throw new ClosedError(`the connection to ${this.path} has been closed`);
    this.#checkRunning();
  }

  /** Also after a reply: a program that was busy while its daemon restarted has had that from the new one. */
  #checkRunning(): void {
    if (this.#stopped) throw new ClosedError(`the agent ${this.path} has stopped`);
  }

  /** What a new daemon has opened would outlive the connection. */
  async #unlessStopped<T>(opened: T, close: (opened: T) => unknown): Promise<T> {
    if (this.#stopped) await close(opened);
    this.#checkRunning();
    return opened;
  }

  /** A stream that ends because of `close` has not failed. */
  #unlessClosing(error: Error): Error | undefined {
    return this.#closing ? undefined : error;
  }
}

function withBytes<T extends { attributes: Record<string, api.Value> }>(row: T): T {
  return { ...row, attributes: reviveAttributes(row.attributes) };
}
