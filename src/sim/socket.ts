import type { Connection, ConnectionEvents } from '../base/world.js';
import { HeldBytes } from './held-bytes.js';
import type { Program } from './machine.js';
import { type Medium, Pipe, type PipeEnds, type Segment } from './pipe.js';
import type { Route } from './route.js';

/** What the kernels take off a program's hands before it sees a backlog. */
const KERNEL_BUFFER_BYTES = 64 * 1024;
const TLS_RECORD_BYTES = 16 * 1024;
const LINGER_MS = 1000;
/** How often a write is cut at an arbitrary byte, to catch readers that count on its boundaries. */
const CUT_CHANCE = 0.05;

/** One end of a TCP connection with TLS 1.3: the caller is open after two round trips, the callee half a trip later. */
export class SimSocket implements Connection, PipeEnds {
  readonly remoteAddress: string;
  readonly #medium: Medium;
  readonly #route: Route;
  readonly #outgoing: Pipe;
  #isMute = false;
  #peer: SimSocket = this;
  #program: Program | undefined;
  #events: ConnectionEvents | undefined;
  #state: 'connecting' | 'handshaking' | 'open' | 'closed' = 'connecting';

  static dial(medium: Medium, there: Route, back: Route, program: Program, events: ConnectionEvents): SimSocket {
    const caller = new SimSocket(medium, there);
    const callee = new SimSocket(medium, back);
    caller.#peer = callee;
    callee.#peer = caller;
    caller.#events = events;
    if (program.process.alive) {
      caller.#belongTo(program);
      there.countDial();
      caller.#outgoing.send('syn');
    }
    return caller;
  }

  private constructor(medium: Medium, route: Route) {
    this.remoteAddress = route.to.address;
    this.#medium = medium;
    this.#route = route;
    this.#outgoing = new Pipe(medium, route, this.remoteAddress, this);
  }

  get isAnswered(): boolean {
    return this.#state !== 'connecting';
  }

  get backlogBytes(): number {
    return Math.max(0, this.#outgoing.queuedBytes - KERNEL_BUFFER_BYTES);
  }

  write(parts: readonly Uint8Array[]): void {
    if (this.#state === 'closed' || !this.#program) return;
    if (this.#state !== 'open') throw new Error(`the connection to ${this.remoteAddress} was written before it opened`);
    const { random } = this.#medium;
    const bytes = Buffer.concat(parts);
    this.#route.countWrite(bytes.length);
    this.#medium.tap?.(this.#route, bytes);
    const cutting = random() < CUT_CHANCE;
    // One for all pieces. Apart, they would lie in readers long enough to set off the collector (see HeldBytes).
    const jitter = random();
    for (let start = 0; start < bytes.length; ) {
      const most = Math.min(bytes.length - start, TLS_RECORD_BYTES);
      // Cubed, so that short pieces, which split a frame's header, are common.
      const length = cutting ? 1 + Math.floor(random() ** 3 * most) : most;
      this.#outgoing.send(new HeldBytes(bytes, start, start + length), jitter);
      start += length;
    }
  }

  close(): void {
    this.#events = undefined;
    if (this.#state === 'closed' || !this.#program) return;
    this.#release();
    this.#outgoing.send('reset');
    if (this.backlogBytes === 0) return;
    this.#medium.scheduler.after(LINGER_MS, () => {
      if (this.backlogBytes > 0) this.abandon();
    });
  }

  /** Closes at once: only what the kernel has already taken is still sent. */
  abandon(): void {
    this.#release();
    this.#outgoing.truncate(KERNEL_BUFFER_BYTES);
    this.#outgoing.send('reset');
  }

  mute(): void {
    this.#isMute = true;
  }

  arrive(segment: Segment): boolean {
    return this.#peer.#receive(segment);
  }

  timedOut(): void {
    this.#break('broken', 'timed out');
  }

  #receive(segment: Segment): boolean {
    if (this.#isMute || this.#peer.#isMute) return true;
    if (this.#state === 'closed') {
      // This is how a peer learns that the machine it was talking to has rebooted.
      if (segment !== 'reset' && this.#outgoing.idle) this.#outgoing.send('reset');
    } else if (segment === 'syn') {
      this.#answerCall();
    } else if (this.#program?.process.paused) {
      this.#program.process.afterPause(() => this.#peer.#outgoing.deliver());
      return false;
    } else {
      this.#program?.process.call(() => this.#read(segment));
    }
    return true;
  }

  /** The kernel does this, even for a process that is paused. */
  #answerCall(): void {
    const { program } = this.#route.from;
    if (!program?.accept) {
      this.abandon();
      return;
    }
    this.#belongTo(program);
    this.#state = 'handshaking';
    this.#outgoing.send('syn-ack');
  }

  #read(segment: Segment): void {
    switch (segment) {
      case 'syn-ack':
        this.#state = 'handshaking';
        this.#outgoing.send('client-hello');
        break;
      case 'client-hello':
        this.#events = this.#program?.accept?.(this);
        if (this.#state === 'closed') this.#events = undefined;
        else this.#outgoing.send('server-hello');
        break;
      case 'server-hello':
        this.#outgoing.send('finished');
        this.#open();
        break;
      case 'finished':
        this.#open();
        break;
      case 'reset':
        if (this.#state === 'connecting') this.#break('refused', 'connection refused');
        else this.#break('broken', 'closed by the other end');
        break;
      default:
        this.#events?.data((segment as HeldBytes).toBuffer());
    }
  }

  #open(): void {
    this.#state = 'open';
    this.#events?.opened((this.#peer.#program as Program).chain);
  }

  #break(cause: 'refused' | 'broken', detail: string): void {
    if (this.#state === 'closed' || !this.#program) return;
    const { process } = this.#program;
    this.#release();
    const report = () => {
      if (process.paused) process.afterPause(report);
      else process.call(() => this.#events?.closed(cause, detail));
    };
    report();
  }

  #belongTo(program: Program): void {
    this.#program = program;
    program.sockets.add(this);
  }

  #release(): void {
    this.#state = 'closed';
    this.#program?.sockets.delete(this);
  }
}
