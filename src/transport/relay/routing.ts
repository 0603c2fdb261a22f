import { Alarm } from '../../base/alarm.js';
import { ROOT } from '../../base/path.js';
import { detach } from '../../base/time.js';
import type { Link, Received } from '../link.js';
import { ADVERTISE, type Advert, distanceOf, entryOf } from './advert.js';
import type { RelayContext } from './context.js';
import { LinkCost, measureDelay } from './delay.js';
import { Demand } from './demand.js';
import { computeRoutes, type Distance, lookUp, type RouteTable, vectorFor } from './route-table.js';
import { bounded, changesBetween, type VectorChanges, withChanges } from './vector-changes.js';

/** Changes that come together are told together. */
const GATHER_MS = 20;
/** In an overloaded fleet links come and go, and change their costs, all the time. That is told of more seldom. */
const STRAINED_GATHER_MS = 2000;
const MEASURE_EVERY_MS = 15_000;
const TIMEOUT_MS = 10_000;

const UNCHANGED: VectorChanges = { changed: [], withdrawn: [] };

/** A direct link, as an edge of the overlay. */
interface Adjacency {
  readonly link: Link;
  readonly path: string;
  readonly delay: LinkCost;
  cost: number;
  depth: number;
  vector: readonly Distance[];
  toldVector: readonly Distance[];
  /** The neighbour's depth for which that vector was made. */
  toldDepth: number;
  toldWants: number;
  toldAnswers: number;
  isMeasuring: boolean;
}

/** Exchanges distance vectors over the direct links. It sends only changes, and nothing at all until it is woken. */
export class Routing {
  readonly #context: RelayContext;
  /** A lease on the root keeps routing awake. One on a host asks it to answer. */
  readonly #wants: Demand;
  /** A host that has answered is not summarised, so it is found when its zone is in pieces. A dead one draws no routes. */
  readonly #answers: Demand;
  readonly #adjacencies = new Map<Link, Adjacency>();
  readonly #review: Alarm;
  readonly #upkeep: Alarm;
  #table: RouteTable<Adjacency> = new Map();
  #isStale = false;
  /** All that the last vectors were made from, but for each neighbour's depth. */
  #basis = '';

