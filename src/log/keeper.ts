import * as v from 'valibot';
import { BoundedMap } from '../base/bounded-map.js';
import { messageOf, StorageError } from '../base/errors.js';
import { packBatch, WIRE_BATCH } from '../transport/batch.js';
import { promptAnswer } from '../transport/failover.js';
import type { Received } from '../transport/link.js';
import type { Peer } from '../transport/links.js';
import type { StreamPacket } from '../transport/stream/stream-packet.js';
import { asBuffer } from '../wire/codec.js';
import { defineMethod, type Method } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';
import type { LogContext } from './context.js';
import type { Locator } from './locator.js';
import { bytesOf, openPage, packPage, WIRE_PAGE } from './pages.js';

const TIMEOUT_MS = 30_000;
const MAX_APPOINTMENTS = 4096;

const REQUEST = v.object({ appointment: WIRE_BATCH, packets: WIRE_PAGE });
type Request = v.InferOutput<typeof REQUEST>;

/** A keeper that does not have the packets on disk: it has not answered, or has said why not. */
export interface Failure {
  readonly path: string;
  readonly why: string | null;
}

const KEEP: Method<Request, readonly Failure[]> = defineMethod({
  name: 'keep',
  lane: 'data',
  request: REQUEST,
  reply: shapes.list(v.object({ path: shapes.path, why: v.nullable(shapes.text(500)) }), 2),
});

/**
 * The primary and the replica of a stream (LBRM §2.2.3). The source names them in an appointment, which is a signed
 * heartbeat with an epoch. Only the source numbers packets, so copies never disagree, and any two can be merged.
 */
export class Keeper {
  readonly #context: LogContext;
  readonly #locator: Locator;
  /** Those whose signature has been checked, by that signature. */
  readonly #appointments = new BoundedMap<string, StreamPacket>(MAX_APPOINTMENTS);

  constructor(context: LogContext, locator: Locator) {
    this.#context = context;
    this.#locator = locator;
    context.directory.context.links.serve(KEEP, (call) => this.#serve(call));
  }

  /** Has `peer` keep the packets, and the replica too if `peer` is the primary. No failure means that they are on disk. */
  async hand(peer: Peer, appointment: StreamPacket, packets: readonly StreamPacket[]): Promise<readonly Failure[]> {
    const { links, self, world } = this.#context.directory.context;
    if (peer.path === self.path) return this.#keep(appointment, packets);
    const standing = {
      flow: `log ${appointment.stream}`,
      rank: 0,
      mayShed: false,
      maxWaitMs: Number.POSITIVE_INFINITY,
    };
    const reply = await promptAnswer(links, [peer], (link, onQuiet) => {
      const request = () => ({
        appointment: packBatch(appointment.batch, link),
        packets: packPage(packets, link, world.clock.now()),
      });
      return link.call(KEEP, request, { timeoutMs: TIMEOUT_MS, bytes: bytesOf(packets), standing, onQuiet });
    });
    return reply?.body ?? [{ path: peer.path, why: null }];
  }

  #serve(call: Received<Request>): Promise<readonly Failure[]> | undefined {
    const appointment = this.#openAppointment(call);
    const keepers = appointment?.place.log?.keepers ?? [];
    const at = keepers.findIndex(({ path }) => path === this.#context.directory.context.self.path);
    const sender = at === 0 ? appointment?.batch.origin.path : keepers[0]?.path;
    if (!appointment || at < 0 || call.link.peerPath !== sender) return undefined;
    const packets = openPage(this.#context, call.body.packets, appointment.stream, call);
    return packets && this.#keep(appointment, packets);
  }

  async #keep(appointment: StreamPacket, packets: readonly StreamPacket[]): Promise<Failure[]> {
    const { store, directory } = this.#context;
    const { path } = directory.context.self;
    const { epoch = 0, keepers = [] } = appointment.place.log ?? {};
    if (epoch < (store.holdings.get(appointment.stream)?.keeping?.epoch ?? 0))
      return [{ path, why: 'a later epoch has begun' }];
    const [primary, replica] = keepers;
    const replicated = primary?.path === path && replica ? this.hand(replica, appointment, packets) : [];
    const failures: Failure[] = [];
    try {
      await store.add(packets, { epoch, partners: keepers.filter((keeper) => keeper.path !== path) });
      // A subscriber that comes right after the source has been told must find the log.
      await this.#locator.advertised(appointment.topic);
    } catch (error) {
      if (!(error instanceof StorageError)) throw error;
      failures.push({ path, why: messageOf(error).slice(0, 500) });
    }
    return [...failures, ...(await replicated).filter((failure) => failure.path === replica?.path).slice(0, 1)];
  }

  #openAppointment(call: Received<Request>): StreamPacket | undefined {
    const { appointment: wire } = call.body;
    const key = asBuffer(wire[2]).toString('base64');
    const appointment =
      this.#appointments.get(key) ?? this.#context.station.open({ batch: wire, ageMs: 0, skips: [] }, call);
    if (appointment?.batch.count !== 0 || !appointment.traits.isLogged) return undefined;
    this.#appointments.set(key, appointment);
    return appointment;
  }
}
