import { ConflictError, LimitError, NotFoundError, UsageError } from '../../base/errors.js';
import { type Deadline, sleep } from '../../base/time.js';
import type { Message } from '../../cast/message.js';
import type { Notice } from '../../cast/subscription.js';
import { unionOfMissed } from '../../directory/context.js';
import { parseQueryName } from '../../directory/installer.js';
import type { ContentFilter } from '../../sql/index.js';
import type { Order } from '../../transport/receiver/reorderer.js';
import { MAX_LOGGED_PATTERNS } from '../locator.js';
import type { LogService } from '../logs.js';
import { DurableSubscription } from './durable-subscription.js';
import { type Durable, Positions } from './positions.js';
import { type Beginning, Replay } from './replay.js';

const RETRY_MS = 250;
/** Of a subscription's time to settle, the part that may go to waiting for keepers that are away. */
const WAITING_SHARE = 0.5;

export interface DurableRequest {
  readonly patterns: readonly string[];
  readonly filter: ContentFilter | undefined;
  /** Of the streams that are not logged. */
  readonly order: Order;
  /** Without it, the positions last as long as the subscription. */
  readonly name: string | undefined;
  readonly beginning: Beginning;
  readonly isManual: boolean;
  readonly onMessage: ((message: Message) => unknown) | undefined;
  readonly onNotice: ((notice: Notice) => unknown) | undefined;
}

/** Opens subscriptions that read the log, and keeps those that have a name. */
export class Durables {
  readonly positions: Positions;
  readonly #logs: LogService;
  readonly #open = new Set<string>();

  constructor(logs: LogService) {
    this.#logs = logs;
    this.positions = new Positions(logs.context.directory.context.world);
  }

  isOpen(name: string): boolean {
    return this.#open.has(name);
  }

  /** `onOpened` gets the subscription before it has settled, for a caller that may give up on it. */
  async subscribe(
    request: DurableRequest,
    deadline: Deadline,
    onOpened: (subscription: DurableSubscription) => void,
  ): Promise<DurableSubscription> {
    const {
      subscriptions,
      context: { directory },
    } = this.#logs;
    const { patterns, filter, order, beginning } = request;
    const name = request.name === undefined ? undefined : parseQueryName(request.name, 'a durable subscription');
    let durable = this.#check(name, patterns);
    const onNotice = (notice: Notice): unknown => {
      if (notice.type !== 'gap') return request.onNotice?.(notice);
      // As with a message, a callback's promise says when the program has dealt with it.
      return (async () => request.onNotice?.(notice))().finally(() => {
        replay.progress.markRead(notice);
        replay.wake();
      });
    };
    const { inbox, announced, subscriber } = subscriptions.add(patterns, filter, { order, onNotice, readsLog: true });
    const replay: Replay = new Replay(this.#logs, subscriber, (stream, next) => {
      if (durable && next > (durable.positions.get(stream) ?? 0)) this.positions.advance(durable, stream, next);
    });
    subscriber.replayer = replay;
    if (name !== undefined) this.#open.add(name);
    subscriber.onEnd = () => {
      replay.stop();
      if (name !== undefined) this.#open.delete(name);
    };
    const subscription = new DurableSubscription(
      inbox,
      { ack: (id) => replay.progress.ack(id), wake: () => replay.wake(), save: () => this.positions.save() },
      request.isManual,
    );
    onOpened(subscription);

    const [unheard, { missed, starts }] = await Promise.all([
      directory.settle(announced, deadline),
      this.#explore(replay, beginning, deadline),
    ]);
    if (inbox.isClosed) return subscription;
    if (durable) this.positions.refresh(durable, starts.keys());
    else if (name !== undefined) durable = this.positions.create(name, patterns, starts);
    replay.start(durable?.positions ?? starts);
    const { clock, log } = directory.context.world;
    // An error here is the agent's own end, which `closed` reports.
    if (request.onMessage) subscription.feed(request.onMessage, (ms) => sleep(clock, ms), log).catch(() => {});
    const unreachable = [...unionOfMissed(unheard, missed)];
    return Object.assign(subscription, { complete: unreachable.length === 0, unreachable });
  }

  remove(text: string): void {
    const name = parseQueryName(text, 'a durable subscription');
    if (this.#open.has(name)) throw new ConflictError(`the durable subscription "${name}" is in use: close it first`);
    if (!this.positions.all.has(name))
      throw new NotFoundError(`this agent has no durable subscription named "${name}"`);
    this.positions.remove(name);
  }

  #check(name: string | undefined, patterns: readonly string[]): Durable | undefined {
    if (patterns.length === 0) throw new UsageError('only topics are logged: name one, or ">" for all');
    if (patterns.length > MAX_LOGGED_PATTERNS)
      throw new LimitError(
        `a subscription that reads the log has at most ${MAX_LOGGED_PATTERNS} topics: use a wildcard`,
      );
    if (name === undefined) return undefined;
    if (this.#open.has(name))
      throw new ConflictError(`the durable subscription "${name}" is in use on this agent already`);
    const durable = this.positions.all.get(name);
    if (!durable || durable.patterns.toSorted().join() === patterns.toSorted().join()) return durable;
    throw new ConflictError(
      `the durable subscription "${name}" is for ${durable.patterns.join(' ')}: take another name, or remove it first`,
    );
  }

  /** After a restart of the fleet keepers come up one by one, and a publisher's later stream must not be found first. */
  async #explore(replay: Replay, beginning: Beginning, deadline: Deadline): ReturnType<Replay['explore']> {
    const { clock } = this.#logs.context.directory.context.world;
    const leastMs = deadline.remainingMs * (1 - WAITING_SHARE);
    for (;;) {
      const found = await replay.explore(beginning, deadline);
      if (found.missed.length === 0 || deadline.remainingMs < leastMs) return found;
      await sleep(clock, RETRY_MS);
    }
  }
}
