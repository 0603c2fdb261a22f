import { addressesOf } from '../../base/address.js';
import { messageOf } from '../../base/errors.js';
import { detach, sleep } from '../../base/time.js';
import type { Cancel, Connection, ConnectionEvents } from '../../base/world.js';
import type { Peer, Way } from '../links.js';
import type { Circuit, Circuits } from './circuits.js';
import type { RelayContext } from './context.js';
import type { Finder } from './finder.js';

const NEXT_ADDRESS_MS = 250;
/**
 * How long the direct way has to itself. A host that has taken the call is more likely busy than out of reach, and then
 * waking the fleet's routing would be the worst that could be done.
 */
const HEAD_START_MS = { unanswered: 400, answered: 3000, answeredWhileAsleep: 7000 };
const REVIEW_MS = 1000;
/** A refusal is most likely a dead agent, which the failure detector is waiting to hear of. */
const PATIENCE_MS = { refused: 300, other: 1500 };
const RETRY_MS = 300;
/** A relay that dies during a tunnel's handshake may say nothing. By then the routes have left it out. */
const HANDSHAKE_MS = 1500;
const MAX_CIRCUITS = 3;

type Failure = Parameters<ConnectionEvents['closed']>;

export interface RaceParts {
  readonly context: RelayContext;
  readonly finder: Finder;
  readonly circuits: Circuits;
}

/** One connection to a peer, by whichever way first proves to lead to it: one of its addresses, or a tunnel. */
export class Race implements Connection {
  readonly #parts: RaceParts;
  readonly #peer: Peer;
  readonly #events: ConnectionEvents;
  readonly #startedAtMs: number;
  readonly #untried: string[];
  readonly #runners = new Set<Connection>();
  readonly #failures: Failure[] = [];
  readonly #timers: Cancel[] = [];
  #relaying: 'never' | 'not yet' | 'seeking' | 'over';
  #circuitsFound = 0;
  #winner: Connection | undefined;
  #isOver = false;

  constructor(parts: RaceParts, peer: Peer, way: Way, events: ConnectionEvents) {
    const { world, self } = parts.context;
    this.#parts = parts;
    this.#peer = peer;
    this.#events = events;
    this.#startedAtMs = world.clock.now();
    this.#untried = way === 'relayed' ? [] : addressesOf(peer.address);
    this.#relaying = way === 'direct' || peer.path === self ? 'never' : 'not yet';
    // Nothing may be reported before the caller has the connection.
    if (this.#untried.length > 0) this.#dialNext();
    else this.#timers.push(world.clock.after(0, () => this.#review()));
    if (this.#relaying === 'not yet') this.#relayIfStuckAfter(HEAD_START_MS.unanswered);
  }

  get remoteAddress(): string {
    return this.#winner?.remoteAddress ?? this.#peer.address;
  }

  get via(): readonly string[] | undefined {
    return this.#winner?.via;
  }

  get backlogBytes(): number {
    return this.#winner?.backlogBytes ?? 0;
  }

  write(parts: readonly Uint8Array[]): void {
    this.#winner?.write(parts);
  }

  knock(): void {
    this.#winner?.knock?.();
  }

  close(): void {
    this.#finish();
    this.#winner?.close();
  }

  #dialNext(): void {
    const { network, clock } = this.#parts.context.world;
    const address = this.#untried.shift();
    if (address === undefined) return;
    this.#enter((events) => network.dial(address, events));
    if (this.#untried.length > 0) this.#timers.push(clock.after(NEXT_ADDRESS_MS, () => this.#dialNext()));
  }

  #enter(connect: (events: ConnectionEvents) => Connection, onBroken?: () => void): void {
    const fail = (...failure: Failure): void => {
      this.#runners.delete(runner);
      this.#failures.push(failure);
      if (failure[0] === 'broken') onBroken?.();
      this.#review();
    };
    const runner = connect({
      opened: (chain) => {
        const objection = this.#objectionTo(chain);
        if (objection === undefined) return void this.#win(runner, chain);
        runner.close();
        fail('refused', objection);
      },
      data: (bytes) => this.#events.data(bytes),
      stirred: () => this.#events.stirred?.(),
      closed: (...failure) => (runner === this.#winner ? this.#events.closed(...failure) : fail(...failure)),
    });
    this.#runners.add(runner);
  }

  /** Two sites may use the same private addresses, so whoever answers at one need not be the peer. */
  #objectionTo(chain: readonly Uint8Array[]): string | undefined {
    try {
      const { path } = this.#parts.context.credentials.trust.admit(chain);
      return path === this.#peer.path ? undefined : `${path} answers in place of ${this.#peer.path}`;
    } catch (error) {
      return messageOf(error);
    }
  }

  #win(runner: Connection, chain: readonly Uint8Array[]): void {
    this.#winner = runner;
    this.#runners.delete(runner);
    this.#finish();
    this.#parts.finder.scout.reset(this.#peer.path);
    this.#events.opened(chain);
  }

