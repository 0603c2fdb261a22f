import { messageOf } from '../base/errors.js';
import { throttledLog } from '../base/throttled-log.js';
import { reportBug } from '../base/time.js';
import type { Cancel, Connection, ConnectionEvents, World } from '../base/world.js';
import type { Credentials, Member } from '../identity/member.js';
import { chunksOf, FrameReader } from '../wire/chunks.js';
import { BULK_BYTES, conform, MalformedError } from '../wire/codec.js';
import {
  BYE,
  decodeFrame,
  encodeFrame,
  encodeFrameInParts,
  type Frame,
  FrameKind,
  HELLO,
  PROTOCOL,
} from '../wire/frames.js';
import { ACK_SOON_BYTES } from './credit-window.js';
import { DataLane, type Parcel } from './data-lane.js';
import { FairQueue, type Queued } from './fair-queue.js';
import { UserStages } from './pipeline.js';
import type { RefusalCounter } from './refusals.js';
import type { Interceptor, Packet } from './stage.js';

const MAX_BACKLOG_BYTES = 32 * 1024 * 1024;
const ACK_DELAY_MS = 100;
/** With this much unacknowledged, not even the end of the turn is waited for. */
const ACK_NOW_BYTES = 128 * 1024;
const MAX_PREFACE_PARTS = 64;
const DEFAULT_QUEUE_BYTES = 80 * 1024 * 1024;

/** The agent at the other end: its certificate, and what it said of itself. */
export interface Remote {
  readonly member: Member;
  readonly address: string;
  readonly instance: number;
  /** The version that the two have agreed on. */
  readonly protocol: number;
}

/** `refused`: nothing listens there. `rejected`: one side would not have the other. `ended`: closed on purpose. */
export interface Closure {
  readonly cause: 'refused' | 'broken' | 'rejected' | 'ended';
  readonly detail: string;
  /** The other side has said so. */
  readonly isTheirs?: true;
}

export interface ChannelContext {
  readonly world: World;
  readonly credentials: Credentials;
  readonly instance: number;
  readonly refusals: RefusalCounter;
  readonly interceptors?: readonly Interceptor[];
  /** For each direction of each link. */
  readonly queueBytes?: number;
  /** Bytes before TLS. A tunnel's are counted by the link that carries it. */
  readonly traffic?: { sent: number; received: number };
}

export interface ChannelEvents {
  opened(remote: Remote): void;
  /** Any frame after the greeting. Throwing a MalformedError closes the channel. */
  frame(frame: Frame): void;
  /** Some bytes have arrived, and their frames have been handled. */
  heard(): void;
  closed(closure: Closure): void;
}

export type Outgoing = Pick<Frame, 'kind'> & Partial<Pick<Frame, 'id' | 'method' | 'body'>>;

/** Frames to and from one authenticated member, on two lanes. Frames sent before the handshake wait for it. */
export class Channel implements ConnectionEvents {
  remote: Remote | undefined;
  closure: Closure | undefined;
  /** The least time that a call has taken. */
  roundTripMs = Number.POSITIVE_INFINITY;
  readonly #context: ChannelContext;
  readonly #events: ChannelEvents;
  readonly #reader = new FrameReader();
  #lane: DataLane | undefined;
  #hasPipelines = false;
  #userStages: UserStages | undefined;
  /** Only in front of users' inbound stages: nothing else holds up what has arrived. */
  #inboundQueue: FairQueue | undefined;
  #connection: Connection | undefined;
  #inbound = false;
  #member: Member | undefined;
  #early: Uint8Array[] = [];
  #earlyBytes = 0;
  #preface: Uint8Array[] | undefined;
  #ackedBytes = 0;
  #cancelAck: Cancel | undefined;
  #isAckDue = false;

  constructor(context: ChannelContext, events: ChannelEvents) {
    this.#context = context;
    this.#events = events;
  }

