import { MINUTE_MS } from '../../base/time.js';
import type { Cancel, Clock } from '../../base/world.js';
import type { Peer } from '../../transport/links.js';
import type { Selection } from '../../transport/stream/place.js';
import { GroupSize, Wait } from './estimates.js';
import { HotList } from './hot-list.js';
import { MANY_SITES, Panel } from './panel.js';
import { SELECTION_MS } from './protocol.js';

export const EPOCH_MS = 30_000;
/** The ackers of a stream that has been idle for longer may have gone, or closed their links. */
const STALE_MS = 5 * MINUTE_MS;
const MAX_ANSWERS = 4096;

/** A selection that still takes answers. */
interface Poll {
  readonly panel: Panel;
  readonly size: GroupSize;
  readonly answered: Set<string>;
  readonly cancel: Cancel;
  slowestMs: number;
}

/** Chooses one stream's ackers, again and again (§2.3.1). */
export class Epochs {
  /** Both begin with the first selection. */
  size: GroupSize | undefined;
  wait: Wait | undefined;
  readonly #clock: Clock;
  readonly #self: Peer;
  readonly #countSites: () => number;
  readonly #hotList = new HotList();
  /** The present one, and the one before it, whose last packets may still be waiting. */
  #panels: readonly Panel[] = [];
  #poll: Poll | undefined;
  #lastEpoch = 0;
  #selectedAtMs = Number.NEGATIVE_INFINITY;

  /** `countSites` gives the directory's idea of how many sites the stream reaches. */
  constructor(clock: Clock, self: Peer, countSites: () => number) {
    this.#clock = clock;
    this.#self = self;
    this.#countSites = countSites;
  }

  /** Who is to acknowledge a packet that leaves now, if that is of any use. */
  get panel(): Panel | undefined {
    const [panel] = this.#panels;
    return panel?.isQuorate && this.#clock.now() - this.#selectedAtMs < STALE_MS ? panel : undefined;
  }

  panelOf(epoch: number | undefined): Panel | undefined {
    return this.#panels.find((panel) => panel.epoch === epoch);
  }

  /** Begins a selection, if one is due. */
  select(): Selection | undefined {
    const nowMs = this.#clock.now();
    if (this.#poll || (this.size?.isProbing === false && nowMs - this.#selectedAtMs < EPOCH_MS)) return undefined;
    const sites = this.#countSites();
    if (sites < MANY_SITES || nowMs - this.#selectedAtMs >= STALE_MS) this.#panels = [];
    if (sites < MANY_SITES) return undefined;
    this.size ??= new GroupSize(sites);
    const { probability } = this.size;
    const panel = new Panel(this.#self.path, ++this.#lastEpoch, probability);
    const cancel = this.#clock.after(SELECTION_MS, () => this.#begin(poll));
    const poll: Poll = { panel, size: this.size, answered: new Set(), cancel, slowestMs: 0 };
    [this.#poll, this.#selectedAtMs] = [poll, nowMs];
    return { epoch: panel.epoch, probability, address: this.#self.address };
  }

  /** Returns whether `path` is now a designated acker. */
  volunteer(path: string, epoch: number): boolean {
    const poll = this.#poll;
    const nowMs = this.#clock.now();
    if (poll?.panel.epoch !== epoch || poll.answered.has(path) || poll.answered.size >= MAX_ANSWERS) return false;
    if (this.#hotList.has(path, nowMs)) return false;
    poll.answered.add(path);
    poll.slowestMs = nowMs - this.#selectedAtMs;
    return poll.panel.admit(path);
  }

  stop(): void {
    this.#poll?.cancel();
    [this.#poll, this.#panels] = [undefined, []];
  }

  #begin({ panel, size, answered, slowestMs }: Poll): void {
    this.#hotList.note(answered, size.probability, this.#clock.now());
    size.note(answered.size);
    if (answered.size > 0) this.wait ??= new Wait(slowestMs);
    [this.#poll, this.#panels] = [undefined, [panel, ...this.#panels.slice(0, 1)]];
  }
}