  constructor(context: RelayContext) {
    const { clock } = context.world;
    this.#context = context;
    this.#wants = new Demand(clock);
    this.#answers = new Demand(clock);
    this.#review = new Alarm(clock, () => this.#advertise());
    this.#upkeep = new Alarm(clock, () => this.#keepUp());
    context.links.serve(ADVERTISE, (call) => this.#take(call));
  }

  get isAwake(): boolean {
    return this.#wants.has(ROOT);
  }

  get table(): RouteTable<Pick<Adjacency, 'link' | 'path'>> {
    if (!this.isAwake) return new Map();
    if (this.#isStale) {
      const usable = [...this.#adjacencies.values()].filter(({ link, cost }) => cost > 0 && !link.quiet);
      this.#table = computeRoutes(this.#context.self, usable);
      this.#isStale = false;
    }
    return this.#table;
  }

  /** The direct link by which `path` is reached. */
  nextHop(path: string): Link | undefined {
    return lookUp(this.table, this.#context.self, path)?.edge.link;
  }

  /** The root wakes routing up, or keeps it awake. A host that lives gets a route of its own. Returns whether that is news. */
  want(path: string): boolean {
    const isNews = this.#wants.raise(path);
    if (isNews) this.#changed(GATHER_MS);
    return isNews;
  }

  linksChanged(): void {
    this.#changed(this.#context.links.strain.isHigh ? STRAINED_GATHER_MS : GATHER_MS);
  }

  /** A link that has gone quiet is no edge until it is heard again. */
  doubt(link: Link): void {
    if (!this.#adjacencies.has(link)) return;
    this.linksChanged();
    // Under strain a link outlives one such wait.
    void link.ping(TIMEOUT_MS).then(() => (link.quiet && !link.closure ? this.doubt(link) : this.linksChanged()));
  }

  forget(link: Link): void {
    if (this.#adjacencies.delete(link)) this.#changed(GATHER_MS);
  }

  #changed(gatherMs: number): void {
    if (!this.isAwake) return;
    this.#isStale = true;
    this.#review.ringIn(gatherMs);
    this.#upkeep.ringIn(MEASURE_EVERY_MS);
  }

  #take({ body: { depth, wants, answers, vector, withdrawn }, link }: Received<Advert>): null {
    const adjacency = this.#adjacencyOf(link);
    if (!adjacency) return null;
    adjacency.depth = depth;
    const news = [
      ...wants.filter((want) => this.#wants.take(want)),
      ...answers.filter((answer) => this.#answers.take(answer)),
    ];
    if (news.length > 0) this.#changed(GATHER_MS);
    if (vector.length + withdrawn.length === 0 && adjacency.toldDepth === depth) return null;
    const earlier = adjacency.vector;
    adjacency.vector = withChanges(earlier, { changed: vector.map(distanceOf), withdrawn });
    this.#checkWithdrawn(adjacency, earlier, adjacency.vector);
    this.linksChanged();
    return null;
  }

  /** A host that one neighbour has lost may be gone. Finding that out only by using it would take a second for each hop. */
  #checkWithdrawn({ path }: Adjacency, before: readonly Distance[], after: readonly Distance[]): void {
    const adjacent = (vector: readonly Distance[]): string[] =>
      vector.filter((entry) => entry.before === path).map(({ to }) => to);
    const lost = new Set(adjacent(before));
    for (const to of adjacent(after)) lost.delete(to);
    if (lost.size === 0) return;
    for (const other of this.#adjacencies.values()) if (lost.has(other.path)) this.#measure(other);
  }

  #advertise(): void {
    const { links, self, depth } = this.#context;
    if (!this.isAwake) return;
    this.#answers.take([self, this.#wants.leftMs(self)]);
    for (const link of links.open()) this.#adjacencyOf(link);
    const routes = [...this.table.values()];
    const basis = routes.map(({ to, before, cost }) => [to, before, cost, this.#answers.has(to)]).join();
    // Most news leaves the table as it was, and working out a vector for each neighbour is the dearest part.
    const hasMoved = basis !== this.#basis;
    this.#basis = basis;
    for (const adjacency of this.#adjacencies.values()) {
      const { changed, withdrawn } =
        hasMoved || adjacency.toldDepth !== adjacency.depth ? this.#renewVectorFor(adjacency) : UNCHANGED;
      const wants = this.#wants.since(adjacency.toldWants);
      const answers = this.#answers.since(adjacency.toldAnswers);
      [adjacency.toldWants, adjacency.toldAnswers] = [this.#wants.serial, this.#answers.serial];
      if ([changed, withdrawn, wants, answers].every(({ length }) => length === 0)) continue;
      adjacency.link.tell(ADVERTISE, { depth, wants, answers, vector: changed.map(entryOf), withdrawn });
    }
  }

  #renewVectorFor(adjacency: Adjacency): VectorChanges {
    const { self, depth, carries } = this.#context;
    const told = adjacency.toldVector;
    const isWanted = (path: string): boolean => this.#answers.has(path);
    // Nearest first, so no entry that is kept lacks its pre-final node.
    adjacency.toldVector = carries ? bounded(vectorFor(this.table, { path: self, depth }, adjacency, isWanted)) : [];
    adjacency.toldDepth = adjacency.depth;
    return changesBetween(told, adjacency.toldVector);
  }

  #adjacencyOf(link: Link): Adjacency | undefined {
    const path = link.remote?.member.path;
    if (path === undefined || path === this.#context.self || link.via || link.closure) return undefined;
    let adjacency = this.#adjacencies.get(link);
    if (!adjacency) {
      const untold = { toldVector: [], toldDepth: 0, toldWants: 0, toldAnswers: 0 };
      adjacency = { link, path, delay: new LinkCost(), cost: 0, depth: 1, vector: [], isMeasuring: false, ...untold };
      this.#adjacencies.set(link, adjacency);
      this.#measure(adjacency);
    }
    return adjacency;
  }

  #measure(adjacency: Adjacency): void {
    const { clock, log } = this.#context.world;
    if (adjacency.isMeasuring) return;
    adjacency.isMeasuring = true;
    const measured = measureDelay(adjacency.link, clock, TIMEOUT_MS).then((delayMs) => {
      adjacency.isMeasuring = false;
      if (delayMs === undefined || !adjacency.delay.note(delayMs)) return;
      adjacency.cost = adjacency.delay.cost ?? 0;
      this.linksChanged();
    });
    detach(log, measured);
  }

  #keepUp(): void {
    this.#wants.expire();
    if (this.#answers.expire()) this.linksChanged();
    if (!this.isAwake) return;
    this.#upkeep.ringIn(MEASURE_EVERY_MS);
    for (const adjacency of this.#adjacencies.values()) this.#measure(adjacency);
  }
}