  /** Made when it is first needed: most links carry only gossip. */
  get lane(): DataLane {
    if (this.#lane) return this.#lane;
    const { world, queueBytes = DEFAULT_QUEUE_BYTES } = this.#context;
    this.#lane = new DataLane(world, queueBytes, (parts) => this.#transmit(parts));
    this.#lane.noteRoundTrip(this.roundTripMs);
    if (this.closure) this.#lane.close();
    else if (this.#hasPipelines) this.#lane.open(this.#userStages);
    return this.#lane;
  }

  get queuedBytes(): number {
    return this.#lane?.queuedBytes ?? 0;
  }

  get via(): readonly string[] | undefined {
    return this.#connection?.via;
  }

  get isInbound(): boolean {
    return this.#inbound;
  }

  dial(connect: (events: ConnectionEvents) => Connection): void {
    this.#connection = connect(this);
  }

  accept(connection: Connection): void {
    this.#connection = connection;
    this.#inbound = true;
  }

  sendControl(outgoing: Outgoing): void {
    if (this.closure) return;
    const frame = this.encode(outgoing);
    if (this.remote) {
      this.#ackedBytes = this.#reader.dataBytes;
      this.#write(frame);
      if (outgoing.kind === FrameKind.ping) this.#connection?.knock?.();
    } else {
      // A copy, or it would keep all of the encoder's buffer alive.
      this.#early.push(new Uint8Array(frame));
      this.#earlyBytes += frame.length;
    }
    if (this.#earlyBytes + (this.#connection?.backlogBytes ?? 0) > MAX_BACKLOG_BYTES) {
      this.close({ cause: 'broken', detail: 'it has stopped reading' });
    }
  }

  /** A control frame that only matters to the next frame, and so shares its write. */
  sendPreface(outgoing: Outgoing): void {
    const preface = this.#preface ?? [];
    if (!this.remote || this.closure || preface.length >= MAX_PREFACE_PARTS) this.sendControl(outgoing);
    else this.#preface = preface.concat(chunksOf('control', this.encode(outgoing)));
  }

  sendData(parcel: Parcel): void {
    if (!this.closure) this.lane.add(parcel);
  }

  noteRoundTrip(tookMs: number): void {
    if (tookMs < this.roundTripMs) this.roundTripMs = tookMs;
    this.#lane?.noteRoundTrip(tookMs);
  }

  /** Takes a packet through the inbound pipeline, at the end of which is `admit`. */
  inbound(packet: Packet, queued: Queued, admit: () => void): void {
    const stages = this.#userStages;
    // A datagram can come while its sender's link has yet to open, and so has no stages.
    if (!this.#hasPipelines && this.#context.interceptors?.length) queued.drop('shed');
    else if (!stages || !this.#inboundQueue) admit();
    else void this.#inboundQueue.stage(queued, () => stages.run('inbound', packet, admit, () => queued.drop('shed')));
  }

  encode(outgoing: Outgoing): Uint8Array {
    return encodeFrame(this.#stamp(outgoing));
  }

  /** For the data lane. `bytes` is about how large the frame is. */
  encodeParcel(outgoing: Outgoing, bytes: number): Uint8Array[] {
    return bytes < BULK_BYTES ? [this.encode(outgoing)] : encodeFrameInParts(this.#stamp(outgoing));
  }

  /** Closes, and tells the other side why. */
  end(cause: 'ended' | 'rejected', reason: string): void {
    if (this.#member || cause === 'rejected') this.#write(this.encode({ kind: FrameKind.bye, body: reason }));
    this.close({ cause, detail: reason });
  }

  refuseMalformed(error: MalformedError): void {
    if (this.closure) return;
    this.#context.refusals.note('frames', `a frame from ${this.#member?.path}: ${error.message}`);
    this.end('rejected', `malformed frame: ${error.message.slice(0, 200)}`);
  }

  close(closure: Closure): void {
    if (this.closure) return;
    this.closure = closure;
    this.#early = [];
    this.#cancelAck?.();
    this.#lane?.close();
    this.#inboundQueue?.clear();
    this.#userStages?.close();
    this.#connection?.close();
    this.#events.closed(closure);
  }

  opened(chain: readonly Uint8Array[]): void {
    const { world, credentials, instance } = this.#context;
    try {
      const member = credentials.trust.admit(chain);
      const objection = credentials.trust.objectionTo(member, world.clock.wallMs());
      if (objection) throw new Error(objection);
      this.#member = member;
    } catch (error) {
      this.#refuseStranger(messageOf(error), 'warn');
      this.end('rejected', messageOf(error).slice(0, 500));
      return;
    }
    const body = { protocol: PROTOCOL.newest, oldest: PROTOCOL.oldest, address: world.network.address, instance };
    this.#write(this.encode({ kind: FrameKind.hello, body }));
  }

  data(bytes: Uint8Array): void {
    const { traffic } = this.#context;
    if (traffic && !this.via) traffic.received += bytes.length;
    try {
      for (const frame of this.#reader.read(bytes)) {
        if (this.closure) return;
        this.#receive(decodeFrame(frame));
      }
    } catch (error) {
      if (error instanceof MalformedError) this.refuseMalformed(error);
      else reportBug(this.#context.world.log, error);
      this.close({ cause: 'broken', detail: messageOf(error) });
    }
    if (this.closure) return;
    this.#acknowledge();
    this.#events.heard();
  }

  stirred(): void {
    if (this.remote && !this.closure) this.#events.heard();
  }

  closed(cause: 'refused' | 'broken', detail: string): void {
    if (this.#inbound && !this.#member) this.#refuseStranger(detail, 'info');
    this.close({ cause, detail });
  }

  #stamp({ kind, id = 0, method = '', body = null }: Outgoing): Frame {
    return { kind, sentAtMs: this.#context.world.clock.now(), acked: this.#reader.dataBytes, id, method, body };
  }

  #receive(frame: Frame): void {
    if (frame.kind === FrameKind.bye) {
      this.close({ cause: this.remote ? 'ended' : 'rejected', detail: conform(frame.body, BYE), isTheirs: true });
      return;
    }
    if (!this.remote) this.#greet(frame);
    if (this.closure) return;
    this.#lane?.acknowledge(frame.acked);
    if (frame.kind === FrameKind.ping) this.sendControl({ kind: FrameKind.ack, id: frame.id });
    this.#events.frame(frame);
  }

  #greet(frame: Frame): void {
    if (frame.kind !== FrameKind.hello || !this.#member) throw new MalformedError('a link starts with a greeting');
    const { protocol: newest, oldest, address, instance } = conform(frame.body, HELLO);
    const protocol = Math.min(newest, PROTOCOL.newest);
    if (protocol < Math.max(oldest, PROTOCOL.oldest)) {
      const own = this.#context.credentials.signer.member.path;
      const reason = `${this.#member.path} speaks versions ${oldest} to ${newest} of the protocol, and ${own} ${PROTOCOL.oldest} to ${PROTOCOL.newest}: upgrade the older`;
      this.#refuseStranger(reason, 'warn');
      this.end('rejected', reason);
      return;
    }
    this.remote = { member: this.#member, address, instance, protocol };
    this.#events.opened(this.remote);
    for (const early of this.#early.splice(0)) this.#write(early);
    this.#earlyBytes = 0;
    if (!this.closure) this.#openPipelines(this.#member.path);
  }

  #openPipelines(peer: string): void {
    const { world, interceptors = [], queueBytes = DEFAULT_QUEUE_BYTES } = this.#context;
    const { clock, log } = world;
    if (interceptors.length > 0) {
      const timers = {
        now: () => clock.now(),
        after: (delayMs: number, task: () => void) => clock.after(delayMs, task),
      };
      this.#userStages = new UserStages(interceptors, { peer, clock: timers }, throttledLog(clock, log));
    }
    if (this.#userStages?.hasInbound) this.#inboundQueue = new FairQueue(clock, log, queueBytes);
    this.#inboundQueue?.start();
    this.#hasPipelines = true;
    this.#lane?.open(this.#userStages);
  }

  #acknowledge(): void {
    const owed = (): number => this.#reader.dataBytes - this.#ackedBytes;
    if (owed() >= ACK_NOW_BYTES) this.sendControl({ kind: FrameKind.ack });
    if (owed() >= ACK_SOON_BYTES && !this.#isAckDue) {
      this.#isAckDue = true;
      this.#context.world.clock.after(0, () => {
        this.#isAckDue = false;
        if (owed() > 0) this.sendControl({ kind: FrameKind.ack });
      });
    }
    if (owed() === 0) return;
    this.#cancelAck ??= this.#context.world.clock.after(ACK_DELAY_MS, () => {
      this.#cancelAck = undefined;
      if (owed() > 0) this.sendControl({ kind: FrameKind.ack });
    });
  }

  #write(frame: Uint8Array): void {
    if (!this.closure) this.#transmit(chunksOf('control', frame));
  }

  #transmit(given: readonly Uint8Array[]): void {
    const { traffic } = this.#context;
    const parts = this.#preface?.concat(given) ?? given;
    this.#preface = undefined;
    if (traffic && !this.via) for (const part of parts) traffic.sent += part.length;
    this.#connection?.write(parts);
  }

  #refuseStranger(why: string, level: 'info' | 'warn'): void {
    const direction = this.#inbound ? 'from' : 'to';
    this.#context.refusals.note(
      'connections',
      `a connection ${direction} ${this.#connection?.remoteAddress}: ${why}`,
      level,
    );
  }
}
