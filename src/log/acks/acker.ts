import { BoundedMap } from '../../base/bounded-map.js';
import { detach } from '../../base/time.js';
import type { World } from '../../base/world.js';
import type { Links, Peer } from '../../transport/links.js';
import type { Selection } from '../../transport/stream/place.js';
import { MAX_SPANS, type Span } from '../../transport/stream/spans.js';
import { isBeat } from '../../transport/stream/stream-packet.js';
import type { Arrival } from '../../transport/stream/topology.js';
import { WorkAllowance } from '../../transport/stream/work-allowance.js';
import { ACK, ACK_EVERY_MS, SELECTION_MS, VOLUNTEER } from './protocol.js';

const MAX_STREAMS = 16_384;
const TIMEOUT_MS = 5000;
/** An answer may have to dial the source. */
const UNITS_PER_ANSWER = 20;

interface Duty {
  readonly stream: string;
  readonly epoch: number;
  readonly source: Peer;
  /** What has come since the last acknowledgement. */
  readonly fresh: Span[];
  isOver: boolean;
  isOwed: boolean;
  ackedAtMs: number;
}

interface Selected {
  readonly epoch: number;
  readonly atMs: number;
  /** The epoch before goes on until the source has heard the answers to this one. */
  readonly duties: Duty[];
}

/** The secondary's side: it answers a selection by chance, and then acknowledges the packets of that epoch. */
export class Acker {
  readonly #world: World;
  readonly #links: Links;
  readonly #allowance: WorkAllowance;
  readonly #streams = new BoundedMap<string, Selected>(MAX_STREAMS);

  constructor({ world, links }: { readonly world: World; readonly links: Links }) {
    this.#world = world;
    this.#links = links;
    this.#allowance = new WorkAllowance(world.clock);
  }

  /** For what reaches this agent as the log server of a zone. */
  observe(arrival: Arrival): void {
    const { stream, place, span } = arrival.packet;
    const { selection, ackEpoch } = place.log ?? {};
    const duty = this.#streams.get(stream)?.duties.find(({ epoch }) => epoch === ackEpoch);
    if (duty && !duty.isOver) {
      duty.isOver = isFilteredUnseen(arrival);
      if (!isBeat(arrival.packet)) append(duty.fresh, span);
      if (duty.isOver || duty.fresh.length > 0) this.#acknowledgeSoon(duty);
    }
    if (selection && isBeat(arrival.packet)) this.#consider(selection, arrival);
  }

  #consider({ epoch, probability, address }: Selection, arrival: Arrival): void {
    const { packet, role, link } = arrival;
    const { stream } = packet;
    const atMs = this.#world.clock.now();
    const last = this.#streams.get(stream);
    if (last && (epoch <= last.epoch || atMs - last.atMs < SELECTION_MS / 2)) return;
    const duties = last?.duties.slice(-1) ?? [];
    this.#streams.set(stream, { epoch, atMs, duties });
    // Heartbeats also come to the zones that `where` leaves out.
    const isReached = role.had.latest.length > 0 && !isFilteredUnseen(arrival);
    if (!isReached || this.#world.random() >= probability) return;
    if (!link || !this.#allowance.spend(link, UNITS_PER_ANSWER)) return;
    const source = { path: packet.batch.origin.path, address };
    const duty = {
      stream,
      epoch,
      source,
      fresh: [],
      isOver: false,
      isOwed: false,
      ackedAtMs: Number.NEGATIVE_INFINITY,
    };
    duties.push(duty);
    detach(this.#world.log, this.#volunteer(duty));
  }

  async #volunteer(duty: Duty): Promise<void> {
    const { stream, epoch, source } = duty;
    const reply = await this.#links.to(source).call(VOLUNTEER, () => ({ stream, epoch }), { timeoutMs: TIMEOUT_MS });
    if (!reply?.body) duty.isOver = true;
  }

  #acknowledgeSoon(duty: Duty): void {
    const { clock } = this.#world;
    const { stream, epoch, source, fresh } = duty;
    if (duty.isOwed) return;
    duty.isOwed = true;
    clock.after(Math.max(0, duty.ackedAtMs + ACK_EVERY_MS - clock.now()), () => {
      [duty.isOwed, duty.ackedAtMs] = [false, clock.now()];
      const spans = duty.isOver ? null : fresh.splice(0);
      void this.#links.to(source).call(ACK, () => ({ stream, epoch, spans }), { timeoutMs: TIMEOUT_MS });
    });
  }
}

function append(spans: Span[], span: Span): void {
  const last = spans.at(-1);
  if (last?.[2] === span[1]) spans[spans.length - 1] = [0, last[1], span[2]];
  else if (spans.length < MAX_SPANS) spans.push(span);
}

/** The source knows what it has left out itself, but would take what a router below it leaves out for a loss. */
function isFilteredUnseen({ packet, role, link }: Arrival): boolean {
  return link?.peerPath !== packet.batch.origin.path && role.skipped.latest.length > 0;
}
