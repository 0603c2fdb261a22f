import * as v from 'valibot';
import { LIMITS } from '../base/limits.js';
import { isWithin, ROOT } from '../base/path.js';
import { type Deadline, within } from '../base/time.js';
import { descend, STEP, takeStep } from '../cast/descent.js';
import type { Subscriptions } from '../cast/subscriptions.js';
import { filterEntriesFor, filterEntryOf } from '../cast/topic.js';
import { MAX_MISSED, type Missed, unionOfMissed } from '../directory/context.js';
import { distinct } from '../directory/row.js';
import type { Peer } from '../transport/links.js';
import { PEER } from '../transport/stream/place.js';
import { defineMethod, type Method } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';
import type { LogContext } from './context.js';
import type { Holding } from './store/format.js';

export const MAX_LOGGED_PATTERNS = 256;
const MAX_KEEPERS = 4096;
/** A keeper does not hold a source up for longer than this, for the sake of hosts that are slow to hear of its log. */
const ADVERTISE_MS = 2000;

const REQUEST = v.object({ ...STEP, entries: shapes.list(shapes.text(2 * LIMITS.topicBytes), MAX_LOGGED_PATTERNS) });

export interface Whereabouts {
  readonly keepers: readonly Peer[];
  /** Hosts or zones that may keep some too, and are down or have not answered. */
  readonly missed: Missed;
}

const LOCATE: Method<v.InferOutput<typeof REQUEST>, Whereabouts> = defineMethod({
  name: 'locate',
  lane: 'control',
  request: REQUEST,
  reply: v.object({ keepers: shapes.list(PEER, MAX_KEEPERS), missed: shapes.list(shapes.path, MAX_MISSED) }),
});

/**
 * Finds who keeps logs of a topic, long after its publishers have gone and whoever is elected by then. A keeper puts
 * the topic and its prefixes in its Bloom filter, and a search follows those bits down the tree.
 */
export class Locator {
  readonly #context: LogContext;
  readonly #subscriptions: Subscriptions;
  /** By topic: how many streams of it are kept here, and the barrier that has told the fleet. */
  readonly #topics = new Map<string, { streams: number; readonly told: Promise<unknown> }>();

  constructor(context: LogContext, subscriptions: Subscriptions) {
    const { directory } = context;
    this.#context = context;
    this.#subscriptions = subscriptions;
    directory.context.links.serve(LOCATE, (call) => {
      const deadline = takeStep(directory, call);
      return deadline && this.#cover(call.body.path, call.body.entries, deadline);
    });
  }

  noteChange(before: Holding | undefined, after: Holding | undefined): void {
    const topic = (after ?? before)?.topic;
    const change = Number(!!after?.keeping) - Number(!!before?.keeping);
    if (topic === undefined || change === 0) return;
    const entries = (isHiddenTopic(topic) ? [topic] : filterEntriesFor(topic)).map(logEntry);
    const { clock } = this.#context.directory.context.world;
    const known = this.#topics.get(topic) ?? {
      streams: 0,
      told: within(clock, ADVERTISE_MS, this.#subscriptions.advertise(entries)),
    };
    this.#topics.set(topic, known);
    known.streams += change;
    if (known.streams === 0 && this.#topics.delete(topic)) this.#subscriptions.retract(entries);
  }

  /** Resolves when the fleet knows of the logs of `topic` that are here. */
  async advertised(topic: string): Promise<void> {
    await this.#topics.get(topic)?.told;
  }

  async locate(patterns: readonly string[], deadline: Deadline): Promise<Whereabouts> {
    const found = await this.#cover(
      ROOT,
      [...new Set(patterns.map((pattern) => logEntry(filterEntryOf(pattern))))],
      deadline,
    );
    return found && !this.#context.directory.isStranded ? found : { keepers: found?.keepers ?? [], missed: [ROOT] };
  }

  #cover(path: string, entries: readonly string[], deadline: Deadline): Promise<Whereabouts> | undefined {
    const { directory, routing } = this.#context;
    const plan = routing.toFind(path, entries);
    if (!plan) return undefined;
    const below = plan.hops.map(async (hop): Promise<Whereabouts> => {
      const found = await descend(directory, hop, {
        method: LOCATE,
        deadline,
        bytes: 0,
        fields: () => ({ entries }),
        accept: ({ body }) =>
          [...body.keepers.map((peer) => peer.path), ...body.missed].every((other) => isWithin(other, hop.path))
            ? body
            : undefined,
      });
      return found ?? { keepers: [], missed: [hop.path] };
    });
    const own = entries.some((entry) => this.#subscriptions.advertises(entry)) ? [directory.context.self] : [];
    return Promise.all(below).then((parts) => {
      const keepers = distinct([...own, ...parts.flatMap((part) => part.keepers)]);
      const missed = unionOfMissed(
        plan.absent,
        keepers.length > MAX_KEEPERS ? [path] : [],
        ...parts.map((part) => part.missed),
      );
      return { keepers: keepers.slice(0, MAX_KEEPERS), missed };
    });
  }
}

/** Users' topics have no space. A log under one that has is the agents' own, which no subscriber may see. */
export function isHiddenTopic(topic: string): boolean {
  return topic.includes(' ');
}

/** No topic has a space, so this never passes for a subscription's entry. */
function logEntry(entry: string): string {
  return `log ${entry}`;
}
