import * as v from 'valibot';
import { isWithin, parentOf } from '../../base/path.js';
import { defineMethod, type Method } from '../../wire/frames.js';
import * as shapes from '../../wire/shapes.js';
import type { Link } from '../link.js';
import type { Branch, Role } from './branch.js';
import type { Forwarder } from './forwarder.js';
import { type Findings, lookUp, type Verdict } from './look-up.js';
import { STREAM_ID } from './redundant-paths.js';
import { clipped, MAX_SPANS, SPANS, type Span, SpanSet, spansUpTo } from './spans.js';
import type { StreamPacket } from './stream-packet.js';
import type { StreamContext } from './topology.js';
import { WorkAllowance } from './work-allowance.js';

const NAK_TIMEOUT_MS = 2000;
/** How long after its answer a NAK stands for others like it, which gives the packets time to arrive. */
const HOLD_OFF_MS = 100;
const MAX_OPEN_NAKS = 32;
/** Work is counted in spans and packets looked at, and in this many bytes. */
const BYTES_PER_UNIT = 8192;

interface Nak {
  readonly stream: string;
  /** The zone or host for which the sender lacks `spans`. */
  readonly path: string;
  readonly spans: readonly Span[];
}

export const NAK: Method<Nak, Verdict> = defineMethod({
  name: 'nak',
  lane: 'control',
  request: v.object({ stream: STREAM_ID, path: shapes.path, spans: SPANS }),
  reply: v.object({ skipped: SPANS, expired: SPANS }),
});

interface OpenNak {
  readonly spans: readonly Span[];
  readonly answered: Promise<unknown>;
}

/**
 * NAKs climb toward the source until a router has the packet, or knows what became of it (Terracast §4.3.5). A packet
 * that a router had never had is spread like any other when it comes, so nobody has to remember who asked.
 */
export class Repair {
  readonly #context: StreamContext;
  readonly #forwarder: Forwarder;
  readonly #allowance: WorkAllowance;
  readonly #branchOf: (stream: string) => Branch | undefined;
  readonly #open = new WeakMap<Role, Set<OpenNak>>();

  constructor(context: StreamContext, forwarder: Forwarder, branchOf: (stream: string) => Branch | undefined) {
    this.#context = context;
    this.#forwarder = forwarder;
    this.#branchOf = branchOf;
    this.#allowance = new WorkAllowance(context.world.clock);
    context.links.serve(NAK, (call) => this.answer(call.body, call.link));
  }

  /** For a subscriber on this host. Packets that this agent does not have arrive later, in the usual way. */
  async recover(stream: string, spans: readonly Span[]): Promise<Verdict & Pick<Findings, 'packets'>> {
    const { self } = this.#context.topology;
    const branch = this.#branchOf(stream);
    if (!branch) return { packets: [], skipped: [], expired: [] };
    const found = lookUp(branch, self, undefined, spans);
    await this.#askParents(branch, undefined, found.unknown);
    return merged(found, lookUp(branch, self, undefined, found.unknown));
  }

  /** Sends a child what it lacks, and says what will not come. */
  async answer({ stream, path, spans }: Nak, link: Link): Promise<Verdict | undefined> {
    const branch = this.#branchOf(stream);
    this.#context.counters.naks++;
    if (
      !branch?.answersNaks ||
      !isWithin(link.peerPath ?? '', path) ||
      !this.#allowance.spend(link, 1 + spans.length)
    ) {
      return undefined;
    }
    const { self } = this.#context.topology;
    const found = lookUp(branch, self, path, clipped(spans, branch.vector));
    const unwanted = this.#resend(link, branch, path, found.packets);
    await this.#askParents(branch, path, found.unknown);
    const { skipped, expired } = merged(found, lookUp(branch, self, path, found.unknown));
    return { skipped: [...skipped, ...unwanted].slice(0, MAX_SPANS), expired };
  }

  /** Returns those of the packets that nobody in `path` wants. */
  #resend(link: Link, branch: Branch, path: string, packets: readonly StreamPacket[]): Span[] {
    const unwanted = new SpanSet(MAX_SPANS);
    for (const packet of packets) {
      const course = this.#context.topology.courseOf(packet.batch, parentOf(path));
      if (!course || !this.#allowance.spend(link, 1 + packet.batch.body.length / BYTES_PER_UNIT)) break;
      if (course.filtered.some((hop) => hop.path === path)) unwanted.add(packet.span);
      else this.#forwarder.resend(link, branch, packet, path);
    }
    return unwanted.split(spansUpTo(branch.vector)).inside;
  }

  async #askParents(branch: Branch, path: string | undefined, spans: readonly Span[]): Promise<void> {
    if (spans.length === 0) return;
    await Promise.all(branch.currentRolesFeeding(path).map((role) => this.#ask(branch, role, spans)));
  }

  /** Asks every parent, for only that which is not being asked for already. */
  #ask(branch: Branch, role: Role, wanted: readonly Span[]): Promise<unknown> {
    const open = this.#open.get(role) ?? new Set();
    this.#open.set(role, open);
    const asked = new SpanSet(MAX_OPEN_NAKS * MAX_SPANS);
    for (const nak of open) for (const span of nak.spans) asked.add(span);
    const spans = asked.split(wanted).outside;
    if (spans.length > 0 && open.size < MAX_OPEN_NAKS) {
      const request = { stream: branch.stream, path: role.path, spans };
      const answers = role.parents.map(async (link) => {
        const verdict = (await link.call(NAK, () => request, { timeoutMs: NAK_TIMEOUT_MS }))?.body;
        for (const span of clipped(verdict?.skipped ?? [], branch.vector)) role.skipped.add(span);
        return verdict && clipped(verdict.expired, branch.vector);
      });
      const nak = { spans, answered: Promise.all(answers).then((lists) => noteExpired(role, lists)) };
      open.add(nak);
      // A parent that has died in silence must not keep the request from the one that replaces it.
      const { clock } = this.#context.world;
      void Promise.race(answers.length > 0 ? answers : [undefined]).then(() =>
        clock.after(HOLD_OFF_MS, () => open.delete(nak)),
      );
    }
    return Promise.all([...open].map(({ answered }) => answered));
  }
}

/** A packet has expired only if every parent that answered says so. */
function noteExpired(role: Role, lists: readonly (readonly Span[] | undefined)[]): void {
  const [first = [], ...others] = lists.filter((list) => list !== undefined);
  let common = first;
  for (const list of others) {
    const set = new SpanSet(MAX_SPANS);
    for (const span of list) set.add(span);
    common = set.split(common).inside;
  }
  for (const span of common) role.expired.add(span);
}

function merged(first: Findings, second: Findings): Findings {
  return {
    ...first,
    skipped: [...first.skipped, ...second.skipped].slice(0, MAX_SPANS),
    expired: [...first.expired, ...second.expired].slice(0, MAX_SPANS),
  };
}
