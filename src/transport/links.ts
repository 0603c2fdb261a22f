import { MINUTE_MS } from '../base/time.js';
import { conform } from '../wire/codec.js';
import type { Method } from '../wire/frames.js';
import type { ChannelContext, Closure, Remote } from './channel.js';
import { type Handler, Link, type LinkOwner, type Service } from './link.js';
import { TrackRecord } from './track-record.js';

const MAX_LINKS = 16_384;
const IDLE = 'idle';
const IDLE_MS = 10 * MINUTE_MS;

/** An agent that can be dialled. */
export interface Peer {
  readonly path: string;
  readonly address: string;
}

/** A peer, or just an address: a join address comes with no path. */
export type Target = Pick<Peer, 'address'> & Partial<Peer>;

interface Registration {
  /** Only the side that dialled closes an idle link. */
  readonly dialled: boolean;
  readonly keys: string[];
}

/** All of an agent's links. Whichever side dialled, both use a link. */
export class Links {
  /** Told when a link that was open ends without a goodbye, or because the peer has stopped. */
  onLost: (peer: Peer) => void = () => {};
  readonly #owner: LinkOwner;
  readonly #services = new Map<string, Service>();
  readonly #all = new Map<Link, Registration>();
  readonly #byKey = new Map<string, Link>();
  readonly #record: TrackRecord;
  #stopped = false;

  constructor(context: ChannelContext) {
    this.#record = new TrackRecord(context.world.clock);
    this.#owner = {
      ...context,
      serviceFor: (method) => this.#services.get(method),
      opened: (link, remote) => this.#opened(link, remote),
      closed: (link, closure) => this.#closed(link, closure),
    };
  }

  start(): void {
    this.#owner.world.network.listen((connection) => {
      const link = new Link(this.#owner);
      link.channel.accept(connection);
      this.#register(link, false);
      return link.channel;
    });
    this.#sweep();
  }

  serve<Request, Reply>(method: Method<Request, Reply>, handler: Handler<Request, Reply>): void {
    this.#services.set(method.name, {
      hasBulkyReply: method.hasBulkyReply ?? false,
      handle: (call) => handler({ ...call, body: conform(call.body, method.request) }),
    });
  }

  /** The link to `peer`, which is dialled if there is none. Without a path, any member at the address will do. */
  to(peer: Target): Link {
    const key = keyOf(peer);
    let link = this.#byKey.get(key);
    if (!link) {
      link = new Link(this.#owner, peer.path);
      if (this.#register(link, true)) {
        this.#index(key, link);
        link.channel.dial(peer.address);
      }
    }
    link.lastUsedMs = this.#owner.world.clock.now();
    return link;
  }

  /** In the given order, but with those last that are quiet now or have been failing, the worst at the end. */
  byReliability<T extends Target>(peers: readonly T[]): T[] {
    if (peers.length < 2) return [...peers];
    const penaltyOf = (key: string): number =>
      this.#byKey.get(key)?.quiet ? Number.MAX_SAFE_INTEGER : this.#record.penaltyMs(key);
    return peers
      .map((peer) => ({ peer, penalty: penaltyOf(keyOf(peer)) }))
      .sort((a, b) => a.penalty - b.penalty)
      .map(({ peer }) => peer);
  }

  /** Whether the peer is slow to answer, or has no link and has been failing. */
  isShaky(peer: Target): boolean {
    const link = this.#byKey.get(keyOf(peer));
    return link?.quiet !== undefined || (!link?.remote && this.#record.penaltyMs(keyOf(peer)) > 0);
  }

  /** The peer was wanted, and refused or kept quiet. */
  noteFailure(peer: Target): void {
    this.#record.failed(keyOf(peer));
  }

  open(): Link[] {
    return [...this.#all.keys()].filter((link) => link.remote);
  }

  stop(): void {
    this.#stopped = true;
    for (const link of [...this.#all.keys()]) link.channel.end('ended', 'the agent has stopped');
  }

  #register(link: Link, dialled: boolean): boolean {
    if (this.#stopped || this.#all.size >= MAX_LINKS) {
      link.channel.close({ cause: 'broken', detail: this.#stopped ? 'the agent has stopped' : 'too many links' });
      return false;
    }
    this.#all.set(link, { dialled, keys: [] });
    return true;
  }

  #index(key: string, link: Link): void {
    this.#byKey.set(key, link);
    this.#all.get(link)?.keys.push(key);
  }

  #opened(link: Link, remote: Remote): void {
    if (link.peerPath !== remote.member.path) {
      link.channel.end('rejected', `${remote.member.path} has the address that ${link.peerPath} had`);
      return;
    }
    const key = keyOf({ path: remote.member.path, address: remote.address });
    const known = this.#byKey.get(key);
    // A link to an earlier run of the peer, or one that is getting nowhere, gives way.
    const isBetter = !known || known.quiet || (known.remote && known.remote.instance !== remote.instance);
    if (isBetter && known !== link) this.#index(key, link);
  }

  #closed(link: Link, closure: Closure): void {
    const keys = this.#all.get(link)?.keys.filter((key) => this.#byKey.get(key) === link) ?? [];
    this.#all.delete(link);
    for (const key of keys) {
      this.#byKey.delete(key);
      if (closure.detail !== IDLE) this.#record.failed(key);
    }
    if (link.remote && closure.detail !== IDLE && !this.#stopped) {
      this.onLost({ path: link.remote.member.path, address: link.remote.address });
    }
  }

  #sweep(): void {
    const { clock } = this.#owner.world;
    for (const [link, { dialled }] of this.#all) {
      if (!link.isCurrent()) link.channel.end('rejected', 'the certificate has expired');
      else if (dialled && clock.now() - link.lastUsedMs > IDLE_MS) link.channel.end('ended', IDLE);
    }
    clock.after(MINUTE_MS, () => this.#sweep());
  }
}

function keyOf(peer: Target): string {
  return `${peer.path ?? ''}@${peer.address}`;
}
