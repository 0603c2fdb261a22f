import { AgentCore } from '../agent/agent.js';
import type { Agent, CallOptions } from '../agent/api.js';
import type { AgentConfig } from '../agent/assembly.js';
import { parseAttributes } from '../base/attributes.js';
import { UsageError } from '../base/errors.js';
import { nameOf } from '../base/path.js';
import type { Value } from '../base/value.js';
import type { HostFacts, Log, World } from '../base/world.js';
import type { Identity } from '../identity/credentials.js';
import type { Credentials } from '../identity/member.js';
import type { Certified } from './authority.js';
import { SimDisk } from './disk.js';
import { SimLogDisk } from './log-disk.js';
import type { Machine, Traffic } from './machine.js';
import type { SimNetwork } from './network.js';
import type { Random } from './random.js';
import { spawnWorld } from './world.js';

/** A host to join through, at the address that it has when the agent starts; or just an address. */
export type JoinTarget = SimHost | string;

export interface StartOptions extends CallOptions {
  readonly newAddress?: boolean | undefined;
  readonly freshDisk?: boolean | undefined;
  /** A later certificate for the same path, with another key. */
  readonly newCertificate?: boolean | undefined;
  /** Replace those that the host was given, for this start and later ones. */
  readonly attributes?: Readonly<Record<string, Value>> | undefined;
  readonly join?: readonly JoinTarget[] | undefined;
}

export interface LogLine {
  readonly atMs: number;
  readonly level: Parameters<Log>[0];
  readonly message: string;
}

/** What a fleet tells a new host. */
export interface HostSetup {
  readonly network: SimNetwork;
  readonly random: Random;
  readonly certified: Certified;
  readonly attributes: Readonly<Record<string, Value>>;
  readonly join: readonly JoinTarget[];
  readonly builtinQueries: ReadonlyMap<string, string>;
  readonly openedRecords: AgentConfig['openedRecords'];
  readonly transport: Pick<
    AgentConfig,
    'stages' | 'buffers' | 'logServer' | 'retention' | 'lateral' | 'relay' | 'routeDepth'
  >;
  readonly peers: readonly JoinTarget[];
  advertise(own: string): readonly string[];
  /** Undefined for a host without UDP. */
  readonly groups: readonly string[] | undefined;
  readonly hasFolder: boolean;
  /** What the host's wall clock shows at simulated time 0. */
  readonly wallOriginMs: number;
  readonly drift: number;
  recertify(): Promise<Certified>;
}

const MAX_LOG_LINES = 500;
const GiB = 2 ** 30;

/** One simulated host: a machine, a disk and a certificate, on which agents live and die. */
export class SimHost {
  readonly path: string;
  readonly machine: Machine;
  /** The latest lines, of all its agents. */
  readonly logs: LogLine[] = [];
  /** May be changed at any time. The time since the machine was switched on is added to `host_uptime`. */
  facts: { -readonly [K in keyof HostFacts]: HostFacts[K] };
  readonly #setup: HostSetup;
  #certified: Certified;
  #attributes: Readonly<Record<string, Value>>;
  #join: readonly JoinTarget[];
  #disk: SimDisk;
  #logDisk: SimLogDisk;
  #world: World;
  #agent: Agent | undefined;
  #running = false;
  #onKilled: (() => void) | undefined;
  #wallOriginMs: number;
  #poweredOnAtMs: number;

  constructor(setup: HostSetup) {
    this.#setup = setup;
    this.#certified = setup.certified;
    this.#attributes = setup.attributes;
    this.#join = setup.join;
    this.#wallOriginMs = setup.wallOriginMs;
    this.#poweredOnAtMs = this.#nowMs;
    this.#disk = new SimDisk(setup.random);
    this.#logDisk = new SimLogDisk(this.#disk);
    this.path = this.credentials.signer.member.path;
    this.machine = setup.network.addMachine();
    this.facts = {
      hostname: nameOf(this.path),
      os: 'linux',
      arch: 'x64',
      cpus: 4,
      load: 0.5,
      mem_total: 16 * GiB,
      mem_free: 8 * GiB,
      host_uptime: 0,
    };
    this.#world = this.#spawn();
  }

  get address(): string {
    return this.machine.address;
  }

