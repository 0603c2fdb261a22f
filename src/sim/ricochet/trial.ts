import { parseLateral } from '../../agent/lateral-options.js';
import { encodeProbe } from '../../transport/lateral/datagram.js';
import type { Arrival } from '../datagrams.js';
import type { SimHost } from '../fleet.js';
import type { Machine } from '../machine.js';
import { seededRandom } from '../random.js';
import { BurstyLoss } from './loss.js';
import { DELAY_MS, type Publication, RicochetZone, SPACING_MS, type ZoneShape } from './zone.js';

export interface Trial extends ZoneShape {
  readonly loss: number;
  /** Packets in each burst of loss: 1 unless given. */
  readonly burst?: number;
  /** For how long the messages that count are published. */
  readonly durationMs: number;
}

/** Times run from when a message would have arrived. Shares and times are null if no loss stands behind them. */
export interface Outcome {
  /** Copies of the messages that count, one for each subscriber but the publisher. */
  readonly copies: number;
  readonly lost: number;
  readonly lateral_share: number | null;
  readonly lateral_mean_ms: number | null;
  readonly lateral_worst_ms: number | null;
  /** Of all losses, by whatever way they came back. */
  readonly worst_ms: number | null;
  /** Whether every message of the run reached every subscriber, once, with no notice of a gap. */
  readonly all_once: boolean;
  /** For each data packet received. */
  readonly repairs: number;
  readonly xors: number;
}

/** The bins are in their steady state by then. */
const WARM_UP_MS = 300;
/** Traffic goes on for this long after the last message that counts. */
const TAIL_MS = 500;
const DRAIN_LIMIT_MS = 30_000;
const DRAIN_STEP_MS = 250;
const PROBE_BYTES = encodeProbe(0).length;

interface Tracked extends Publication {
  readonly awaited: Set<SimHost>;
  /** When each dropped copy would have arrived. */
  readonly droppedAtMs: Map<SimHost, number>;
}

interface Recovery {
  readonly publishedAtMs: number;
  readonly atMs: number;
  readonly tookMs: number;
}

/** Loses datagrams, and follows each message from outside the agents: no figure but the overhead is their own. */
class Observer {
  readonly messages: Tracked[] = [];
  readonly recoveries: Recovery[] = [];
  awaited = 0;
  faults = 0;
  readonly #zone: RicochetZone;
  readonly #receivers = new Map<Machine, { readonly host: SimHost; readonly loss: BurstyLoss }>();
  readonly #latest = new Map<Machine, Tracked>();

  constructor(zone: RicochetZone, { loss, burst = 1 }: Trial) {
    const { hosts, network, seed } = zone.fleet;
    const random = seededRandom(seed, 'datagram loss');
    this.#zone = zone;
    for (const host of hosts) this.#receivers.set(host.machine, { host, loss: new BurstyLoss(loss, burst, random) });
    network.dropDatagrams((arrival) => this.#drops(arrival));
    zone.onPublished = (publication) => this.#published(publication);
    zone.onDelivered = (number, to) => this.#delivered(number, to);
    zone.onGap = () => this.faults++;
  }

  #published(publication: Publication): void {
    const tracked = { ...publication, awaited: new Set(publication.members), droppedAtMs: new Map() };
    this.messages.push(tracked);
    this.#latest.set(publication.from.machine, tracked);
    this.awaited += publication.members.size;
  }

  /** Datagrams are sealed. But a multicast that is no probe is its sender's latest message, and that says whom it is for. */
  #drops({ from, to, group, bytes }: Arrival): boolean {
    const receiver = this.#receivers.get(to);
    if (!receiver || from === to) return false;
    const { host, loss } = receiver;
    if (group === undefined) return loss.losesNext();
    if (bytes.length > PROBE_BYTES) return loss.losesStray();
    const { now } = this.#zone.fleet;
    const message = this.#latest.get(from);
    if (!message || now - message.atMs > SPACING_MS) throw new Error('a multicast cannot be matched with its message');
    if (!message.members.has(host) || !loss.losesNext()) return false;
    message.droppedAtMs.set(host, now);
    return true;
  }

  #delivered(number: number, to: SimHost): void {
    const message = this.messages[number];
    if (!message?.awaited.delete(to)) return void this.faults++;
    this.awaited--;
    const { now } = this.#zone.fleet;
    // A copy that went by unicast cannot be told from a repair, so its loss shows only in that it is late.
    const isLate = now - message.atMs > SPACING_MS;
    const dueAtMs = message.droppedAtMs.get(to) ?? (isLate ? message.atMs + DELAY_MS : undefined);
    if (dueAtMs !== undefined) this.recoveries.push({ publishedAtMs: message.atMs, atMs: now, tookMs: now - dueAtMs });
  }
}

export async function runTrial(seed: number, trial: Trial): Promise<Outcome> {
  const zone = await RicochetZone.start(seed, trial);
  const { fleet } = zone;
  const observer = new Observer(zone, trial);
  zone.play();
  await fleet.advance(WARM_UP_MS);
  const [fromMs, before] = [fleet.now, await workOf(zone)];
  await fleet.advance(trial.durationMs);
  const [untilMs, after] = [fleet.now, await workOf(zone)];
  await fleet.advance(TAIL_MS);
  zone.stop();
  const stoppedAtMs = fleet.now;
  do await fleet.advance(DRAIN_STEP_MS);
  while (observer.awaited > 0 && fleet.now - stoppedAtMs < DRAIN_LIMIT_MS);

  const counts = (atMs: number) => atMs >= fromMs && atMs < untilMs;
  const messages = observer.messages.filter(({ atMs }) => counts(atMs));
  const recoveries = observer.recoveries.filter(({ publishedAtMs }) => counts(publishedAtMs));
  const lost = recoveries.length + sum(messages.map(({ awaited }) => awaited.size));
  // Before any NAK can have been sent, and before the silence that makes hosts fire their unfinished repairs.
  const firstNakMs = parseLateral(trial.lateral).nakDelayMs - 1;
  const lateral = recoveries.filter(({ atMs, tookMs }) => tookMs < firstNakMs && atMs <= stoppedAtMs);
  const pieces = after.pieces - before.pieces;
  return {
    copies: sum(messages.map(({ members }) => members.size - 1)),
    lost,
    lateral_share: lost > 0 ? lateral.length / lost : null,
    lateral_mean_ms: lateral.length > 0 ? sum(lateral.map(({ tookMs }) => tookMs)) / lateral.length : null,
    lateral_worst_ms: worstOf(lateral),
    worst_ms: worstOf(recoveries),
    all_once: observer.awaited === 0 && observer.faults === 0,
    repairs: (after.repairs - before.repairs) / pieces,
    xors: (after.xors - before.xors) / pieces,
  };
}

async function workOf(zone: RicochetZone): Promise<Record<'pieces' | 'repairs' | 'xors', number>> {
  return {
    pieces: await zone.total(({ received }) => received.pieces),
    repairs: await zone.total(({ sent }) => sent.repairs),
    xors: await zone.total(({ xors }) => xors),
  };
}

function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

function worstOf(recoveries: readonly Recovery[]): number | null {
  return recoveries.length > 0 ? recoveries.reduce((worst, { tookMs }) => Math.max(worst, tookMs), 0) : null;
}
