import { throttledLog } from '../base/throttled-log.js';
import type { CastContext } from '../cast/context.js';
import type { Logs, Recovered, SourceLog, SourceWatch } from '../cast/logs.js';
import type { Audience } from '../cast/selector.js';
import type { Subscriptions } from '../cast/subscriptions.js';
import type { LogPlace } from '../transport/stream/place.js';
import type { Span } from '../transport/stream/spans.js';
import type { Station } from '../transport/stream/station.js';
import { isBeat, type StreamPacket } from '../transport/stream/stream-packet.js';
import type { Arrival } from '../transport/stream/topology.js';
import { Acker } from './acks/acker.js';
import { Watches } from './acks/watches.js';
import { Auditor } from './auditor.js';
import { type LogContext, ONE_COPY } from './context.js';
import { Holes } from './holes.js';
import { Inventory } from './inventory.js';
import { Keeper } from './keeper.js';
import { Locator } from './locator.js';
import { LogReader } from './reader.js';
import { Servers } from './servers.js';
import { LogStore } from './store/log-store.js';
import type { Retention } from './store/retention.js';
import { LogWriter } from './writer.js';

/** Log-based receiver-reliable multicast (LBRM), put together. Every agent can read logs, and one with a folder keep them. */
export class LogService implements Logs {
  readonly context: LogContext;
  readonly subscriptions: Subscriptions;
  readonly auditor: Auditor;
  readonly locator: Locator;
  readonly inventory: Inventory;
  readonly reader: LogReader;
  readonly #keeper: Keeper;
  readonly #holes: Holes;
  readonly #acker: Acker;
  readonly #watches: Watches;

  constructor(cast: CastContext, station: Station, subscriptions: Subscriptions, retention: Retention) {
    const { world, credentials } = cast.directory.context;
    const store = new LogStore(world, credentials.trust, retention);
    const log = throttledLog(world.clock, world.log);
    this.context = {
      station,
      store,
      ...cast,
      warnOfOneCopy: () => log('warn', ONE_COPY),
      servers: new Servers(cast.directory),
      tallies: { requests: 0, multicasts: 0 },
    };
    this.subscriptions = subscriptions;
    this.locator = new Locator(this.context, subscriptions);
    this.inventory = new Inventory(this.context);
    this.reader = new LogReader(this.context);
    this.#keeper = new Keeper(this.context, this.locator);
    this.#holes = new Holes(world.clock, this.reader, this.locator);
    this.#acker = new Acker(cast.directory.context);
    this.#watches = new Watches(this.context);
    this.auditor = new Auditor(this.context);
    store.onChange = (before, after) => {
      this.locator.noteChange(before, after);
      this.inventory.noteChange(after);
      this.auditor.noteChange(before, after);
    };
  }

  /** Before the agent joins, so that its first row tells of the logs that it has. */
  async restore(): Promise<void> {
    const { store } = this.context;
    await store.restore();
    if (store.holdings.size > 0) await this.subscriptions.advertise([]);
  }

  open(sign: () => StreamPacket): SourceLog {
    return new LogWriter(this.context, this.#keeper, sign);
  }

  watch(audience: Audience): SourceWatch {
    return this.#watches.open(audience);
  }

  /** A logged stream enters each zone through its log server, which so becomes its secondary with no traffic of its own. */
  observe(arrival: Arrival): void {
    const { packet, role, link, hadIn } = arrival;
    const { store, servers, directory } = this.context;
    const { tables, self } = directory.context;
    const depth = tables.depthOf(role.path);
    if (!link || depth <= 0 || hadIn.length > 0) return;
    if (!servers.of(depth).some(({ path }) => path === self.path)) return;
    this.#acker.observe(arrival);
    // Only a cache, so a full disk costs nothing but a reader's time.
    if (!isBeat(packet)) store.add([packet]).catch(() => {});
  }

  recover(stream: string, topic: string, place: LogPlace, spans: readonly Span[]): Promise<Recovered> {
    return this.#holes.recover(stream, topic, place, spans);
  }
}