  /** The agent that was started last. */
  get agent(): Agent {
    if (!this.#agent) throw new UsageError(`${this.path} has not been started`);
    return this.#agent;
  }

  /** True from `start` until the agent stops or is killed; also while it is paused. */
  get running(): boolean {
    return this.#running;
  }

  get identity(): Identity {
    return this.#certified.identity;
  }

  get credentials(): Credentials {
    return this.#certified.credentials;
  }

  get storage(): SimDisk {
    return this.#disk;
  }

  /** Stays empty on a host that has no folder. */
  get logDisk(): SimLogDisk {
    return this.#logDisk;
  }

  /** That of the latest agent. Before the first start it is unused, for a test that plays a member itself. */
  get world(): World {
    return this.#world;
  }

  /** All that this host has sent so far. */
  get traffic(): Traffic {
    return { ...this.machine.sent };
  }

  /**
   * Resolves when the agent has started, or has been killed before it could.
   * It does not move time: hand the promise to `fleet.run`.
   */
  async start(options: StartOptions = {}): Promise<void> {
    if (options.newCertificate && !this.#running) this.#certified = await this.#setup.recertify();
    if (this.#running) throw new UsageError(`${this.path} is already running`);
    const attributes = parseAttributes(options.attributes ?? this.#attributes);
    this.#attributes = options.attributes ?? this.#attributes;
    this.#join = options.join ?? this.#join;
    if (options.newAddress) this.#setup.network.readdress(this.machine);
    if (options.freshDisk) {
      this.#disk = new SimDisk(this.#setup.random);
      this.#logDisk = new SimLogDisk(this.#disk);
    }
    if (!this.machine.powered) this.#poweredOnAtMs = this.#nowMs;

    const world = this.#spawn();
    this.#world = world;
    const addressOf = (target: JoinTarget): string => (typeof target === 'string' ? target : target.address);
    const [join, peers] = [this.#join.map(addressOf), this.#setup.peers.map(addressOf)];
    const { builtinQueries, openedRecords, transport } = this.#setup;
    const agent = new AgentCore(
      world,
      { credentials: this.credentials, join, peers, attributes, builtinQueries, openedRecords, ...transport },
      async () => {
        if (this.#world === world) this.#exit();
      },
    );
    this.#agent = agent;
    this.#running = true;
    const killed = new Promise<void>((resolve) => {
      this.#onKilled = resolve;
    });
    await Promise.race([agent.start({ timeout: options.timeout, signal: options.signal }), killed]);
  }

  /** Has the running agent load another certificate, which later ones start with. */
  renew(certified: Certified): void {
    (this.agent as AgentCore).renew(certified.credentials, () => {
      if (this.machine.program) this.machine.program.chain = certified.credentials.signer.member.chain;
    });
    this.#certified = certified;
  }

  /** As `kill -9`: its connections are reset, and new ones are refused. */
  kill(): void {
    this.#exit();
    this.#onKilled?.();
  }

  /** Silence: nobody is told anything, and appends that were not yet on disk may be lost. */
  powerOff(): void {
    this.kill();
    this.machine.cutPower();
    this.#disk.losePower();
  }

  /** As SIGSTOP, and SIGCONT `durationMs` later. */
  pause(durationMs: number): void {
    this.machine.program?.process.pause(durationMs);
  }

  stepWallClock(byMs: number): void {
    this.#wallOriginMs += byMs;
  }

  get #nowMs(): number {
    return this.#setup.network.scheduler.nowMs;
  }

  #exit(): void {
    this.#running = false;
    this.machine.endProgram();
  }

  #spawn(): World {
    const { network, random, drift } = this.#setup;
    return spawnWorld({
      name: this.path,
      network,
      machine: this.machine,
      addresses: this.#setup.advertise(this.machine.address),
      chain: this.credentials.signer.member.chain,
      storage: this.#disk,
      logDisk: this.#setup.hasFolder ? this.#logDisk : undefined,
      groups: this.#setup.groups,
      random,
      drift,
      log: (level, message) => {
        if (this.logs.push({ atMs: this.#nowMs, level, message }) > MAX_LOG_LINES) this.logs.shift();
      },
      wallMs: () => Math.floor(this.#wallOriginMs + this.#nowMs * (1 + drift)),
      hostFacts: () => {
        const host_uptime = this.facts.host_uptime + Math.floor((this.#nowMs - this.#poweredOnAtMs) / 1000);
        return { ...this.facts, host_uptime };
      },
    });
  }
}
