import { mainAddressOf } from '../base/address.js';
import { parseAttributeName, parseAttributes } from '../base/attributes.js';
import { PermissionError, UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { parsePath, ROOT } from '../base/path.js';
import { Deadline, detach, StoppableClock, within } from '../base/time.js';
import type { Value } from '../base/value.js';
import type { World } from '../base/world.js';
import { HANDLER_OPTIONS } from '../cast/ask/handler-options.js';
import { toBytes } from '../cast/payload.js';
import { parsePaths, STREAM_OPTIONS } from '../cast/source/settings.js';
import type { Missed } from '../directory/context.js';
import { installFilter, removeFilter } from '../directory/filters.js';
import { forget } from '../directory/forget.js';
import { parseQueryName } from '../directory/installer.js';
import type { Credentials, Right } from '../identity/member.js';
import type * as api from './api.js';
import { ask } from './ask.js';
import { type AgentConfig, assemble, type Parts } from './assembly.js';
import { parseAudience, parseWhere, TARGET_OPTIONS } from './audience.js';
import { Calls, checkOptions } from './calls.js';
import { renew, startCertificateUpkeep } from './certificate.js';
import { Endpoints } from './endpoints.js';
import type { Examination } from './examiner.js';
import { areSame, type HostState } from './host-state.js';
import { query } from './query.js';
import { predicateWarnings, receiptOf } from './receipt.js';
import { parseRetain, retainedList, showRetained } from './retained.js';
import { revoke } from './revoke.js';
import { routeTo } from './route.js';
import { openStream, patiently } from './stream.js';
import { durableList, SUBSCRIBE_OPTIONS, subscribe } from './subscribe.js';
import { aggregationList, filterList, hostList, statusOf, zoneTable } from './views.js';

const CLOSE_TIMEOUT_MS = 5000;
/** The default is longer than a handler's own, so that a reply can say that it was stopped. */
const ASK_TIMEOUTS = { defaultMs: 60_000, maxMs: LIMITS.askMs };

/** The public face of the core. It checks what users give it and hands the work to the parts. */
export class AgentCore implements api.Agent {
  readonly path: string;
  readonly address: string;
  readonly closed: Promise<Error | undefined>;
  readonly endpoints: Endpoints;
  joined: api.Settled = { complete: false, unreachable: [] };
  readonly #clock: StoppableClock;
  readonly #calls: Calls;
  readonly #parts: Parts;
  #markStopped: (cause: Error | undefined) => void = () => {};
  #leaving: Promise<api.Settled> | undefined;

  /** `release` frees the world's resources. It is called once, when the agent has stopped. */
  constructor(world: World, config: AgentConfig, release: () => Promise<void>) {
    this.path = config.credentials.signer.member.path;
    this.address = mainAddressOf(world.network.address);
    this.#clock = new StoppableClock(world.clock, world.log);
    this.#calls = new Calls(this.#clock);
    const { network, datagrams, storage, logDisk, log } = world;
    const [random, hostFacts] = [() => world.random(), () => world.hostFacts()];
    this.#parts = assemble(
      { clock: this.#clock, network, datagrams, storage, logDisk, log, random, hostFacts },
      config,
      (cause) => this.#stop(cause),
    );
    this.endpoints = new Endpoints(this.#parts, this.#calls, (action) => this.#require('send', action));
    this.closed = new Promise<Error | undefined>((resolve) => {
      this.#markStopped = resolve;
    }).then(async (cause) => {
      await release().catch(() => {});
      return cause;
    });
  }

  async start(options: api.CallOptions = {}): Promise<void> {
    try {
      await this.#parts.logs.restore();
      this.#parts.links.start();
      this.#parts.overlay.start();
      this.#parts.lateral?.start();
      this.joined = settled(await this.#calls.run(options, [], (deadline) => this.#parts.directory.join(deadline)));
      this.#parts.taker.start();
      startCertificateUpkeep(this.#parts);
    } catch (error) {
      // Others may have heard of this host by now, and would count it as failed.
      if (options.signal?.aborted) await this.close();
      this.#stop(error as Error);
      throw (await this.closed) ?? error;
    }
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
      this.#require('admin', 'install an aggregation');
      if (typeof sql !== 'string')
        throw new UsageError('an aggregation is SQL text, such as "SELECT SUM(cpus) AS cores"');
      const zone = parsePath(options.zone ?? ROOT);
      const { missed, warnings } = await this.#parts.installer.install(parseQueryName(name), zone, sql, deadline);
      return { ...settled(missed), warnings };
    });
  }

  uninstall(name: string, options: api.AggregationOptions = {}): Promise<api.Settled> {
    return this.#calls.run(options, ['zone'], async (deadline) => {
      this.#require('admin', 'remove an aggregation');
      const zone = options.zone === undefined ? undefined : parsePath(options.zone);
      return settled(await this.#parts.installer.remove(parseQueryName(name), zone, deadline));
    });
  }

  aggregations(options: api.CallOptions = {}): Promise<api.Aggregation[]> {
    return this.#calls.run(options, [], () => aggregationList(this.#parts.directory));
  }

  installFilter(name: string, sql: string, options: api.CallOptions = {}): Promise<api.Installed> {
    return this.#calls.run(options, [], async (deadline) => {
      this.#require('admin', 'install a filter');
      const { missed, warnings } = await installFilter(this.#parts.directory, name, sql, deadline);
      return { ...settled(missed), warnings };
    });
  }

  removeFilter(name: string, options: api.CallOptions = {}): Promise<api.Settled> {
    return this.#calls.run(options, [], async (deadline) => {
      this.#require('admin', 'remove a filter');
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
      this.#require('send', 'ask');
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
    const { multicast, retained, directory } = this.#parts;
    return this.#calls.run(options, [...TARGET_OPTIONS, 'topic', 'dryRun', 'paths', 'retain'], async (deadline) => {
      this.#require('send', 'send');
      const audience = parseAudience(options, directory.context.catalog);
      const bytes = toBytes(message);
      const manner = { dryRun: Boolean(options.dryRun), paths: parsePaths(options.paths) };
      const lifeMs = parseRetain(options);
      await directory.caughtUp(deadline);
      options.signal?.throwIfAborted();
      if (lifeMs !== undefined) {
        const { warnings, ...tally } = await retained.send(
          bytes,
          audience,
          { paths: manner.paths, lifeMs, signal: options.signal },
          deadline,
        );
        const receipt = receiptOf(tally, audience, directory);
        return { ...receipt, warnings: [...receipt.warnings, ...warnings] };
      }
      const tally = await multicast.send(bytes, audience, manner, deadline);
      return receiptOf(tally, audience, directory);
    });
  }

  retained(options: api.CallOptions = {}): Promise<api.RetainedSend[]> {
    return this.#calls.run(options, [], (deadline) => retainedList(this.#parts, deadline));
  }

  showRetained(id: string, options: api.CallOptions = {}): Promise<api.RetainedProgress> {
    return this.#calls.run(options, [], (deadline) => {
      this.#require('send', 'ask who has a retained send');
      return showRetained(this.#parts, id, deadline);
    });
  }

  cancelRetained(id: string, options: api.CallOptions = {}): Promise<api.Settled> {
    const { retained } = this.#parts;
    return this.#calls.run(options, [], async (deadline) => {
      const record = await retained.find(id, deadline);
      if (record.from === this.path) this.#require('send', 'cancel a retained send');
      else this.#require('admin', `cancel what ${record.from} has sent`);
      return settled(await retained.cancel(record, deadline));
    });
  }

  async subscribe(
    topics: string | readonly string[] = [],
    options: api.SubscribeOptions = {},
  ): Promise<api.Subscription> {
    let opened: api.Subscription | undefined;
    const onOpened = (subscription: api.Subscription): void => {
      opened = subscription;
    };
    try {
      return await this.#calls.run(options, SUBSCRIBE_OPTIONS, (deadline) =>
        subscribe(this.#parts, topics, options, deadline, onOpened),
      );
    } catch (error) {
      await opened?.close();
      throw error;
    }
  }

  durables(options: api.CallOptions = {}): Promise<api.DurableInfo[]> {
    return this.#calls.run(options, [], () => durableList(this.#parts));
  }

  removeDurable(name: string, options: api.CallOptions = {}): Promise<void> {
    return this.#calls.run(options, [], () => this.#parts.durables.remove(name));
  }

  publish(topic: string, message: api.Payload, options?: api.PublishOptions): void {
    this.#calls.checkOpen();
    this.#require('send', 'publish');
    if (options !== undefined) checkOptions(options, ['delivery']);
    this.#parts.publisher.publish(topic, message, options?.delivery);
  }

  flush(options: api.CallOptions = {}): Promise<void> {
    return this.#calls.run(options, [], (deadline) =>
      patiently(this.#clock, this.#parts.publisher.flushLogs(), options, deadline),
    );
  }

  stream(topic: string, options: api.StreamOptions = {}): Promise<api.Stream> {
    return this.#calls.run(options, [...STREAM_OPTIONS, 'where', 'zone', 'routers'], () => {
      this.#require('send', 'publish');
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
      this.#require('admin', 'forget a host');
      return settled(await forget(this.#parts.directory, parsePath(path), deadline));
    });
  }

  revoke(revocation: string, options: api.CallOptions = {}): Promise<api.Installed> {
    return this.#calls.run(options, [], async (deadline) => {
      const { missed, warnings } = await revoke(this.#parts.directory, revocation, deadline);
      return { ...settled(missed), warnings };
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

  async leave(options: api.CallOptions = {}): Promise<api.Settled> {
    const deadline = await this.#calls.run(options, [], (given) => given);
    this.#leaving ??= this.#leave(deadline);
    return this.#leaving;
  }

  async close(): Promise<void> {
    this.#leaving ??= this.#leave(new Deadline(this.#clock, CLOSE_TIMEOUT_MS));
    await this.#leaving;
  }

  async #change(changes: ReadonlyMap<string, Value | undefined>, deadline: Deadline): Promise<api.Settled> {
    const { directory, state } = this.#parts;
    return settled(await directory.settle(directory.setAttributes(state.change(changes)), deadline));
  }

  async #leave(deadline: Deadline): Promise<api.Settled> {
    const { publisher, directory } = this.#parts;
    this.#calls.refuseNew();
    this.#parts.taker.stop();
    this.#parts.unicast.stop();
    const goodbye = async (): Promise<Missed> => {
      await publisher.endAll(new Deadline(this.#clock, deadline.remainingMs / 2));
      await within(this.#clock, deadline.remainingMs / 2, this.#parts.logs.auditor.handOver());
      const missed = (await within(this.#clock, deadline.remainingMs, directory.leave())) ?? [ROOT];
      directory.memory.save();
      return missed;
    };
    const missed = this.#clock.isStopped ? [] : await Promise.race([goodbye(), this.closed.then(() => [])]);
    this.#stop(undefined);
    await this.closed;
    return settled(missed);
  }

  #stop(cause: Error | undefined): void {
    if (this.#clock.isStopped) return;
    this.#parts.durables.positions.save();
    this.#clock.stop();
    this.#calls.interruptAll(cause);
    this.#parts.unicast.stop();
    this.#parts.links.stop();
    this.#parts.handlers.abortAll();
    this.#parts.subscriptions.endAll(cause);
    this.#markStopped(cause);
  }

  #require(right: Right, action: string): void {
    if (this.#parts.directory.context.credentials.signer.member.rights.has(right)) return;
    throw new PermissionError(
      `${this.path} may not ${action}: its certificate lacks the ${right} right (selectcast issue --rights ${right})`,
    );
  }
}

function settled(missed: Missed): api.Settled {
  return { complete: missed.length === 0, unreachable: [...missed] };
}
