import { MINUTE_MS } from '../base/time.js';
import type { Connection, ConnectionEvents } from '../base/world.js';
import { conform } from '../wire/codec.js';
import type { Method } from '../wire/frames.js';
import type { ChannelContext, Closure, Remote } from './channel.js';
import { Link, type LinkOwner } from './link.js';
import type { Handler, Service } from './serving.js';
import { Strain } from './strain.js';
import { TrackRecord } from './track-record.js';

const MAX_LINKS = 16_384;
const IDLE_MS = 10 * MINUTE_MS;
const RELEASE_MS = 5000;
const RENEWAL_MS = 2000;

/** Reasons for closing a link that say nothing against its peer. */
export const IDLE = 'idle';
export const SUPERSEDED = 'another link has taken its place';

/** An agent that can be dialled. */
export interface Peer {
  readonly path: string;
  readonly address: string;
}

/** A peer, or just an address: a join address comes with no path. */
export type Target = Pick<Peer, 'address'> & Partial<Peer>;

export type Way = 'any' | 'direct' | 'relayed';

/** What finds the way to a peer. It is told what becomes of each link that has opened. */
export interface Underlay {
  /** Whether routes are in use, so that even an idle link may be somebody's only way. */
  readonly isRouting: boolean;
  connect(peer: Peer, way: Way, events: ConnectionEvents): Connection;
  opened(link: Link): void;
  quiet(link: Link): void;
  closed(link: Link): void;
}

/** For a link that has opened. */
export function peerOf({ remote }: Link): Peer {
  return { path: remote?.member.path ?? '', address: remote?.address ?? '' };
}

/** All of an agent's links. Whichever side dialled, both use a link. */
export class Links {
  /** Told when a link that was open ends without a goodbye, or because the peer has stopped. */
  onLost: (peer: Peer) => void = () => {};
  /** Set before `start`. */
  underlay!: Underlay;
  readonly traffic = { sent: 0, received: 0 };
  readonly strain: Strain;
  /** Why a member has turned this agent away, if no link has opened since. */
  rejection: string | undefined;
  readonly #owner: LinkOwner;
  readonly #services = new Map<string, Service>();
  /** With the keys that each has been filed under. */
  readonly #all = new Map<Link, string[]>();
  /** Those that `dial` has under way. */
  readonly #extra = new Map<string, Link>();
  readonly #byKey = new Map<string, Link>();
  readonly #record: TrackRecord;
  #stopped = false;

  constructor(context: ChannelContext) {
    this.#record = new TrackRecord(context.world.clock);
    this.strain = new Strain(context.world.clock);
    this.#owner = {
      strain: this.strain,
      ...context,
      traffic: this.traffic,
      serviceFor: (method) => this.#services.get(method),
      opened: (link, remote) => this.#opened(link, remote),
      quiet: (link) => (link.remote ? this.underlay.quiet(link) : this.#giveWay(link)),
      closed: (link, closure) => this.#closed(link, closure),
    };
  }

  start(): void {
    this.#owner.world.network.listen((connection) => this.accept(connection));
    this.#sweep();
  }

