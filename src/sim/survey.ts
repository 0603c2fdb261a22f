import type { Receipt } from '../agent/api.js';
import { isWithin } from '../base/path.js';
import { MINUTE_MS } from '../base/time.js';
import type { PlannedHost } from '../node/zones-file.js';
import { Churn } from './churn.js';
import type { SimFleet, SimHost } from './fleet.js';
import { type Loads, loadsDuring, mean } from './loads.js';
import { TimeLimitError } from './scheduler.js';

export interface SendResult {
  readonly receipt: Receipt;
  /** Until the sender had the receipt. */
  readonly receipt_ms: number;
  /** Hosts whose subscribers really got the message. */
  readonly received: number;
  readonly duplicates: number;
  /** Hosts that the receipt lists though they got nothing, or that got the message and are not accounted for. */
  readonly misreported: string[];
  /** The links that the message crossed on its way to each host that it came by. */
  readonly mean_hops: number;
  readonly most_hops: number;
}

export interface PublishResult {
  readonly subscribers: number;
  /** Those whose `subscribe` gave up on part of the fleet, and which are therefore not owed the message. */
  readonly incomplete: number;
  readonly received: number;
  readonly duplicates: number;
  /** Until the last subscriber that got it. */
  readonly last_ms: number;
}

export interface ChurnResult extends Loads {
  readonly replaced: number;
  /** Starts that gave up on a host that was running. */
  readonly incomplete: number;
  /** Until a new host's start had ended, from when on no message can miss it. */
  readonly median_join_ms: number;
  readonly longest_join_ms: number;
  readonly send: SendResult;
  /** From the death of one host until every agent counted right, before the churn and after it; null if not in time. */
  readonly counted_before_ms: number | null;
  readonly counted_ms: number | null;
}

export interface CrashResult {
  readonly hosts: string[];
  /** Until every survivor counted only survivors; null if that did not happen in time. */
  readonly known_ms: number | null;
}

const GREETING = 'hello, simulated fleet';
const TOPIC = 'simulation.news';
const PATIENCE_MS = 300_000;
/** Time for late copies to show up after a delivery seems finished. */
const STRAGGLER_MS = 1000;
const WARM_UP_MS = 20_000;
const IDLE_WINDOW_MS = 20_000;
/** A small fleet is watched for longer than a minute, to see this many. */
const MIN_REPLACEMENTS = 20;

/** Measurements of a simulated fleet, taken from outside: at its subscribers and on its wires. */
export class Survey {
  readonly #fleet: SimFleet;

  constructor(fleet: SimFleet) {
    this.#fleet = fleet;
  }