  #review(): void {
    if (this.#isOver) return;
    this.#dialNext();
    if (this.#runners.size > 0) return;
    this.#startRelaying();
    if (this.#relaying === 'seeking') return;
    this.#finish();
    const detail = [...new Set(this.#failures.map(([, why]) => why))].join('; ') || 'there is no way to it';
    this.#events.closed(this.#isRefused ? 'refused' : 'broken', detail);
  }

  get #isRefused(): boolean {
    return this.#failures.length > 0 && this.#failures.every(([cause]) => cause === 'refused');
  }

  /** Asked anew each time: an agent that is late itself learns only afterwards that its call was taken. */
  get #isStuck(): boolean {
    const { world, links } = this.#parts.context;
    if (![...this.#runners].some(({ isAnswered, via }) => isAnswered && !via)) return !this.#isOver;
    const headStartMs = HEAD_START_MS[links.underlay.isRouting ? 'answered' : 'answeredWhileAsleep'];
    return world.clock.now() - this.#startedAtMs > headStartMs * links.strain.stretch;
  }

  #relayIfStuckAfter(delayMs: number): void {
    const review = (): void => (this.#isStuck ? this.#startRelaying() : this.#relayIfStuckAfter(REVIEW_MS));
    this.#timers.push(this.#parts.context.world.clock.after(delayMs, review));
  }

  #startRelaying(): void {
    if (this.#relaying !== 'not yet') return;
    this.#relaying = 'seeking';
    detach(this.#parts.context.world.log, this.#seek());
  }

  /** For as long as a direct dial hangs: the link gives up on it in the end. */
  async #seek(): Promise<void> {
    const { context, finder } = this.#parts;
    const isNeeded = (): boolean => this.#isStuck;
    const patienceMs = PATIENCE_MS[this.#isRefused ? 'refused' : 'other'];
    let circuit = await finder.find(this.#peer, patienceMs, isNeeded);
    while (!circuit && this.#runners.size > 0) {
      await sleep(context.world.clock, RETRY_MS);
      if (this.#runners.size > 0 && isNeeded()) circuit = await finder.find(this.#peer, patienceMs, isNeeded);
    }
    this.#relaying = 'over';
    if (this.#isOver) circuit?.leg.close('not needed');
    else if (circuit) this.#tunnelThrough(circuit);
    else this.#review();
  }

  /** Another route is sought if the tunnel breaks before it has opened, or takes long to. */
  #tunnelThrough(circuit: Circuit): void {
    const { context, circuits } = this.#parts;
    const seekAgain = (): void => {
      if (this.#relaying === 'over' && this.#circuitsFound < MAX_CIRCUITS) this.#relaying = 'not yet';
      this.#startRelaying();
    };
    this.#circuitsFound++;
    this.#timers.push(context.world.clock.after(HANDSHAKE_MS * context.links.strain.stretch, seekAgain));
    // The same route still works, so the peer is only slow, and is spared another handshake.
    const isTaken = [...this.#runners].some(({ via }) => via && via.join() === circuit.via.join());
    if (isTaken) circuit.leg.close('not needed');
    else this.#enter((events) => circuits.secure(circuit, this.#peer.path, events), seekAgain);
  }

  #finish(): void {
    this.#isOver = true;
    for (const cancel of this.#timers) cancel();
    this.#timers.length = 0;
    for (const runner of this.#runners) runner.close();
    this.#runners.clear();
  }
}