  accept(connection: Connection): ConnectionEvents {
    const link = new Link(this.#owner);
    link.channel.accept(connection);
    this.#register(link);
    return link.channel;
  }

  serve<Request, Reply>(method: Method<Request, Reply>, handler: Handler<Request, Reply>): void {
    this.#services.set(method.name, {
      hasBulkyReply: method.hasBulkyReply ?? false,
      handle: ({ body, link, lateMs }) => handler({ body: conform(body, method.request), link, lateMs }),
    });
  }

  /** The link to `peer`, which is dialled if there is none. Without a path, any member at the address will do. */
  to(peer: Target): Link {
    const link = this.#byKey.get(keyOf(peer)) ?? this.#dial(peer, 'any', (made) => this.#index(keyOf(peer), made));
    link.lastUsedMs = this.#owner.world.clock.now();
    return link;
  }

  /** A further link, which `to` does not give until it has opened and is preferred. */
  dial(peer: Peer, way: Way): Link {
    const key = `${way} ${keyOf(peer)}`;
    return this.#extra.get(key) ?? this.#dial(peer, way, (made) => this.#extra.set(key, made));
  }

  /** Makes an open link the one that `to` gives. */
  prefer(link: Link): void {
    if (!link.closure && !this.isPreferred(link)) this.#index(keyOf(peerOf(link)), link);
  }

  /** Prefers an open link if there is no other. Returns whether it has. */
  adopt(link: Link): boolean {
    if (!this.isOpenTo(peerOf(link))) this.prefer(link);
    return this.isPreferred(link);
  }

  isPreferred(link: Link): boolean {
    return this.#byKey.get(keyOf(peerOf(link))) === link;
  }

  isOpenTo(peer: Target): boolean {
    return this.#byKey.get(keyOf(peer))?.remote !== undefined;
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

  openTo(path: string): Link[] {
    return this.open().filter((link) => link.peerPath === path);
  }

  /** The link that `to` would give, unless that is a tunnel or would have to be dialled. */
  directTo(peer: Target): Link | undefined {
    const link = this.#byKey.get(keyOf(peer));
    return link?.via ? undefined : link;
  }

  /** Closes a link that was dialled for one errand, unless it has found another use. */
  release(link: Link): void {
    const isUnused = !link.isBusy && this.#owner.world.clock.now() - link.lastUsedMs > RELEASE_MS;
    if (isUnused && link.isDialled && !this.underlay.isRouting) link.channel.end('ended', IDLE);
  }

  /** Closes the links whose peer's certificate has expired, or has been revoked. */
  closeDishonoured(): void {
    for (const link of this.open()) {
      const objection = link.remote && link.objectionTo(link.remote.member);
      if (objection) link.channel.end('rejected', objection);
    }
  }

  /** Peers know each link by the certificate that it was opened with. So each is closed at a quiet moment, and dialled again. */
  renewAll(): void {
    const { clock, random } = this.#owner.world;
    const closeWhenQuiet = (link: Link): void => {
      clock.after(RENEWAL_MS * random(), () => (link.isBusy ? closeWhenQuiet(link) : link.channel.end('ended', IDLE)));
    };
    for (const link of this.#all.keys()) closeWhenQuiet(link);
  }

  get isStopped(): boolean {
    return this.#stopped;
  }

  stop(): void {
    this.#stopped = true;
    for (const link of [...this.#all.keys()]) link.channel.end('ended', 'the agent has stopped');
  }

  #dial({ path, address }: Target, way: Way, file: (link: Link) => void): Link {
    const link = new Link(this.#owner, path, address);
    if (!this.#register(link)) return link;
    file(link);
    link.channel.dial((events) =>
      path !== undefined
        ? this.underlay.connect({ path, address }, way, events)
        : this.#owner.world.network.dial(address, events),
    );
    return link;
  }

  #register(link: Link): boolean {
    if (this.#stopped || this.#all.size >= MAX_LINKS) {
      link.channel.close({ cause: 'broken', detail: this.#stopped ? 'the agent has stopped' : 'too many links' });
      return false;
    }
    this.#all.set(link, []);
    return true;
  }

  #index(key: string, link: Link): void {
    this.#byKey.set(key, link);
    const keys = this.#all.get(link);
    if (keys && !keys.includes(key)) this.#all.set(link, keys.concat(key));
  }

  #opened(link: Link, remote: Remote): void {
    this.rejection = undefined;
    this.#settle(link);
    const key = keyOf(peerOf(link));
    const known = this.#byKey.get(key);
    // A link to an earlier run of the peer, or one that is getting nowhere, gives way.
    const isBetter = !known || known.quiet || (known.remote && known.remote.instance !== remote.instance);
    if (isBetter && known !== link) this.#index(key, link);
    this.underlay.opened(link);
  }

  /** A dial that gets nowhere leaves its place to a link that is open already: the peer may be the only one that can dial. */
  #giveWay(dial: Link): void {
    for (const key of this.#keysOf(dial)) {
      const spare = this.open().find((link) => !link.quiet && keyOf(peerOf(link)) === key);
      if (spare) this.#index(key, spare);
    }
  }

  /** Those for which `to` gives the link. */
  #keysOf(link: Link): string[] {
    return this.#all.get(link)?.filter((key) => this.#byKey.get(key) === link) ?? [];
  }

  #settle(link: Link): void {
    for (const [key, extra] of this.#extra) if (extra === link) this.#extra.delete(key);
  }

  #closed(link: Link, closure: Closure): void {
    if (!link.remote) this.#giveWay(link);
    const keys = this.#keysOf(link);
    const isBlameless = closure.detail === IDLE || closure.detail === SUPERSEDED;
    if (closure.cause === 'rejected' && closure.isTheirs) this.rejection = closure.detail;
    this.#all.delete(link);
    this.#settle(link);
    for (const key of keys) {
      this.#byKey.delete(key);
      if (!isBlameless) this.#record.failed(key);
    }
    if (!link.remote || this.#stopped) return;
    this.underlay.closed(link);
    if (!isBlameless) this.onLost(peerOf(link));
  }

  #sweep(): void {
    const { clock } = this.#owner.world;
    this.closeDishonoured();
    // Only the side that dialled closes an idle link.
    for (const link of this.#all.keys()) {
      if (link.isDialled && clock.now() - link.lastUsedMs > IDLE_MS) link.channel.end('ended', IDLE);
    }
    clock.after(MINUTE_MS, () => this.#sweep());
  }
}

function keyOf(peer: Target): string {
  return `${peer.path ?? ''}@${peer.address}`;
}