  /** Starts every host at once, and gives the time until all count all; null if that does not happen in time. */
  async start(): Promise<number | null> {
    const startMs = this.#fleet.now;
    const started = Promise.all(this.#fleet.hosts.map((host) => host.start()));
    const [, convergedMs] = await this.#fleet.run(Promise.all([started, this.#convergence(startMs)]), 2 * PATIENCE_MS);
    return convergedMs;
  }

  async send(where: string | undefined): Promise<SendResult> {
    const fleet = this.#fleet;
    const audience = await this.#listen(fleet.running, undefined);
    const sentMs = fleet.now;
    const sender = fleet.pick(fleet.running);
    const hopsTo = new Map([[sender.machine, 0]]);
    fleet.network.tap = ({ from, to }, bytes) => {
      if (!hopsTo.has(to) && bytes.includes(GREETING)) hopsTo.set(to, (hopsTo.get(from) ?? 0) + 1);
    };
    const receipt = await fleet.run(sender.agent.send(GREETING, { where }));
    fleet.network.tap = undefined;
    const hops = [...hopsTo.values()];
    const receipt_ms = fleet.now - sentMs;
    await audience.finish();

    const listed = new Set(receipt.hosts);
    const mayBeUnlisted = (path: string) =>
      receipt.truncated || receipt.unreachable.some((zone) => isWithin(path, zone));
    const misreported = [
      ...receipt.hosts.filter((path) => !audience.arrivals.has(path)),
      ...[...audience.arrivals.keys()].filter((path) => !listed.has(path) && !mayBeUnlisted(path)),
    ];
    const { arrivals, duplicates } = audience;
    const [mean_hops, most_hops] = [Number(mean(hops).toFixed(2)), Math.max(...hops)];
    return { receipt, receipt_ms, received: arrivals.size, duplicates, misreported, mean_hops, most_hops };
  }

  /** Every third host subscribes. */
  async publish(): Promise<PublishResult> {
    const fleet = this.#fleet;
    const subscribers = fleet.running.filter((_, index) => index % 3 === 0);
    const audience = await this.#listen(subscribers, TOPIC);
    const sentMs = fleet.now;
    const { agent } = this.#fleet.pick(this.#fleet.running);
    agent.publish(TOPIC, 'news');
    await fleet.run(agent.flush());
    await endsInTime(fleet.until(() => audience.arrivals.size === subscribers.length, 10_000));
    await audience.finish();
    const lastMs = [...audience.arrivals.values()].at(-1) ?? sentMs;
    const { arrivals, duplicates, incomplete } = audience;
    return {
      subscribers: subscribers.length,
      incomplete,
      received: arrivals.size,
      duplicates,
      last_ms: lastMs - sentMs,
    };
  }

  async idle(): Promise<Loads> {
    await this.#fleet.advance(WARM_UP_MS);
    return loadsDuring(this.#fleet, () => this.#fleet.advance(IDLE_WINDOW_MS));
  }

  async churn(layout: readonly PlannedHost[], sharePerMinute: number, where: string | undefined): Promise<ChurnResult> {
    const { known_ms: counted_before_ms } = await this.crash(1);
    const churn = new Churn(this.#fleet, layout, sharePerMinute);
    await churn.run(WARM_UP_MS);
    const windowMs = Math.max(MINUTE_MS, MIN_REPLACEMENTS * churn.gapMs);
    const loads = await loadsDuring(this.#fleet, () => churn.run(windowMs));
    await churn.finish();
    const { known_ms: counted_ms } = await this.crash(1);
    const joinsMs = churn.joinsMs.toSorted((a, b) => a - b);
    return {
      ...loads,
      replaced: joinsMs.length,
      incomplete: churn.incomplete,
      median_join_ms: joinsMs[joinsMs.length >> 1] as number,
      longest_join_ms: joinsMs.at(-1) as number,
      counted_before_ms,
      counted_ms,
      send: await this.send(where),
    };
  }

  /** Kills `count` hosts, chosen by the seed, at one instant. */
  async crash(count: number): Promise<CrashResult> {
    const hosts = Array.from({ length: count }, () => {
      const victim = this.#fleet.pick(this.#fleet.running);
      victim.kill();
      return victim.path;
    });
    return { hosts: hosts.sort(), known_ms: await this.#convergence(this.#fleet.now) };
  }

  async #convergence(sinceMs: number): Promise<number | null> {
    const fleet = this.#fleet;
    return (await endsInTime(fleet.until(() => fleet.converged(), PATIENCE_MS))) ? fleet.now - sinceMs : null;
  }

  async #listen(hosts: readonly SimHost[], topic: string | undefined): Promise<Audience> {
    const fleet = this.#fleet;
    const subscribing = hosts.map(({ agent, path }) => {
      const onMessage = () => {
        if (audience.arrivals.has(path)) audience.duplicates++;
        else audience.arrivals.set(path, fleet.now);
      };
      return agent.subscribe(topic, { onMessage });
    });
    const audience: Audience = {
      arrivals: new Map(),
      duplicates: 0,
      incomplete: 0,
      async finish() {
        await fleet.advance(STRAGGLER_MS);
        // Those to the topic stay, as part of the state that is measured.
        if (!topic) await fleet.run(Promise.all(subscriptions.map((subscription) => subscription.close())));
      },
    };
    const subscriptions = await fleet.run(Promise.all(subscribing));
    audience.incomplete = subscriptions.filter(({ complete }) => !complete).length;
    return audience;
  }
}

interface Audience {
  /** When each host got its first message, earliest first. */
  readonly arrivals: Map<string, number>;
  duplicates: number;
  incomplete: number;
  finish(): Promise<void>;
}

async function endsInTime(wait: Promise<unknown>): Promise<boolean> {
  try {
    await wait;
    return true;
  } catch (error) {
    if (error instanceof TimeLimitError) return false;
    throw error;
  }
}
