import * as v from 'valibot';
import { detach } from '../../base/time.js';
import type { World } from '../../base/world.js';
import { defineMethod, type Method } from '../../wire/frames.js';
import * as shapes from '../../wire/shapes.js';
import { type Batch, openBatch, packBatch, WIRE_BATCH, type WireBatch } from '../batch.js';
import { type Attempt, firstAnswer } from '../failover.js';
import type { Link } from '../link.js';
import type { Links } from '../links.js';
import type { RefusalCounter } from '../refusals.js';
import type { Hop, Transport, TransportEvents } from '../transport.js';

export const BEST_EFFORT: Method<[path: string, batch: WireBatch], null> = defineMethod({
  name: 'best-effort',
  lane: 'data',
  request: v.tuple([shapes.path, WIRE_BATCH]),
  reply: v.null(),
});

/** At most once. A batch that one router has not taken goes to the next, but nothing repairs a loss further on. */
export class BestEffort implements Transport {
  readonly delivery = BEST_EFFORT.name;
  readonly #world: World;
  readonly #links: Links;
  readonly #events: TransportEvents;
  /** How many batches each link has yet to acknowledge. */
  readonly #underWay = new Map<Link, number>();

  constructor(world: World, links: Links, refusals: RefusalCounter, events: TransportEvents) {
    this.#world = world;
    this.#links = links;
    this.#events = events;
    links.serve(BEST_EFFORT, ({ body: [path, wire], link }) => {
      const batch = openBatch(wire, link, world.clock.wallMs(), refusals);
      if (batch?.header.delivery === BEST_EFFORT.name) events.arrived(batch, path);
      return null;
    });
  }

  forward(batch: Batch, hop: Hop): Promise<void> {
    const post: Attempt<unknown> = async (link, onQuiet) => {
      this.#underWay.set(link, (this.#underWay.get(link) ?? 0) + 1);
      const options = { bytes: batch.body.length, onQuiet };
      const taken = await link.post(BEST_EFFORT, () => [hop.path, packBatch(batch, link)], options);
      const left = (this.#underWay.get(link) ?? 0) - 1;
      if (left > 0) this.#underWay.set(link, left);
      else this.#underWay.delete(link);
      return taken;
    };
    return new Promise((resolve) => {
      const report = (taken: unknown): void => {
        if (taken) this.#events.forwarded(batch);
        else this.#events.dropped(batch);
        resolve();
      };
      detach(this.#world.log, firstAnswer(this.#links, hop.routers, post, resolve).then(report));
    });
  }

  hurry(): void {
    for (const link of this.#underWay.keys()) link.channel.hurry();
  }
}
