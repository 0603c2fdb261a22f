import { BoundedMap } from '../base/bounded-map.js';
import { messageOf } from '../base/errors.js';
import type { Cancel } from '../base/world.js';
import type { Member } from '../identity/member.js';
import { conform } from '../wire/codec.js';
import { CHAIN, type Frame, FrameKind, type Method } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';
import { Channel, type ChannelContext, type Closure, type Outgoing, type Remote } from './channel.js';
import type { Parcel } from './data-lane.js';
import type { Standing } from './fair-queue.js';
import { AMONG_CALLS, MAX_OPEN_CALLS, type Service, Serving } from './serving.js';
import { type Quiet, SilenceWatch } from './silence.js';
import type { Packet } from './stage.js';
import type { Strain } from './strain.js';
import { TransitMeter } from './transit.js';

/** The receiver remembers twice as many certificates as the sender counts on, for frames still on their way. */
const MAX_INTRODUCED = 8192;
/** A frame this late may instead come from a clock that has stood still. */
const DOUBTFUL_LATE_MS = 500;
const CLOCK_CHECK_MS = 10_000;

/** A request or a reply, with where it came from. */
export interface Received<T> {
  readonly body: T;
  readonly link: Link;
  /** How long it was held up on the way. */
  readonly lateMs: number;
}

export interface LinkOwner extends ChannelContext {
  readonly strain: Strain;
  serviceFor(method: string): Service | undefined;
  opened(link: Link, remote: Remote): void;
  quiet(link: Link): void;
  closed(link: Link, closure: Closure): void;
}

export interface CallOptions {
  /** Without it, the call ends with its answer or with the link. */
  readonly timeoutMs?: number;
  /** About how large a request on the data lane is. */
  readonly bytes?: number;
  readonly standing?: Standing | undefined;
  readonly onQuiet?: ((level: Quiet) => void) | undefined;
}

export interface PostOptions extends CallOptions {
  /** What users' stages see of it. */
  readonly packet?: Packet;
  isWanted?(): boolean;
}

/** `taken`: the peer has read it. `shed`: a stage has dropped it, and another link would fare no better. */
export type Posted = 'taken' | 'shed';

interface OpenCall {
  readonly openedAtMs: number;
  readonly onQuiet: CallOptions['onQuiet'];
  answer(body: unknown, lateMs: number): void;
  fail(): void;
}

/** Calls to and from one other agent. A call that is not answered gives undefined; it never throws. */
export class Link {
  readonly channel: Channel;
  /** Where this agent has dialled it, which need not be an address that the peer advertises. */
  readonly dialledAddress: string | undefined;
  /** A field that has ever been undefined takes a new heap object for each fraction that is stored in it. */
  lastUsedMs = Number.NaN;
  readonly #owner: LinkOwner;
  readonly #dialledPath: string | undefined;
  readonly #calls = new Map<number, OpenCall>();
  readonly #serving: Serving;
  readonly #silence: SilenceWatch;
  readonly #transit = new TransitMeter();
  readonly #introduced = new BoundedMap<string, true>(MAX_INTRODUCED);
  readonly #met = new BoundedMap<string, Member>(2 * MAX_INTRODUCED);
  #listeners: Set<(heard: boolean) => void> | undefined;
  #lastCallId = 0;
  #isCheckingClock = false;
  /** These are bounded by the queue, and do not count as open calls. */
  #posts = 0;

