import type { AgentConfig } from '../agent/assembly.js';
import { BoundedMap } from '../base/bounded-map.js';
import { UsageError } from '../base/errors.js';
import { parsePath } from '../base/path.js';
import type { Value } from '../base/value.js';
import type { DirectoryRecord } from '../directory/records.js';
import { createTrust, type Identity, openIdentity } from '../identity/credentials.js';
import { builtinQueries } from '../node/builtin-queries.js';
import { type CertificateOptions, type Certified, SimAuthority } from './authority.js';
import { type JoinTarget, SimHost } from './host.js';
import { EPOCH_MS } from './mint.js';
import { SimNetwork } from './network.js';
import { type Random, seededRandom } from './random.js';
import type { ShapeOptions } from './route.js';
import { Scheduler } from './scheduler.js';

export { SimAuthority } from './authority.js';
export type { SimHost } from './host.js';
export { TimeLimitError } from './scheduler.js';

export interface FleetOptions {
  readonly seed: number;
  /** Unless told otherwise, 1 ms each way with 0.5 ms of jitter, no loss and no limit on bandwidth. */
  readonly network?: ShapeOptions | undefined;
  /** Each wall clock is off by up to this much, either way: 5 seconds unless given. */
  readonly clockSkewMs?: number | undefined;
  /** Each clock runs fast or slow by up to this fraction: 0.0001 unless given. */
  readonly clockDrift?: number | undefined;
  readonly authority?: SimAuthority | undefined;
}

export interface HostOptions
  extends CertificateOptions,
    Pick<AgentConfig, 'stages' | 'buffers' | 'logServer' | 'retention' | 'lateral' | 'relay' | 'routeDepth'> {
  readonly peers?: readonly JoinTarget[] | undefined;
  /** Its addresses, given the one that works. With none it is outbound-only. */
  readonly advertise?: ((own: string) => readonly string[]) | undefined;
  readonly attributes?: Readonly<Record<string, Value>> | undefined;
  /** The first host that was added, unless given. */
  readonly join?: readonly JoinTarget[] | undefined;
  /** In place of a new certificate: another host's, or one from another authority. */
  readonly identity?: Identity | undefined;
  /** False for a host that has nowhere to keep a log. */
  readonly folder?: boolean | undefined;
  /** Hosts share the records that they have opened and their verdicts on signatures, to save time. One that is being timed must not. */
  readonly checksSignatures?: boolean | undefined;
  readonly datagrams?: boolean | undefined;
  /** Groups, as `address:port`. Naming one turns datagrams on. */
  readonly multicast?: readonly string[] | undefined;
}

const DEFAULT_LIMIT_MS = 120_000;
const MAX_OPENED_RECORDS = 32_768;

/** Real agents in a simulated world. With the same seed, the same calls give the same run. */
export class SimFleet {
  readonly seed: number;
  readonly network: SimNetwork;
  /** In the order in which they were added, running or not. */
  readonly hosts: SimHost[] = [];
  /** For the scenario's own choices. Drawing from it changes nothing in the fleet. */
  readonly random: Random;
  readonly #options: FleetOptions;
  readonly #authority: SimAuthority;
  readonly #scheduler = new Scheduler();
  readonly #builtinQueries = builtinQueries();
  readonly #openedRecords = new BoundedMap<number, DirectoryRecord>(MAX_OPENED_RECORDS);
  /** How many certificates each path has had. */
  readonly #generations = new Map<string, number>();

  static async create(options: FleetOptions): Promise<SimFleet> {
    return new SimFleet(options);
  }

