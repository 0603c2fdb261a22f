import { mainAddressOf } from '../base/address.js';
import { parseAttributeName, parseAttributes } from '../base/attributes.js';
import { UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { parsePath, ROOT } from '../base/path.js';
import { type Deadline, detach } from '../base/time.js';
import type { Value } from '../base/value.js';
import type { World } from '../base/world.js';
import { HANDLER_OPTIONS } from '../cast/ask/handler-options.js';
import { STREAM_OPTIONS } from '../cast/source/settings.js';
import { installFilter, removeFilter } from '../directory/filters.js';
import { forget } from '../directory/forget.js';
import { parseQueryName } from '../directory/installer.js';
import type { Credentials } from '../identity/member.js';
import type * as api from './api.js';
import { ask } from './ask.js';
import type { AgentConfig, Parts } from './assembly.js';
import { parseWhere, TARGET_OPTIONS } from './audience.js';
import { type Calls, checkOptions } from './calls.js';
import { renew } from './certificate.js';
import { Endpoints } from './endpoints.js';
import type { Examination } from './examiner.js';
import { areSame, type HostState } from './host-state.js';
import { Lifecycle } from './lifecycle.js';
import { query } from './query.js';
import { predicateWarnings } from './receipt.js';
import { retainedList, showRetained } from './retained.js';
import { revoke } from './revoke.js';
import { requireRight } from './rights.js';
import { routeTo } from './route.js';
import { SEND_OPTIONS, send } from './send.js';
import { installed, settled } from './settled.js';
import { statusOf } from './status.js';
import { openStream, patiently } from './stream.js';
import { durableList, subscribe } from './subscribe.js';
import { aggregationList, filterList, hostList, zoneTable } from './views.js';

/** The default is longer than a handler's own, so that a reply can say that it was stopped. */
const ASK_TIMEOUTS = { defaultMs: 60_000, maxMs: LIMITS.askMs };

/** The public face of the core. It checks what users give it and hands the work to the parts. */
export class AgentCore implements api.Agent {
  readonly path: string;
  readonly address: string;
  readonly closed: Promise<Error | undefined>;
  readonly endpoints: Endpoints;
  joined: api.Settled = { complete: false, unreachable: [] };
  readonly #life: Lifecycle;
  readonly #calls: Calls;
  readonly #parts: Parts;

  /** `release` frees the world's resources. It is called once, when the agent has stopped. */
  constructor(world: World, config: AgentConfig, release: () => Promise<void>) {
    this.path = config.credentials.signer.member.path;
    this.address = mainAddressOf(world.network.address);
    this.#life = new Lifecycle(world, config, release);
    this.closed = this.#life.closed;
    this.#calls = this.#life.calls;
    this.#parts = this.#life.parts;
    this.endpoints = new Endpoints(this.#parts, this.#calls);
  }

  async start(options: api.CallOptions = {}): Promise<void> {
    this.joined = await this.#life.start(options);
  }

  status(options: api.CallOptions = {}): Promise<api.Status> {
    return this.#calls.run(options, [], () => statusOf(this.#parts));
  }

  zone(path: string = ROOT, options: api.CallOptions = {}): Promise<api.ZoneTable> {
    return this.#calls.run(options, [], (deadline) => zoneTable(this.#parts.directory, parsePath(path), deadline));
  }

  hosts(options: api.HostsOptions = {}): Promise<api.HostList> {
    const { directory } = this.#parts;
    return this.#calls.run(options, ['where', 'all', 'onWarning'], (deadline) => {
      const predicate = parseWhere(options.where);
      for (const warning of predicateWarnings(predicate, directory.context.tables.root)) options.onWarning?.(warning);
      return hostList(directory, predicate, options.all ?? false, deadline);
    });
  }

  route(path: string, options: api.CallOptions = {}): Promise<api.Route> {
    return this.#calls.run(options, [], (deadline) => routeTo(this.#parts, parsePath(path), deadline));
  }

  set(attributes: Readonly<Record<string, Value>>, options: api.CallOptions = {}): Promise<api.Settled> {
    return this.#calls.run(options, [], (deadline) => this.#change(parseAttributes(attributes), deadline));
  }

  unset(names: string | readonly string[], options: api.CallOptions = {}): Promise<api.Settled> {
    return this.#calls.run(options, [], (deadline) =>
      this.#change(new Map([names].flat().map((name) => [parseAttributeName(name), undefined])), deadline),
    );
  }

  install(name: string, sql: string, options: api.AggregationOptions = {}): Promise<api.Installed> {
    return this.#calls.run(options, ['zone'], async (deadline) => {
      requireRight(this.#parts, 'admin', 'install an aggregation');
      if (typeof sql !== 'string')
        throw new UsageError('an aggregation is SQL text, such as "SELECT SUM(cpus) AS cores"');
      const zone = parsePath(options.zone ?? ROOT);
      return installed(await this.#parts.installer.install(parseQueryName(name), zone, sql, deadline));
    });
  }

  uninstall(name: string, options: api.AggregationOptions = {}): Promise<api.Settled> {
    return this.#calls.run(options, ['zone'], async (deadline) => {
      requireRight(this.#parts, 'admin', 'remove an aggregation');
      const zone = options.zone === undefined ? undefined : parsePath(options.zone);
      return settled(await this.#parts.installer.remove(parseQueryName(name), zone, deadline));
    });
  }

  aggregations(options: api.CallOptions = {}): Promise<api.Aggregation[]> {
    return this.#calls.run(options, [], () => aggregationList(this.#parts.directory));
  }

  installFilter(name: string, sql: string, options: api.CallOptions = {}): Promise<api.Installed> {
    return this.#calls.run(options, [], async (deadline) => {
      requireRight(this.#parts, 'admin', 'install a filter');
      return installed(await installFilter(this.#parts.directory, name, sql, deadline));
    });
  }

  removeFilter(name: string, options: api.CallOptions = {}): Promise<api.Settled> {
    return this.#calls.run(options, [], async (deadline) => {
      requireRight(this.#parts, 'admin', 'remove a filter');
      return settled(await removeFilter(this.#parts.directory, name, deadline));
    });
  }

  filters(options: api.CallOptions = {}): Promise<api.Filter[]> {
    return this.#calls.run(options, [], () => filterList(this.#parts.directory));
  }

  query(sql: string, options: api.QueryOptions = {}): Promise<api.QueryResult> {
    return this.#calls.run(options, ['zone'], (deadline) => query(this.#parts, sql, options, deadline));
  }

  ask(handler: string, payload: api.Payload = '', options: api.AskOptions = {}): Promise<api.Answers> {
    const work = (deadline: Deadline): Promise<api.Answers> => {
      requireRight(this.#parts, 'send', 'ask');
      return ask(this.#parts, handler, payload, options, deadline);
    };
    return this.#calls.run(options, [...TARGET_OPTIONS, 'batch', 'onReply', 'onBatch'], work, ASK_TIMEOUTS);
  }

  async handle(name: string, handler: api.Handler, options: api.HandlerOptions = {}): Promise<api.Handling> {
    this.#calls.checkOpen();
    checkOptions(options, HANDLER_OPTIONS);
    const { directory, handlers } = this.#parts;
    const { announced, close } = handlers.add(name, handler, options);
    // This need not be awaited, so an agent that stops meanwhile must not make it reject.
    const missed = await this.#calls
      .run({}, [], (deadline) => directory.settle(announced, deadline))
      .catch(() => [ROOT]);
    return { ...settled(missed), close: async () => close() };
  }

  send(message: api.Payload, options: api.SendOptions = {}): Promise<api.Receipt> {
    return this.#calls.run(options, SEND_OPTIONS, (deadline) => {
      requireRight(this.#parts, 'send', 'send');
      return send(this.#parts, message, options, deadline);
    });
  }

  retained(options: api.CallOptions = {}): Promise<api.RetainedSend[]> {
    return this.#calls.run(options, [], (deadline) => retainedList(this.#parts, deadline));
  }

  showRetained(id: string, options: api.CallOptions = {}): Promise<api.RetainedProgress> {
    return this.#calls.run(options, [], (deadline) => {
      requireRight(this.#parts, 'send', 'ask who has a retained send');
      return showRetained(this.#parts, id, deadline);
    });
  }

  cancelRetained(id: string, options: api.CallOptions = {}): Promise<api.Settled> {
    const { retained } = this.#parts;
    return this.#calls.run(options, [], async (deadline) => {
      const record = await retained.find(id, deadline);
      if (record.from === this.path) requireRight(this.#parts, 'send', 'cancel a retained send');
      else requireRight(this.#parts, 'admin', `cancel what ${record.from} has sent`);
      return settled(await retained.cancel(record, deadline));
    });
  }

  subscribe(topics: string | readonly string[] = [], options: api.SubscribeOptions = {}): Promise<api.Subscription> {
    return subscribe(this.#parts, this.#calls, topics, options);
  }

  durables(options: api.CallOptions = {}): Promise<api.DurableInfo[]> {
    return this.#calls.run(options, [], () => durableList(this.#parts));
  }

  removeDurable(name: string, options: api.CallOptions = {}): Promise<void> {
    return this.#calls.run(options, [], () => this.#parts.durables.remove(name));
  }

  publish(topic: string, message: api.Payload, options?: api.PublishOptions): void {
    this.#calls.checkOpen();
    requireRight(this.#parts, 'send', 'publish');
    if (options !== undefined) checkOptions(options, ['delivery']);
    this.#parts.publisher.publish(topic, message, options?.delivery);
  }

  flush(options: api.CallOptions = {}): Promise<void> {
    const { directory, publisher } = this.#parts;
    return this.#calls.run(options, [], (deadline) =>
      patiently(directory.context.world.clock, (isWanted) => publisher.flushLogs(isWanted), options, deadline),
    );
  }

  stream(topic: string, options: api.StreamOptions = {}): Promise<api.Stream> {
    return this.#calls.run(options, [...STREAM_OPTIONS, 'where', 'zone', 'routers'], () => {
      requireRight(this.#parts, 'send', 'publish');
      return openStream(this.#parts, this.#calls, topic, options);
    });
  }

  bind(port: string, options: api.BindOptions): Promise<api.Binding> {
    return this.endpoints.bind(port, options);
  }

  connect(path: string, port: string, options: api.CallOptions = {}): Promise<api.Connection> {
    return this.endpoints.connect(path, port, options);
  }

  sendDatagram(path: string, port: string, message: api.Payload, options: api.CallOptions = {}): Promise<void> {
    return this.endpoints.sendDatagram(path, port, message, options);
  }

  forget(path: string, options: api.CallOptions = {}): Promise<api.Settled> {
    return this.#calls.run(options, [], async (deadline) => {
      requireRight(this.#parts, 'admin', 'forget a host');
      return settled(await forget(this.#parts.directory, parsePath(path), deadline));
    });
  }

  revoke(revocation: string, options: api.CallOptions = {}): Promise<api.Installed> {
    return this.#calls.run(options, [], async (deadline) => {
      return installed(await revoke(this.#parts.directory, revocation, deadline));
    });
  }

  /** Not public: a renewed certificate comes by way of the agent's folder. `prepare` has the network show it. */
  renew(credentials: Credentials, prepare: () => void): void {
    this.#calls.checkOpen();
    renew(this.#parts, credentials, prepare);
  }

  /** Not public: for a reload and for the attributes command. No row is signed unless something has changed. */
  updateAttributes(update: (state: HostState) => void): void {
    this.#calls.checkOpen();
    const { directory, state } = this.#parts;
    const before = state.attributes;
    update(state);
    if (areSame(before, state.attributes)) return;
    detach(directory.context.world.log, directory.setAttributes(state.attributes));
  }

  /** Not public: it is for `selectcast doctor`. */
  examine(options: api.CallOptions = {}): Promise<Examination> {
    return this.#calls.run(options, [], (deadline) => this.#parts.examiner.examine(deadline));
  }

  leave(options: api.CallOptions = {}): Promise<api.Settled> {
    return this.#life.leave(options);
  }

  close(): Promise<void> {
    return this.#life.close();
  }

  async #change(changes: ReadonlyMap<string, Value | undefined>, deadline: Deadline): Promise<api.Settled> {
    const { directory, state } = this.#parts;
    return settled(await directory.settle(directory.setAttributes(state.change(changes)), deadline));
  }
}
