import { Alarm } from '../../base/alarm.js';
import { ClosedError, ResetError, UnreachableError } from '../../base/errors.js';
import { detach, SECOND_MS } from '../../base/time.js';
import type { World } from '../../base/world.js';
import type { Link } from '../link.js';
import { type Links, type Peer, peerOf } from '../links.js';
import { Outflow } from './outflow.js';
import type { Conduit, End } from './pipe.js';
import { FAREWELL, type Position, type Reset, type Segment, SYNC } from './protocol.js';

/** While something is under way: how soon a failed call is repeated, and a replaced link is noticed. */
const RETRY_MS = 200;
const HEARTBEAT_MS = 5 * SECOND_MS;
const GIVE_UP_MS = 30 * SECOND_MS;

const REASONS: Record<Reset, string> = {
  closed: 'its program closed it before the end',
  stopped: 'its agent has stopped',
  unknown: 'its agent has given up on it',
};

export interface SessionContext {
  readonly world: World;
  readonly links: Links;
}

/**
 * Stands in for the far end of a connection (Terracast's RUP). A link loses nothing and keeps the order, so there is
 * no retransmission timer: bytes are sent again only on another link, from where the peer says that it stands.
 */
export class Session implements End {
  onOver: () => void = () => {};
  readonly #context: SessionContext;
  readonly #id: number;
  readonly #peer: Peer;
  readonly #instance: number | undefined;
  readonly #near: Conduit;
  readonly #outflow: Outflow;
  readonly #alarm: Alarm;
  #received = 0;
  #read = 0;
  #reset: Reset | null = null;
  /** The last position that the peer has answered. */
  #told: Position = this.#position;
  #syncingOn: Link | undefined;
  #heardAtMs: number;
  #isClosed = false;
  #isOver = false;

  /** `link` is the one that it was opened on. */
  constructor(context: SessionContext, id: number, link: Link, near: Conduit) {
    const { clock } = context.world;
    this.#context = context;
    this.#id = id;
    this.#peer = peerOf(link);
    this.#instance = link.remote?.instance;
    this.#near = near;
    this.#alarm = new Alarm(clock, () => this.#attend());
    this.#outflow = new Outflow(id, () => this.#alarm.ringIn(this.#syncingOn ? RETRY_MS : 1));
    this.#heardAtMs = clock.now();
  }

  /** The caller passes the link on which it was accepted. The other end first has to hear that the caller is ready. */
  start(link?: Link): void {
    if (link) this.#outflow.resume(link);
    this.#near.attach(this);
    this.#alarm.ringIn(0);
  }

  data(bytes: Uint8Array): void {
    this.#outflow.write(bytes);
    this.#alarm.ringIn(RETRY_MS);
  }

  eof(): void {
    this.#outflow.end();
    this.#alarm.ringIn(RETRY_MS);
  }

  read(count: number): void {
    this.#read = count;
    this.#alarm.ringIn(0);
  }

  /** The session lasts until the peer knows too. */
  close(error?: Error): void {
    this.#isClosed = true;
    if (error) this.#reset = error instanceof ClosedError ? 'stopped' : 'closed';
    this.#outflow.halt();
    if (!this.#isOver) this.#alarm.ringIn(0);
  }

  /** Whether the link is to the host, and the run of it, that the connection was opened with. */
  isWith({ remote }: Link): boolean {
    return remote?.member.path === this.#peer.path && remote.instance === this.#instance;
  }

  /** A segment that is not the next is passed over: its sender has gone back, or will. */
  receive({ offset, bytes }: Segment): void {
    const skipped = this.#received - offset;
    const length = bytes?.length ?? 1;
    if (this.#isClosed || skipped < 0 || skipped >= length) return;
    this.#received = offset + length;
    if (bytes) this.#near.data(bytes.subarray(skipped));
    else this.#near.eof();
  }

  /** Takes the peer's position, and gives this end's. */
  exchange({ received, read, reset }: Position): Position {
    this.#heardAtMs = this.#context.world.clock.now();
    // Reading moves the window, so it has to free the bytes too, whatever the peer says of receiving them.
    this.#outflow.acknowledge(Math.max(received, read));
    this.#near.read(read);
    if (reset) this.#end(this.#resetBecause(REASONS[reset]));
    return this.#position;
  }

  /** For an agent that is stopping, once the connection has been closed. */
  sayFarewell(): void {
    for (const link of this.#context.links.openTo(this.#peer.path)) {
      link.tell(FAREWELL, { id: this.#id, ...this.#position });
    }
  }

  get #position(): Position {
    return { received: this.#received, read: this.#read, reset: this.#reset };
  }

  get #hasNews(): boolean {
    return this.#told.read !== this.#read || this.#told.reset !== this.#reset;
  }

  #attend(): void {
    const { world, links } = this.#context;
    const silentMs = world.clock.now() - this.#heardAtMs;
    if (this.#isOver) return;
    if (this.#isClosed && !this.#hasNews) this.#end(undefined);
    else if (silentMs > GIVE_UP_MS) {
      this.#end(new UnreachableError(`the connection is lost: ${this.#peer.path} has not answered for 30 s`));
    } else {
      const link = links.to(this.#peer);
      const isDue = this.#hasNews || link !== this.#outflow.link || silentMs >= HEARTBEAT_MS;
      if (isDue && link !== this.#syncingOn) detach(world.log, this.#sync(link));
      this.#alarm.ringIn(isDue || this.#outflow.isBusy ? RETRY_MS : Math.max(1, HEARTBEAT_MS - silentMs));
    }
  }

  /** One at a time on a link, so acknowledgements merge. The open call is also what shows up a link that is dead. */
  async #sync(link: Link): Promise<void> {
    const position = this.#position;
    this.#syncingOn = link;
    const reply = await link.call(SYNC, () => ({ id: this.#id, ...position }), {});
    if (this.#syncingOn !== link) return;
    this.#syncingOn = undefined;
    if (!reply || this.#isOver) return;
    if (!this.isWith(link)) return this.#end(this.#resetBecause('its agent has restarted'));
    this.#told = position;
    this.exchange(reply.body);
    if (!this.#isClosed && link !== this.#outflow.link) this.#outflow.resume(link);
    if (this.#hasNews || this.#isClosed) this.#attend();
  }

  #resetBecause(reason: string): Error {
    return new ResetError(`the connection was reset by ${this.#peer.path}: ${reason}`);
  }

  /** A connection that has been read to its end both ways has closed already, and is told of no error. */
  #end(error: Error | undefined): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#alarm.cancel();
    this.onOver();
    if (error) this.#near.close(error);
  }
}
