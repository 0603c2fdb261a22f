import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type { TestContext } from 'vitest';

const MAX_HOSTS = 254;

export const CAN_MAKE_NAMESPACES = process.platform === 'linux' && process.getuid?.() === 0;

function run(program: string, args: string[]): string {
  return execFileSync(program, args, { encoding: 'utf8', stdio: 'pipe', timeout: 10_000 });
}

class Namespace {
  constructor(readonly name: string) {}

  /** What to put before a command so that it runs in here. The command keeps the process id. */
  get prefix(): string[] {
    return ['ip', 'netns', 'exec', this.name];
  }

  /** Runs a command, such as `nft`, to its end. */
  run(...command: string[]): string {
    return run('ip', ['netns', 'exec', this.name, ...command]);
  }

  /** Silently drops what arrives and matches, as in `ip saddr 10.77.0.1`. */
  drop(match: string): void {
    this.run('nft', `table inet firewall { chain input { type filter hook input priority 0; ${match} drop; }; }`);
  }

  dropNothing(): void {
    this.run('nft', 'delete table inet firewall');
  }

  ip(words: string): string {
    return run('ip', ['-netns', this.name, ...words.split(' ')]);
  }
}

/** A switch's end of a cable. It shapes what the switch sends, so senders feel it only as they would a distant link. */
export class Port {
  constructor(
    readonly owner: Namespace,
    readonly device: string,
  ) {}

  /** As a router would, it queues `queueMs` of traffic and drops the rest. */
  limit(bytesPerSecond: number, queueMs = 100): void {
    this.#tc(`qdisc replace dev ${this.device} root tbf rate ${bytesPerSecond}bps burst 4kb latency ${queueMs}ms`);
  }

  unlimit(): void {
    this.#tc(`qdisc delete dev ${this.device} root`);
  }

  #tc(words: string): void {
    this.owner.run('tc', ...words.split(' '));
  }
}

export interface NetworkHost {
  readonly namespace: Namespace;
  readonly ip: string;
  /** The port through which all reaches this host. */
  readonly port: Port;
}

/** One Ethernet segment of hosts and switches, each in a namespace of its own, with no way out to the machine's network. */
export class TestNetwork {
  readonly #id = `selectcast-${randomBytes(4).toString('hex')}`;
  /** Removes the namespaces when its input ends, which it also does if this process is killed. */
  readonly #sweeper = spawn('sh', ['-c', 'for name in $(cat); do ip netns delete "$name"; done'], {
    stdio: ['pipe', 'ignore', 'inherit'],
    detached: true,
  });
  #namespaces = 0;
  #ports = 0;
  #hosts = 0;

  /** Only a lack of root skips the test. For root, anything else that is missing fails it. */
  static forThisTest({ skip, onTestFinished }: TestContext): TestNetwork {
    skip(!CAN_MAKE_NAMESPACES, 'network namespaces need root on Linux');
    const network = new TestNetwork();
    onTestFinished(() => network.dispose());
    return network;
  }

  /** It floods multicast, having no querier to learn the groups from. */
  addSwitch(): Namespace {
    const namespace = this.#addNamespace();
    namespace.ip('link add switch up type bridge mcast_snooping 0');
    return namespace;
  }

  /** The host's interface is `eth0`. */
  addHost(at: Namespace, address?: string): NetworkHost {
    if (this.#hosts === MAX_HOSTS) throw new Error(`a test network has at most ${MAX_HOSTS} hosts`);
    const number = ++this.#hosts;
    const [namespace, ip] = [this.#addNamespace(), address ?? `10.77.0.${number}`];
    const port = this.#plug(at, namespace, 'eth0');
    namespace.ip(`address add ${ip}/24 dev eth0`);
    // One frame to a packet, as on a wire: offloading would hand a limited port 64 KiB at a time.
    namespace.ip('link set eth0 gso_max_segs 1 up');
    namespace.ip('link set lo up');
    namespace.ip('route add 224.0.0.0/4 dev eth0');
    return { namespace, ip, port };
  }

  /** Joins two switches, and gives the port of each. */
  addTrunk(a: Namespace, b: Namespace): [Port, Port] {
    const far = new Port(b, `port${this.#ports++}`);
    const near = this.#plug(a, b, far.device);
    b.ip(`link set ${far.device} master switch up`);
    return [near, far];
  }

  async dispose(): Promise<void> {
    this.#sweeper.stdin.end();
    await once(this.#sweeper, 'exit');
    if (run('ip', ['netns', 'list']).includes(this.#id)) throw new Error(`namespaces of ${this.#id} are left`);
  }

  #addNamespace(): Namespace {
    const name = `${this.#id}-${this.#namespaces++}`;
    this.#sweeper.stdin.write(`${name}\n`);
    run('ip', ['netns', 'add', name]);
    return new Namespace(name);
  }

  #plug(at: Namespace, other: Namespace, otherDevice: string): Port {
    const port = new Port(at, `port${this.#ports++}`);
    at.ip(`link add ${port.device} master switch up type veth peer name ${otherDevice} netns ${other.name}`);
    return port;
  }
}
