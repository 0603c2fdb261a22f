import { PatternIndex } from '../../base/pattern-index.js';
import type { Link } from '../link.js';
import type { LateralContext } from './context.js';
import { Neighbour } from './neighbour.js';
import { tagOf } from './pieces.js';
import type { Membership } from './repair-bins.js';
import { MAX_SLOTS } from './seal.js';

/** Ricochet's multi-group view (§4.2.3): the zone's other hosts, and exactly what each subscribes to. */
export class Neighbours implements Membership<Neighbour> {
  revision = 0;
  readonly #context: LateralContext;
  readonly #byPath = new Map<string, Neighbour>();
  readonly #byTag = new Map<number, Neighbour>();
  readonly #byPattern = new PatternIndex<Neighbour>();

  constructor(context: LateralContext) {
    this.#context = context;
  }

  get all(): Neighbour[] {
    return [...this.#byPath.values()];
  }

  at(path: string): Neighbour | undefined {
    return this.#byPath.get(path);
  }

  tagged(tag: number): Neighbour | undefined {
    return this.#byTag.get(tag);
  }

  on({ remote }: Link): Neighbour | undefined {
    const neighbour = remote && this.#byPath.get(remote.member.path);
    return neighbour?.instance === remote?.instance ? neighbour : undefined;
  }

  takersOf(topic: string): Neighbour[] {
    return this.#byPattern.matching(topic);
  }

  *expected(): Iterable<string> {
    for (const pattern of this.#context.zone.patterns()) if (!/[*>]/.test(pattern)) yield pattern;
  }

  setPatterns(neighbour: Neighbour, patterns: readonly string[]): void {
    for (const pattern of neighbour.patterns) this.#byPattern.delete(pattern, neighbour);
    for (const pattern of patterns) this.#byPattern.add(pattern, neighbour);
    neighbour.patterns = patterns;
    this.revision++;
  }

  /** Follows the directory. Hosts past the last slot, and any two that have drawn the same tag, are served by their links. */
  review(): { readonly added: Neighbour[]; readonly removed: Neighbour[] } {
    const { zone, world, instance: own } = this.#context;
    const all = zone.mates();
    const uses = new Map([[tagOf(own), 1]]);
    for (const { instance } of all) uses.set(tagOf(instance), (uses.get(tagOf(instance)) ?? 0) + 1);
    const mates = new Map(
      all.flatMap((mate) => (uses.get(tagOf(mate.instance)) === 1 ? [[mate.peer.path, mate]] : [])),
    );
    const removed = this.all.filter(({ peer, instance }) => mates.get(peer.path)?.instance !== instance);
    for (const neighbour of removed) {
      neighbour.isGone = true;
      this.setPatterns(neighbour, []);
      this.#byPath.delete(neighbour.peer.path);
      this.#byTag.delete(neighbour.tag);
    }
    const added = [...mates.values()]
      .filter(({ peer }) => !this.#byPath.has(peer.path))
      .slice(0, MAX_SLOTS - this.#byPath.size)
      .map((mate) => new Neighbour(mate, Math.floor(world.random() * 2 ** 48)));
    for (const neighbour of added) {
      this.#byPath.set(neighbour.peer.path, neighbour);
      this.#byTag.set(neighbour.tag, neighbour);
    }
    return { added, removed };
  }
}
