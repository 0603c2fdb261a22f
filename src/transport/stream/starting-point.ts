import * as v from 'valibot';
import { isWithin } from '../../base/path.js';
import { defineMethod, type Method } from '../../wire/frames.js';
import * as shapes from '../../wire/shapes.js';
import type { Branch } from './branch.js';
import { VECTOR, type Vector } from './place.js';
import { STREAM_ID } from './redundant-paths.js';
import { atSourceMs, type StreamPacket, vectorBefore } from './stream-packet.js';
import type { StreamContext } from './topology.js';

const TIMEOUT_MS = 2000;

const START: Method<{ stream: string; path: string; atMs: number }, Vector> = defineMethod({
  name: 'start',
  lane: 'control',
  request: v.object({ stream: STREAM_ID, path: shapes.path, atMs: shapes.natural }),
  reply: VECTOR,
});

/**
 * Where a stream stood when a subscription began. The first packet that a subscriber gets usually shows it. If not,
 * some were published in between, and it is owed those but none before.
 */
export class StartingPoints {
  readonly #context: StreamContext;

  constructor(context: StreamContext, branchOf: (stream: string) => Branch | undefined) {
    this.#context = context;
    context.links.serve(START, ({ body: { stream, path, atMs }, link }) => {
      const branch = branchOf(stream);
      return branch && isWithin(link.peerPath ?? '', path) ? this.#find(branch, path, atMs) : undefined;
    });
  }

  /** `sinceMs` is on this agent's clock. A function is returned if others have to be asked; it can be tried again. */
  of(branch: Branch, first: StreamPacket, sinceMs: number): Vector | (() => Promise<Vector | undefined>) {
    const atMs = Math.floor(atSourceMs(first, sinceMs));
    const before = vectorBefore(first);
    if (first.place.previousMs < atMs) return before;
    // `atMs` errs early. What this agent has had without giving it to the subscriber is not owed, whatever its time.
    const least = branch.hadBefore(before);
    if (atMs <= 0 || least.every((index, layer) => index === before[layer])) return least;
    return async () => {
      const found = await this.#find(branch, undefined, atMs);
      return found && least.map((index, layer) => Math.max(index, found[layer] ?? 0));
    };
  }

  async #find(branch: Branch, path: string | undefined, atMs: number): Promise<Vector | undefined> {
    const first = branch.shelf.firstSince(atMs);
    if (first) return vectorBefore(first);
    if (branch.source) return branch.source.timeline.vectorAt(atMs);
    const [role] = branch.currentRolesFeeding(path).sort((a, b) => b.heardAtMs - a.heardAtMs);
    const request = { stream: branch.stream, path: role?.path ?? this.#context.topology.self, atMs };
    return (await role?.parents[0]?.call(START, () => request, { timeoutMs: TIMEOUT_MS }))?.body;
  }
}
