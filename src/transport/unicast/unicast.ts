import { BusyError, ClosedError, UnreachableError } from '../../base/errors.js';
import { type Deadline, within } from '../../base/time.js';
import { ownCopy } from '../../wire/codec.js';
import { firstAnswer } from '../failover.js';
import type { Standing } from '../fair-queue.js';
import type { Link } from '../link.js';
import { type Peer, peerOf } from '../links.js';
import type { RefusalCounter } from '../refusals.js';
import { type Conduit, pipe, type Side } from './pipe.js';
import { checkVerdict, Ports } from './ports.js';
import { DATAGRAM, FAREWELL, OPEN, type Position, SEGMENT, SYNC, type Verdict } from './protocol.js';
import { Session, type SessionContext } from './session.js';

const MAX_CONNECTIONS = 512;
const UNKNOWN: Position = { received: 0, read: 0, reset: 'unknown' };
const AMONG_DATAGRAMS: Standing = { flow: 'unicast datagrams', rank: 0, mayShed: true, maxWaitMs: 5000 };

export interface UnicastContext extends SessionContext {
  readonly self: string;
  readonly refusals: RefusalCounter;
}

/** Datagrams and connections between programs, by host and port (Terracast §2.2, 2.3). */
export class Unicast {
  readonly ports: Ports;
  readonly #context: UnicastContext;
  readonly #sessions = new Map<string, Session>();
  /** Calls of `connect` that await their answer. */
  readonly #opening = new Map<string, Promise<unknown>>();
  /** One side of each connection that is open. */
  readonly #open = new Set<Side>();
  #stopped: Error | undefined;

  constructor(context: UnicastContext) {
    const { links, self } = context;
    this.#context = context;
    this.ports = new Ports(self);
    links.serve(OPEN, ({ body, link }) => this.#ifAllowed(link, () => this.#accept(link, body.id, body.port)));
    links.serve(DATAGRAM, ({ body, link }) =>
      this.#ifAllowed(link, () => this.ports.offerDatagram(body.port, peerOf(link).path, ownCopy(body.bytes))),
    );
    links.serve(SEGMENT, ({ body, link }) => void this.#sessionOn(link, body.id)?.receive(body));
    links.serve(FAREWELL, ({ body, link }) => void this.#sessionOn(link, body.id)?.exchange(body));
    links.serve(SYNC, ({ body, link }) => {
      const answer = (): Position => this.#sessionOn(link, body.id)?.exchange(body) ?? UNKNOWN;
      // It can overtake the answer to `connect`.
      return this.#opening.get(keyOf(peerOf(link), body.id))?.then(answer, answer) ?? answer();
    });
  }

  async connect(peer: Peer, port: string, deadline: Deadline): Promise<Conduit> {
    if (this.#isFull) throw new BusyError(`${this.#context.self} has ${MAX_CONNECTIONS} connections already`);
    if (peer.path === this.#context.self) return this.#connectHere(port);
    const id = Math.floor(this.#context.world.random() * 2 ** 48);
    const opening = this.#call(peer, id, port, deadline);
    this.#opening.set(keyOf(peer, id), opening);
    return opening.finally(() => this.#opening.delete(keyOf(peer, id)));
  }

  /** It is sent once, so it is never delivered twice. */
  async sendDatagram(peer: Peer, port: string, bytes: Uint8Array, deadline: Deadline): Promise<void> {
    const { links, self } = this.#context;
    const options = { bytes: bytes.length, standing: AMONG_DATAGRAMS, timeoutMs: deadline.remainingMs };
    const verdict =
      peer.path === self
        ? this.ports.offerDatagram(port, self, bytes)
        : (await links.to(peer).call(DATAGRAM, () => ({ port, bytes }), options))?.body;
    if (!verdict) throw new UnreachableError(`${peer.path} has not confirmed the datagram, which may be lost`);
    checkVerdict(verdict, peer.path, port, 'datagrams');
  }

  stop(): void {
    if (this.#stopped) return;
    this.#stopped = new ClosedError(`the connection is lost: the agent ${this.#context.self} has stopped`);
    this.ports.clear();
    for (const side of this.#open) side.close(this.#stopped);
    for (const session of this.#sessions.values()) session.sayFarewell();
  }

  get #isFull(): boolean {
    return Math.max(this.#open.size, this.#sessions.size) + this.#opening.size >= MAX_CONNECTIONS;
  }

  async #call(peer: Peer, id: number, port: string, deadline: Deadline): Promise<Conduit> {
    const { links, world } = this.#context;
    const answered = firstAnswer(links, [peer], (link) =>
      link.call(OPEN, () => ({ id, port }), { timeoutMs: deadline.remainingMs }),
    );
    const reply = await within(world.clock, deadline.remainingMs, answered);
    if (this.#stopped) throw this.#stopped;
    if (!reply) throw new UnreachableError(`${peer.path} does not answer, directly or through any relay`);
    checkVerdict(reply.body, peer.path, port, 'connections');
    const [near, far] = pipe();
    this.#track(near);
    this.#addSession(reply.link, id, far).start(reply.link);
    return near;
  }

  #connectHere(port: string): Conduit {
    const { self, world } = this.#context;
    const [caller, callee] = pipe((task) => world.clock.after(0, task));
    checkVerdict(this.#offer(port, self, callee), self, port, 'connections');
    return caller;
  }

  #accept(link: Link, id: number, port: string): Verdict {
    if (this.#sessionOn(link, id)) return 'taken';
    if (this.#isFull || this.#sessions.has(keyOf(peerOf(link), id))) return 'busy';
    const [near, far] = pipe();
    const verdict = this.#offer(port, peerOf(link).path, near);
    if (verdict === 'taken') this.#addSession(link, id, far).start();
    return verdict;
  }

  #offer(port: string, from: string, side: Side): Verdict {
    this.#track(side);
    const verdict = this.ports.offerConnection(port, from, side);
    if (verdict !== 'taken') this.#open.delete(side);
    return verdict;
  }

  #track(side: Side): void {
    this.#open.add(side);
    side.onClosed = () => this.#open.delete(side);
  }

  #addSession(link: Link, id: number, far: Side): Session {
    const key = keyOf(peerOf(link), id);
    const session = new Session(this.#context, id, link, far);
    this.#sessions.set(key, session);
    session.onOver = () => this.#sessions.delete(key);
    return session;
  }

  #sessionOn(link: Link, id: number): Session | undefined {
    const session = this.#sessions.get(keyOf(peerOf(link), id));
    return session?.isWith(link) ? session : undefined;
  }

  #ifAllowed(link: Link, admit: () => Verdict): Verdict {
    if (link.remote?.member.rights.has('send')) return admit();
    this.#context.refusals.note('rights', `unicast from ${link.peerPath}, which lacks the send right`);
    return 'forbidden';
  }
}

function keyOf({ path }: Peer, id: number): string {
  return `${path} ${id}`;
}
