import { ROOT } from '../../base/path.js';
import type { SourceWatch } from '../../cast/logs.js';
import type { Audience } from '../../cast/selector.js';
import type { StreamPacket } from '../../transport/stream/stream-packet.js';
import type { LogContext } from '../context.js';
import { Epochs } from './epochs.js';
import { sitesIn } from './estimates.js';
import { ACK, VOLUNTEER } from './protocol.js';
import { Watch, type WatchOwner } from './watch.js';

/** For all of an agent's streams, which share its links. Steady loss is congestion, and multicasts would add to it. */
const MULTICAST_EVERY_MS = 1000;
const MAX_BURST = 4;

/** Hears the ackers of this agent's streams, and bounds the multicasts that they cause. */
export class Watches implements WatchOwner {
  readonly #context: LogContext;
  /** Of open streams only, which are bounded. */
  readonly #byStream = new Map<string, Epochs>();
  /** When the multicasts so far will have been paid for. */
  #paidAtMs = Number.NEGATIVE_INFINITY;

  constructor(context: LogContext) {
    const { links, world } = context.directory.context;
    this.#context = context;
    links.serve(
      VOLUNTEER,
      ({ body: { stream, epoch }, link: { peerPath } }) =>
        peerPath !== undefined && (this.#byStream.get(stream)?.volunteer(peerPath, epoch) ?? false),
    );
    links.serve(ACK, ({ body: { stream, epoch, spans }, link: { peerPath = '' } }) => {
      this.#byStream.get(stream)?.panelOf(epoch)?.acknowledge(peerPath, spans, world.clock.now());
      return null;
    });
  }

  open(audience: Audience): SourceWatch {
    const { directory, routing } = this.#context;
    const { world, self } = directory.context;
    const countSites = (): number => sitesIn(routing.toAsk(ROOT, audience)?.hops.map(({ row }) => row) ?? []);
    return new Watch(world.clock, new Epochs(world.clock, self, countSites), this);
  }

  enter(stream: string, epochs: Epochs): void {
    this.#byStream.set(stream, epochs);
  }

  leave(stream: string): void {
    this.#byStream.delete(stream);
  }

  multicast(packet: StreamPacket): void {
    const { directory, station, tallies } = this.#context;
    const nowMs = directory.context.world.clock.now();
    const paidAtMs = Math.max(this.#paidAtMs, nowMs) + MULTICAST_EVERY_MS;
    if (paidAtMs - nowMs > MAX_BURST * MULTICAST_EVERY_MS) return;
    this.#paidAtMs = paidAtMs;
    station.spread(packet, ROOT);
    tallies.multicasts++;
  }
}