  private constructor(options: FleetOptions) {
    this.seed = options.seed;
    this.random = seededRandom(this.seed, 'scenario');
    this.network = new SimNetwork(this.#scheduler, seededRandom(this.seed, 'network'), options.network);
    this.#options = options;
    this.#authority = options.authority ?? SimAuthority.shared;
  }

  /** Simulated milliseconds since the fleet was created. */
  get now(): number {
    return this.#scheduler.nowMs;
  }

  get running(): SimHost[] {
    return this.hosts.filter((host) => host.running);
  }

  /** Equal for two runs in which the same amounts of data arrived at the same hosts at the same moments. */
  get digest(): string {
    return this.network.trace.digest;
  }

  /** One of `items`, chosen by the seed. */
  pick<T>(items: readonly T[]): T {
    return items[Math.floor(this.random() * items.length)] as T;
  }

  /** Makes a host without starting it. A second host for one path gets a later certificate. */
  add(path: string, options: HostOptions = {}): Promise<SimHost> {
    return this.#scheduler.outsideTime(async () => {
      const { identity } = options;
      const canonical = parsePath(path);
      const certify = () => this.#certify(canonical, options);
      const certified = identity ? this.#authority.open(identity) : await certify();
      const certifiedPath = certified.credentials.signer.member.path;
      if (certifiedPath !== canonical) throw new UsageError(`that identity is for ${certifiedPath}, not ${canonical}`);

      const { clockSkewMs = 5000, clockDrift = 1e-4 } = this.#options;
      const random = seededRandom(this.seed, `host ${this.hosts.length}`);
      const host = new SimHost({
        network: this.network,
        random,
        certified: options.checksSignatures
          ? { ...certified, credentials: openIdentity(certified.identity, createTrust(certified.identity.authority)) }
          : certified,
        attributes: options.attributes ?? {},
        join: options.join ?? this.hosts.slice(0, 1),
        builtinQueries: this.#builtinQueries,
        openedRecords: options.checksSignatures ? undefined : this.#openedRecords,
        peers: options.peers ?? [],
        advertise: options.advertise ?? ((own) => [own]),
        transport: {
          relay: options.relay,
          routeDepth: options.routeDepth,
          stages: options.stages,
          buffers: options.buffers,
          logServer: options.logServer,
          retention: options.retention,
          lateral: options.lateral,
        },
        groups: options.multicast ?? (options.datagrams ? [] : undefined),
        hasFolder: options.folder ?? true,
        wallOriginMs: EPOCH_MS + clockSkewMs * (2 * random() - 1),
        drift: clockDrift * (2 * random() - 1),
        recertify: () => this.#scheduler.outsideTime(certify),
      });
      this.hosts.push(host);
      return host;
    });
  }

  /** Starts every host that is not running, all at one instant, and moves time until they have started. */
  async startAll(limitMs?: number): Promise<void> {
    const stopped = this.hosts.filter((host) => !host.running);
    await this.run(Promise.all(stopped.map((host) => host.start())), limitMs);
  }

  /** Moves time until `promise` settles, and gives its result. Throws a TimeLimitError after `limitMs`. */
  run<T>(promise: PromiseLike<T> | T, limitMs = DEFAULT_LIMIT_MS): Promise<T> {
    return this.#scheduler.run(promise, limitMs);
  }

  advance(durationMs: number): Promise<void> {
    return this.run(this.#scheduler.sleep(durationMs), durationMs);
  }

  /**
   * Moves time until `condition` holds, and gives the milliseconds that this took, to within 2% or 5 ms.
   * The condition may itself wait for agents.
   */
  async until(condition: () => boolean | Promise<boolean>, limitMs = DEFAULT_LIMIT_MS): Promise<number> {
    const startMs = this.now;
    let waiting = true;
    const poll = async () => {
      while (waiting && !(await condition())) {
        const elapsedMs = this.now - startMs;
        // Not `limitMs - elapsedMs`, which can round to a wait too short to move the clock.
        const leftMs = startMs + limitMs - this.now;
        // The last look is taken at the limit.
        await this.#scheduler.sleep(Math.min(Math.max(5, elapsedMs / 50), leftMs > 0 ? leftMs : 1));
      }
    };
    try {
      await this.run(poll(), limitMs);
    } finally {
      waiting = false;
    }
    return this.now - startMs;
  }

  /** Whether every running agent counts exactly as many hosts as are running. */
  async converged(): Promise<boolean> {
    const { running } = this;
    for (const host of running) {
      if (!host.running || (await host.agent.status()).hosts !== running.length) return false;
    }
    return true;
  }

  #certify(path: string, options: CertificateOptions): Promise<Certified> {
    const generation = this.#generations.get(path) ?? 0;
    this.#generations.set(path, generation + 1);
    return this.#authority.certify(path, options, generation);
  }
}
