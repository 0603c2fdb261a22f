import type { Receipt } from '../agent/api.js';
import { isWithin } from '../base/path.js';
import type { SimFleet, SimHost } from './fleet.js';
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
}

export interface PublishResult {
  readonly subscribers: number;
  readonly received: number;
  readonly duplicates: number;
  /** Until the last subscriber that got it. */
  readonly last_ms: number;
}

export interface IdleResult {
  readonly window_ms: number;
  readonly mean_bytes_per_second: number;
  readonly busiest: string;
  readonly busiest_bytes_per_second: number;
}

export interface CrashResult {
  readonly hosts: string[];
  /** Until every survivor counted only survivors; null if that did not happen in time. */
  readonly known_ms: number | null;
}

const TOPIC = 'simulation.news';
const PATIENCE_MS = 300_000;
/** Time for late copies to show up after a delivery seems finished. */
const STRAGGLER_MS = 1000;
const IDLE_WARM_UP_MS = 10_000;
const IDLE_WINDOW_MS = 30_000;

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
    const receipt = await fleet.run(this.#anyHost().agent.send('hello', { where }));
    const receipt_ms = fleet.now - sentMs;
    await audience.finish();

    const listed = new Set(receipt.hosts);
    const mayBeUnlisted = (path: string) =>
      receipt.truncated || receipt.unreachable.some((zone) => isWithin(path, zone));
    const misreported = [
      ...receipt.hosts.filter((path) => !audience.arrivals.has(path)),
      ...[...audience.arrivals.keys()].filter((path) => !listed.has(path) && !mayBeUnlisted(path)),
    ];
    return { receipt, receipt_ms, received: audience.arrivals.size, duplicates: audience.duplicates, misreported };
  }

  /** Every third host subscribes. */
  async publish(): Promise<PublishResult> {
    const fleet = this.#fleet;
    const subscribers = fleet.running.filter((_, index) => index % 3 === 0);
    const audience = await this.#listen(subscribers, TOPIC);
    const sentMs = fleet.now;
    const { agent } = this.#anyHost();
    agent.publish(TOPIC, 'news');
    await fleet.run(agent.flush());
    await endsInTime(fleet.until(() => audience.arrivals.size === subscribers.length, 10_000));
    await audience.finish();
    const lastMs = [...audience.arrivals.values()].at(-1) ?? sentMs;
    const { arrivals, duplicates } = audience;
    return { subscribers: subscribers.length, received: arrivals.size, duplicates, last_ms: lastMs - sentMs };
  }

  /** Counts what agents write, without the overhead of TLS and TCP. */
  async idle(): Promise<IdleResult> {
    await this.#fleet.advance(IDLE_WARM_UP_MS);
    const before = this.#fleet.running.map((host) => ({ host, bytes: host.traffic.bytes }));
    await this.#fleet.advance(IDLE_WINDOW_MS);
    const rates = before.map(({ host, bytes }) => ({
      path: host.path,
      rate: ((host.traffic.bytes - bytes) * 1000) / IDLE_WINDOW_MS,
    }));
    const busiest = rates.reduce((most, next) => (next.rate > most.rate ? next : most));
    return {
      window_ms: IDLE_WINDOW_MS,
      mean_bytes_per_second: Math.round(rates.reduce((sum, { rate }) => sum + rate, 0) / rates.length),
      busiest: busiest.path,
      busiest_bytes_per_second: Math.round(busiest.rate),
    };
  }

  /** Kills `count` hosts, chosen by the seed, at one instant. */
  async crash(count: number): Promise<CrashResult> {
    const hosts = Array.from({ length: count }, () => {
      const victim = this.#anyHost();
      victim.kill();
      return victim.path;
    });
    return { hosts: hosts.sort(), known_ms: await this.#convergence(this.#fleet.now) };
  }

  async #convergence(sinceMs: number): Promise<number | null> {
    const fleet = this.#fleet;
    return (await endsInTime(fleet.until(() => fleet.converged(), PATIENCE_MS))) ? fleet.now - sinceMs : null;
  }

  #anyHost(): SimHost {
    const { running } = this.#fleet;
    return running[Math.floor(this.#fleet.random() * running.length)] as SimHost;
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
      async finish() {
        await fleet.advance(STRAGGLER_MS);
        await fleet.run(Promise.all(subscriptions.map((subscription) => subscription.close())));
      },
    };
    const subscriptions = await fleet.run(Promise.all(subscribing));
    return audience;
  }
}

interface Audience {
  /** When each host got its first message, earliest first. */
  readonly arrivals: Map<string, number>;
  duplicates: number;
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
