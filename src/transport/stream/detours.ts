import { BoundedMap } from '../../base/bounded-map.js';
import { MINUTE_MS } from '../../base/time.js';
import type { Clock } from '../../base/world.js';
import type { Link } from '../link.js';
import type { Peer } from '../links.js';
import type { Hop } from './topology.js';

const MAX_HOPS = 4096;
const LAG_MS = 150;
const AVOID_MS = 10 * MINUTE_MS;
const FIRST_PAUSE_MS = 2000;
const MAX_PAUSE_MS = 2 * MINUTE_MS;

interface Detour {
  /** The routers that have lagged, the latest last. */
  readonly avoided: readonly string[];
  readonly atMs: number;
  readonly pauseMs: number;
}

/**
 * Takes streams away from a router that lags (SelectCast §5.2), so that one host's thin link does not thin them for its
 * whole zone. The zone's own link may be the thin one, so each further try comes later.
 */
export class Detours {
  readonly #clock: Clock;
  readonly #byHop = new BoundedMap<string, Detour>(MAX_HOPS);

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  routersOf({ path, routers }: Hop): readonly Peer[] {
    const avoided = this.#current(path)?.avoided;
    return avoided ? routers.toSorted((a, b) => avoided.indexOf(a.path) - avoided.indexOf(b.path)) : routers;
  }

  /** What the link then gives up goes to the next router, as it would if the link had refused it. */
  review(hop: Hop, link: Link, stream: string): void {
    const { lane } = link.channel;
    const router = link.remote?.member.path;
    if (router === undefined || lane.lagMs(stream) < LAG_MS) return;
    const last = this.#current(hop.path);
    const atMs = this.#clock.now();
    if (last && atMs - last.atMs < last.pauseMs) return;
    const avoided = [
      ...(last?.avoided ?? []).filter((path) => path !== router && hop.routers.some((peer) => peer.path === path)),
      router,
    ];
    this.#byHop.set(hop.path, {
      avoided,
      atMs,
      pauseMs: last ? Math.min(2 * last.pauseMs, MAX_PAUSE_MS) : FIRST_PAUSE_MS,
    });
    lane.evict(stream);
  }

  #current(hop: string): Detour | undefined {
    const detour = this.#byHop.get(hop);
    return detour && this.#clock.now() - detour.atMs < AVOID_MS ? detour : undefined;
  }
}
