// What an agent can say by itself of messages that someone lacks.
import type { Branch } from './branch.js';
import type { Span, SpanSet } from './spans.js';
import type { StreamPacket } from './stream-packet.js';

const MAX_PACKETS_PER_NAK = 1024;
const MAX_BYTES_PER_NAK = 8 * 1024 * 1024;

/** What will not come. The packets that will are sent on the data lane. */
export interface Verdict {
  readonly skipped: readonly Span[];
  readonly expired: readonly Span[];
}

export interface Findings extends Verdict {
  readonly packets: readonly StreamPacket[];
  /** What only a parent can tell. */
  readonly unknown: readonly Span[];
}

/** For the child `path`, or else for the subscribers on `self`. */
export function lookUp(branch: Branch, self: string, path: string | undefined, spans: readonly Span[]): Findings {
  const roles = branch.rolesFeeding(path);
  const skipSets = [path && branch.skippedFor(path), ...roles.map((role) => role.skipped)];
  const { inside: skipped, outside: wanted } = splitBy(skipSets, spans);
  const { packets, lacking } = fromShelves(branch, wanted);
  // The source of a paced stream keeps all that is unconfirmed, so what a router has purged is worth asking for.
  const storing = branch.isPaced && !branch.source ? [] : roles.filter((role) => role.path !== self);
  const goneSets = [...storing.map((role) => role.had), ...roles.map((role) => role.expired)];
  const { inside: expired, outside: unknown } = splitBy(goneSets, lacking);
  return { packets, skipped, expired, unknown };
}

/** Past its budget it says nothing more, and the rest is asked for again. */
function fromShelves(
  { shelf, source }: Branch,
  spans: readonly Span[],
): { packets: StreamPacket[]; lacking: readonly Span[] } {
  const packets: StreamPacket[] = [];
  let bytes = 0;
  const search = (place: Branch['shelf'], wanted: readonly Span[]): Span[] => {
    const lacking: Span[] = [];
    for (const [layer, start, to] of wanted) {
      let from = start;
      for (const packet of place.overlapping([layer, start, to])) {
        if (packets.length >= MAX_PACKETS_PER_NAK || bytes >= MAX_BYTES_PER_NAK) return lacking;
        if (packet.span[1] > from) lacking.push([layer, from, packet.span[1]]);
        packets.push(packet);
        bytes += packet.batch.body.length;
        from = packet.span[2];
      }
      if (from < to) lacking.push([layer, from, to]);
    }
    return lacking;
  };
  return { packets, lacking: search(shelf, source ? search(source.unconfirmed, spans) : spans) };
}

function splitBy(
  sets: readonly (SpanSet | '' | undefined)[],
  spans: readonly Span[],
): { inside: Span[]; outside: readonly Span[] } {
  const inside: Span[] = [];
  let outside = spans;
  for (const set of sets) {
    if (!set) continue;
    const parts = set.split(outside);
    inside.push(...parts.inside);
    outside = parts.outside;
  }
  return { inside, outside };
}
