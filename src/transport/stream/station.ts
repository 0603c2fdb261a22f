import { BoundedMap } from '../../base/bounded-map.js';
import { isWithin, ROOT } from '../../base/path.js';
import { detach, MINUTE_MS } from '../../base/time.js';
import type { Cancel } from '../../base/world.js';
import { type BatchHeader, openBatch, weightOf } from '../batch.js';
import type { Link, Received } from '../link.js';
import { chain } from '../pipeline.js';
import type { Stage } from '../stage.js';
import type { Backlog } from './backlog.js';
import { Branch } from './branch.js';
import { DELIVERIES } from './deliveries.js';
import { type Copy, Forwarder, PACKET, targetsOf } from './forwarder.js';
import { NakStore } from './nak-store.js';
import { RedundantPaths } from './redundant-paths.js';
import { Repair } from './repair.js';
import { clipped, type Span } from './spans.js';
import { StartingPoints } from './starting-point.js';
import { type Carried, describe, type StreamPacket, standingOf, streamPacketOf } from './stream-packet.js';
import type { Arrival, Course, LastHop, StreamContext, Target } from './topology.js';

const MAX_BRANCHES = 65_536;
const FORGET_AFTER_MS = 10 * MINUTE_MS;
const SWEEP_MS = MINUTE_MS;
const MAX_EARLY_BYTES = 16 * 1024 * 1024;

export interface Onward {
  readonly targets: readonly Target[];
  readonly absent: readonly string[];
}

export interface StoreLimits {
  readonly bytes: number;
  readonly ageMs: number;
}

/** Where streams pass through an agent: from a link's inbound pipeline, through the stream stages, to its subscribers. */
export class Station {
  readonly repair: Repair;
  readonly starts: StartingPoints;
  readonly store: NakStore;
  readonly backlog: Backlog;
  readonly #context: StreamContext;
  readonly #forwarder: Forwarder;
  readonly #pipeline: Stage<Arrival>;
  /** Heard from longest ago first. */
  readonly #branches = new BoundedMap<string, Branch>(MAX_BRANCHES);
  #earlyBytes = 0;
  #cancelSweep: Cancel | undefined;