  constructor(owner: LinkOwner, dialledPath?: string, dialledAddress?: string) {
    const { signer } = owner.credentials;
    this.#dialledPath = dialledPath;
    this.dialledAddress = dialledAddress;
    this.#owner = owner;
    this.lastUsedMs = owner.world.clock.now();
    this.#serving = new Serving(owner, this);
    this.#silence = new SilenceWatch(owner.world.clock, {
      isWaiting: () => this.#calls.size > 0 || !this.remote,
      isStrained: () => owner.strain.isHigh,
      detourMs: () => (this.via && Number.isFinite(this.channel.roundTripMs) ? this.channel.roundTripMs : 0),
      ping: () => this.channel.sendControl({ kind: FrameKind.ping }),
      quiet: (level) => {
        if (level === 'doubtful') owner.quiet(this);
        for (const call of [...this.#calls.values()]) call.onQuiet?.(level);
      },
      late: () => this.peerPath && owner.strain.answeredLate(this.peerPath),
      dead: () => this.channel.close({ cause: 'broken', detail: 'no answer' }),
    });
    this.channel = new Channel(owner, {
      opened: (remote) => {
        // The handshake has shown it, unless it has been renewed meanwhile.
        if (signer === owner.credentials.signer) this.#introduced.set(signer.member.id, true);
        owner.opened(this, remote);
      },
      frame: (frame) => this.#receive(frame),
      heard: () => {
        this.#silence.heard();
        if (this.remote && this.#listeners) for (const listener of this.#listeners) listener(true);
      },
      closed: (closure) => {
        this.#silence.stop();
        owner.closed(this, closure);
        for (const call of [...this.#calls.values()]) call.fail();
        for (const listener of this.#listeners ?? []) listener(false);
      },
    });
    this.#silence.expect();
  }

  get remote(): Remote | undefined {
    return this.channel.remote;
  }

  /** Known before the handshake when the link was dialled to a host, and not just to an address. */
  get peerPath(): string | undefined {
    return this.#dialledPath ?? this.remote?.member.path;
  }

  /** The agents that relay it. Undefined for a direct link. */
  get via(): readonly string[] | undefined {
    return this.channel.via;
  }

  get isDialled(): boolean {
    return !this.channel.isInbound;
  }

  /** Whether a call is open, in either direction. */
  get isBusy(): boolean {
    return this.#calls.size + this.#serving.openCalls > 0;
  }

  get closure(): Closure | undefined {
    return this.channel.closure;
  }

  /** How much longer a live source may wait for what is queued here. */
  get patienceMs(): number {
    return this.channel.lane.patience.leftMs;
  }

  get quiet(): Quiet | undefined {
    return this.#silence.level;
  }

  /** `request` is built when it is sent, which on the data lane can be much later. */
  call<Request, Reply>(
    method: Method<Request, Reply>,
    request: () => Request,
    options: CallOptions,
  ): Promise<Received<Reply> | undefined> {
    if (this.#calls.size >= MAX_OPEN_CALLS + this.#posts) return Promise.resolve(undefined);
    return this.#open(
      options,
      (id, finish) => {
        const frame = () => ({ kind: FrameKind.call, id, method: method.name, body: request() });
        if (method.lane === 'control') this.channel.sendControl(frame());
        else
          this.#enqueue(
            id,
            frame,
            options,
            () => {},
            () => finish(undefined),
          );
      },
      (body, lateMs) => ({ body: conform(body, method.reply), link: this, lateMs }),
    );
  }

  /** A call on the data lane that wants no reply. */
  async post<Request>(
    method: Method<Request, null>,
    request: () => Request,
    options: PostOptions,
  ): Promise<Posted | undefined> {
    const frame = () => ({ kind: FrameKind.call, id: 0, method: method.name, body: request() });
    this.#posts++;
    const posted = await this.#open<Posted>(options, (id, finish) =>
      this.#enqueue(
        id,
        frame,
        options,
        () => finish('taken'),
        (why) => finish(why === 'shed' ? why : undefined),
      ),
    );
    this.#posts--;
    return posted;
  }

  /** A call on the control lane that wants no reply. */
  tell<Request>(method: Method<Request, null>, body: Request): void {
    this.channel.sendControl({ kind: FrameKind.call, id: 0, method: method.name, body });
  }

  /** Asks for a sign of life. */
  ping(timeoutMs: number): Promise<boolean> {
    const isHeard = this.isHeardWithin(timeoutMs);
    if (this.closure) return isHeard;
    this.#silence.expect();
    this.channel.sendControl({ kind: FrameKind.ping });
    return isHeard;
  }

  /** Whether the peer shows any sign of life in time. */
  isHeardWithin(timeoutMs: number): Promise<boolean> {
    if (this.closure) return Promise.resolve(false);
    return new Promise((resolve) => {
      const finish = (heard: boolean): void => {
        cancel();
        this.#listeners?.delete(finish);
        resolve(heard);
      };
      const cancel = this.#owner.world.clock.after(timeoutMs, () => finish(false));
      this.#listeners ??= new Set();
      this.#listeners.add(finish);
    });
  }

  /** Sends a signer's certificate once, and returns the id by which frames can refer to it. */
  introduce(member: Member): string {
    if (!this.#introduced.has(member.id)) {
      this.#introduced.set(member.id, true);
      this.channel.sendPreface({ kind: FrameKind.member, body: member.chain });
    }
    return member.id;
  }

  /** Takes a certificate that the peer has sent. Undefined if the authority has not issued it. */
  meet(chain: readonly Uint8Array[]): Member | undefined {
    try {
      const member = this.#owner.credentials.trust.admitSigner(chain);
      this.#met.set(member.id, member);
      return member;
    } catch (error) {
      this.#owner.refusals.note('signatures', `a certificate from ${this.remote?.member.path}: ${messageOf(error)}`);
      return undefined;
    }
  }

  /** The member that the peer has introduced under `id`, or the peer itself. If there is none, it is to introduce it again. */
  member(id: string): Member | undefined {
    const member = this.remote?.member.id === id ? this.remote.member : this.#met.get(id);
    if (!member) this.channel.sendControl({ kind: FrameKind.stranger, body: id });
    return member;
  }

  /** Why this agent does not go by the member's certificate now, if so. */
  objectionTo(member: Member): string | undefined {
    const { credentials, world } = this.#owner;
    return credentials.trust.objectionTo(member, world.clock.wallMs());
  }

  #open<T>(
    { timeoutMs, onQuiet }: CallOptions,
    send: (id: number, finish: (result: T | undefined) => void) => void,
    read?: (body: unknown, lateMs: number) => T,
  ): Promise<T | undefined> {
    // With no time left, trying one router after another would only multiply the copies.
    if (this.closure || (timeoutMs !== undefined && timeoutMs <= 1)) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      const id = ++this.#lastCallId;
      let cancelTimeout: Cancel | undefined;
      const finish = (result?: T): void => {
        this.#calls.delete(id);
        cancelTimeout?.();
        resolve(result);
      };
      const { clock } = this.#owner.world;
      const answer: OpenCall['answer'] = (body, lateMs) => finish(read?.(body, lateMs));
      this.#calls.set(id, { openedAtMs: clock.now(), onQuiet, answer, fail: finish });
      if (timeoutMs !== undefined) cancelTimeout = clock.after(timeoutMs, () => finish());
      this.#silence.expect();
      send(id, finish);
      if (this.quiet && this.#calls.has(id)) onQuiet?.(this.quiet);
    });
  }

  #enqueue(id: number, frame: () => Outgoing, options: PostOptions, taken: () => void, drop: Parcel['drop']): void {
    const { bytes = 0, standing = AMONG_CALLS, packet, isWanted } = options;
    const encode = () => this.channel.encodeParcel(frame(), bytes);
    this.channel.sendData({
      bytes,
      standing,
      packet,
      isWanted: () => this.#calls.has(id) && (isWanted?.() ?? true),
      encode,
      taken,
      drop,
    });
  }

  #receive(frame: Frame): void {
    this.lastUsedMs = this.#owner.world.clock.now();
    const { kind, id, sentAtMs, body } = frame;
    const isAnswer = kind === FrameKind.reply || kind === FrameKind.decline || kind === FrameKind.ack;
    const call = isAnswer ? this.#calls.get(id) : undefined;
    if (call) this.#transit.noteAnswer(sentAtMs, call.openedAtMs);
    const lateMs = this.#transit.lateMs(sentAtMs, this.lastUsedMs);
    if (lateMs > DOUBTFUL_LATE_MS && !isAnswer) this.#checkClock();
    if (kind === FrameKind.call) this.#serving.serve(frame, lateMs);
    else if (kind === FrameKind.member) this.meet(conform(body, CHAIN));
    else if (kind === FrameKind.stranger) this.#introduced.delete(conform(body, shapes.memberId));
    else if (call && kind === FrameKind.reply) {
      this.channel.noteRoundTrip(this.lastUsedMs - call.openedAtMs);
      call.answer(body, lateMs);
    } else call?.fail();
  }

  /** Any answer would do, but on some links only the peer makes calls. */
  #checkClock(): void {
    if (this.#isCheckingClock) return;
    this.#isCheckingClock = true;
    void this.#open({ timeoutMs: CLOCK_CHECK_MS }, (id) => this.channel.sendControl({ kind: FrameKind.ping, id })).then(
      () => {
        this.#isCheckingClock = false;
      },
    );
  }
}
