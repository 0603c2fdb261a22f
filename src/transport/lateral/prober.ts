import * as v from 'valibot';
import { Alarm } from '../../base/alarm.js';
import { LIMITS } from '../../base/limits.js';
import { detach, sleep } from '../../base/time.js';
import { defineMethod, type Method } from '../../wire/frames.js';
import * as shapes from '../../wire/shapes.js';
import type { Received } from '../link.js';
import type { LateralContext } from './context.js';
import { encodeProbe } from './datagram.js';
import { type Neighbour, UNICAST } from './neighbour.js';
import type { Neighbours } from './neighbours.js';
import type { SealedPort } from './sealed-port.js';

/** A way is shut after this many probes in a row have not arrived. With 25% loss, one check in a thousand errs. */
const MISSES = 5;
const HEAD_START_MS = 20;
const RETRY_MS = 80;
const DOUBT_PAUSE_MS = 500;
/** A shut way is tried again after a second, and then ever more seldom. */
const SHUT_RETRY_MS = 1000;
const ROUTINE_MS = 30_000;
const TIMEOUT_MS = 5000;

const WAYS = shapes.list(shapes.address, 1 + LIMITS.multicastGroups);

interface Question {
  readonly round: number;
  readonly ways: readonly string[];
}

/** Asks by which of the ways a round of probes has arrived. */
const PROBED: Method<Question, readonly string[]> = defineMethod({
  name: 'probed',
  lane: 'control',
  request: v.object({ round: shapes.natural, ways: WAYS }),
  reply: WAYS,
});

/** All maps are by way. */
interface Standing {
  /** Infinite while a round is open. */
  dueAtMs: number;
  probedAtMs: number;
  /** Probes in a row that have not arrived: this agent's there, and the neighbour's here. */
  readonly missedThere: Map<string, number>;
  readonly missedHere: Map<string, number>;
  readonly latestRoundHere: Map<string, number>;
}

/** Finds out by trying which neighbours this agent's datagrams reach, and which groups it hears itself. */
export class Prober {
  readonly #context: LateralContext;
  readonly #neighbours: Neighbours;
  readonly #port: SealedPort;
  readonly #standings = new WeakMap<Neighbour, Standing>();
  readonly #alarm: Alarm;
  #round = 0;
  #heard: readonly string[] = [];

  constructor(context: LateralContext, neighbours: Neighbours, port: SealedPort) {
    this.#context = context;
    this.#neighbours = neighbours;
    this.#port = port;
    this.#alarm = new Alarm(context.world.clock, () => this.#probeDue());
    context.links.serve(PROBED, (call) => this.#serve(call));
  }

  /** For a neighbour that is new, or has had to ask for what it was sent. */
  doubt(neighbour: Neighbour): void {
    const standing = this.#standingOf(neighbour);
    if (standing.dueAtMs === Number.POSITIVE_INFINITY) return;
    this.#schedule(standing, Math.min(standing.dueAtMs, standing.probedAtMs + DOUBT_PAUSE_MS));
  }

  arrived(from: Neighbour, way: string, round: number): void {
    this.#standingOf(from).latestRoundHere.set(way, round);
  }

  /** A group counts as heard while the probes of some other host arrive through it. */
  reviewGroups(): void {
    const { port, zone } = this.#context;
    const missed = this.#neighbours.all.map((neighbour) => this.#standingOf(neighbour).missedHere);
    const heard = port.groups.filter((group) => missed.some((counts) => (counts.get(group) ?? MISSES) < MISSES));
    if (heard.join() === this.#heard.join()) return;
    this.#heard = heard;
    zone.announceGroups(heard);
  }

  #probeDue(): void {
    const { world, port } = this.#context;
    const nowMs = world.clock.now();
    const due: Neighbour[] = [];
    for (const neighbour of this.#neighbours.all) {
      const standing = this.#standingOf(neighbour);
      if (standing.dueAtMs > nowMs + HEAD_START_MS) this.#schedule(standing, standing.dueAtMs);
      else if (neighbour.key === this.#port.key) due.push(neighbour);
    }
    const round = ++this.#round;
    const probe = encodeProbe(round);
    for (const way of [UNICAST, ...port.groups]) {
      const listening = due.filter((neighbour) => this.#waysTo(neighbour).includes(way));
      this.#port.send(probe, way, listening);
    }
    for (const neighbour of due) detach(world.log, this.#ask(neighbour, { round, ways: this.#waysTo(neighbour) }));
  }

  #waysTo({ groups }: Neighbour): string[] {
    return [UNICAST, ...this.#context.port.groups.filter((group) => groups.includes(group))];
  }

  async #ask(neighbour: Neighbour, question: Question): Promise<void> {
    const { world, links } = this.#context;
    const standing = this.#standingOf(neighbour);
    [standing.dueAtMs, standing.probedAtMs] = [Number.POSITIVE_INFINITY, world.clock.now()];
    await sleep(world.clock, HEAD_START_MS);
    const arrived = (await links.to(neighbour.peer).call(PROBED, () => question, { timeoutMs: TIMEOUT_MS }))?.body;
    const nowMs = world.clock.now();
    // Routine rounds fall at one moment for all neighbours, so that one multicast serves.
    let dueAtMs = (Math.floor((nowMs + DOUBT_PAUSE_MS) / ROUTINE_MS) + 1) * ROUTINE_MS;
    for (const way of this.#waysTo(neighbour)) {
      const missed = arrived?.includes(way) ? 0 : (standing.missedThere.get(way) ?? 0) + 1;
      standing.missedThere.set(way, missed);
      if (missed === 0) neighbour.ways.add(way);
      else dueAtMs = Math.min(dueAtMs, nowMs + (missed < MISSES ? RETRY_MS : SHUT_RETRY_MS * 2 ** (missed - MISSES)));
      if (missed >= MISSES) neighbour.ways.delete(way);
    }
    this.#schedule(standing, dueAtMs);
  }

  #serve({ body: { round, ways }, link }: Received<Question>): string[] | undefined {
    const neighbour = this.#neighbours.on(link);
    if (!neighbour) return undefined;
    const { latestRoundHere, missedHere } = this.#standingOf(neighbour);
    const arrived = ways.filter((way) => latestRoundHere.get(way) === round);
    for (const group of this.#context.port.groups.filter((named) => ways.includes(named))) {
      missedHere.set(group, arrived.includes(group) ? 0 : (missedHere.get(group) ?? MISSES) + 1);
    }
    this.reviewGroups();
    return arrived;
  }

  #schedule(standing: Standing, atMs: number): void {
    standing.dueAtMs = atMs;
    if (atMs < Number.POSITIVE_INFINITY) this.#alarm.ringIn(Math.max(0, atMs - this.#context.world.clock.now()));
  }

  #standingOf(neighbour: Neighbour): Standing {
    let standing = this.#standings.get(neighbour);
    if (!standing) {
      const never = Number.NEGATIVE_INFINITY;
      standing = {
        dueAtMs: never,
        probedAtMs: never,
        missedThere: new Map(),
        missedHere: new Map(),
        latestRoundHere: new Map(),
      };
      this.#standings.set(neighbour, standing);
    }
    return standing;
  }
}