  constructor(context: StreamContext, limits: StoreLimits) {
    const branchOf = (stream: string): Branch | undefined => this.#branches.get(stream);
    const paths = new RedundantPaths(context);
    const forwarder = new Forwarder(context, paths);
    this.#context = context;
    this.store = new NakStore(context.world.clock, context.topology.self, limits.bytes, limits.ageMs);
    this.repair = new Repair(context, forwarder, branchOf);
    this.starts = new StartingPoints(context, branchOf);
    this.backlog = forwarder.backlog;
    this.#forwarder = forwarder;
    this.#pipeline = chain([paths.stage, this.store.stage, forwarder.stage]);
    context.links.serve(PACKET, (call) => this.#receive(call));
  }

  get lastHop(): LastHop | undefined {
    return this.#forwarder.lastHop;
  }

  set lastHop(lastHop: LastHop) {
    this.#forwarder.lastHop = lastHop;
  }

  /** For a packet that starts here. Returns the step that gives it to this host's own subscribers. */
  originate(packet: StreamPacket, branch: Branch): () => void {
    const arrival = this.#arrival(packet, branch, ROOT, undefined, [], false);
    void this.#pipeline(arrival, () => {});
    return () => arrival.course()?.handOver(arrival);
  }

  /** Multicasts a packet again in `zone`, one of this agent's. It stops at each router that has had it. */
  spread(packet: StreamPacket, zone: string): void {
    const branch = this.#branchFor(packet);
    const arrival = branch && { ...this.#arrival(packet, branch, zone, undefined, [], true), hadIn: [] };
    if (arrival) void this.#pipeline(arrival, () => arrival.course()?.handOver(arrival));
  }

  hasHad(stream: string, span: Span): boolean {
    return [...(this.#branches.get(stream)?.roles.values() ?? [])].some(({ had }) => had.has(span));
  }

  /** Verifies what a link has brought. */
  open(
    { batch: wire, ageMs }: Carried,
    { link, lateMs }: Omit<Received<unknown>, 'body'>,
    isLastHop = false,
  ): StreamPacket | undefined {
    const { world, refusals } = this.#context;
    const batch = openBatch(wire, link, refusals, isLastHop ? isOnlyDelivered : undefined);
    return batch && streamPacketOf(batch, world.clock.now(), ageMs + lateMs);
  }

  /** Takes in a heartbeat that the caller passes on itself, and returns the children that are to get it. */
  hear(beat: StreamPacket, path: string, from: { link: Link; skips: readonly Span[] } | Branch): Onward | undefined {
    const [branch, link, skips] =
      from instanceof Branch ? [from, undefined, []] : [this.#branchFor(beat), from.link, from.skips];
    if (!branch || !isWithin(this.#context.topology.self, path)) return undefined;
    const arrival = { ...this.#arrival(beat, branch, path, link, skips, false), hadIn: [] };
    arrival.course()?.handOver(arrival);
    const course = arrival.course();
    return course && { targets: targetsOf(arrival), absent: course.absent };
  }

  /** For a verified packet that the agent on `link` has sent this host by datagram. */
  takeDatagram(packet: StreamPacket, link: Link, skips: readonly Span[], onRebuilt?: () => void): void {
    this.#take(
      packet,
      link,
      { path: this.#context.topology.self, skips, isRepair: onRebuilt !== undefined },
      onRebuilt,
    );
  }

  #receive(call: Received<Copy>): null {
    const [{ self }, { path }] = [this.#context.topology, call.body];
    const packet = isWithin(self, path) ? this.open(call.body, call, path === self) : undefined;
    if (packet) this.#take(packet, call.link, call.body);
    return null;
  }

  #take(
    packet: StreamPacket,
    link: Link,
    copy: Pick<Copy, 'path' | 'skips' | 'isRepair'>,
    onRebuilt?: () => void,
  ): void {
    const { counters, topology, world } = this.#context;
    const { path, skips, isRepair } = copy;
    const { body, count } = packet.batch;
    const drop = (): void => {
      counters.dropped += count;
    };
    const admit = (): void => {
      const branch = this.#branchFor(packet);
      const arrival = branch && this.#arrival(packet, branch, path, link, skips, isRepair, onRebuilt);
      if (arrival) void this.#pipeline(arrival, () => arrival.course()?.handOver(arrival));
      else drop();
    };
    const queued = { bytes: body.length, standing: standingOf(packet, isRepair), isWanted: () => true, drop };
    link.channel.inbound(describe(packet, isRepair), queued, () => {
      counters.received += count;
      const { placing } = topology;
      // Others may still take this agent for the router that it was before it restarted.
      if (placing) this.#earlyBytes += weightOf(packet.batch);
      if (!placing) admit();
      else if (this.#earlyBytes > MAX_EARLY_BYTES) drop();
      else detach(world.log, placing.then(admit));
    });
  }

  /** Undefined if the packet contradicts earlier ones of its stream. */
  #branchFor(packet: StreamPacket): Branch | undefined {
    const branch = this.#branches.get(packet.stream) ?? new Branch(packet);
    return branch.vector.length === packet.place.vector.length ? branch : undefined;
  }

  #arrival(
    packet: StreamPacket,
    branch: Branch,
    path: string,
    link: Link | undefined,
    told: readonly Span[],
    isRepair: boolean,
    onRebuilt?: () => void,
  ): Arrival {
    const { world, topology } = this.#context;
    branch.advance(packet.place.vector);
    branch.heardAtMs = world.clock.now();
    this.#branches.set(branch.stream, branch);
    this.#cancelSweep ??= world.clock.after(SWEEP_MS, () => this.#sweep());

    const role = branch.role(path);
    const skips = clipped(told, packet.place.vector);
    for (const span of skips) role.skipped.add(span);
    if (link) role.heardFrom(link, branch.heardAtMs, isRepair);
    // A paced stream's router asks again for what it has purged, and has to spread that again.
    const isAskedAgain = isRepair && branch.isPaced && branch.shelf.overlapping(packet.span).next().done;
    const hadIn = isAskedAgain
      ? []
      : [...branch.roles.values()].filter((other) => other.has(packet)).map((other) => other.path);
    let found: { course: Course | undefined } | undefined;
    const course = (): Course | undefined => {
      found ??= { course: topology.courseOf(packet.batch, path) };
      return found.course;
    };
    return { packet, branch, role, link, skips, isRepair, onRebuilt, hadIn, course };
  }

  #sweep(): void {
    const { clock } = this.#context.world;
    for (const [stream, { heardAtMs }] of this.#branches) {
      if (clock.now() - heardAtMs < FORGET_AFTER_MS) break;
      this.#branches.delete(stream);
    }
    this.#cancelSweep = this.#branches.size > 0 ? clock.after(SWEEP_MS, () => this.#sweep()) : undefined;
  }
}

/** Even a host that routes to nobody may serve a logged packet to readers, or put a lateral one in a repair. */
function isOnlyDelivered({ delivery }: BatchHeader): boolean {
  const traits = DELIVERIES.get(delivery);
  return !traits?.isLogged && !traits?.isLateral;
}
