// Finds out who is at an address. The probe never greets, so neither end makes a link of it.
import { messageOf } from '../base/errors.js';
import type { World } from '../base/world.js';
import type { Member, Trust } from '../identity/member.js';
import { FrameReader } from '../wire/chunks.js';
import { conform } from '../wire/codec.js';
import { BYE, decodeFrame, type Frame, FrameKind, HELLO, PROTOCOL } from '../wire/frames.js';

/**
 * `member`: an agent of this fleet, which would have this one. `refused`: nothing listens. `silent`: no answer in time.
 * `foreign`: its certificate is not this fleet's. `rejected`: one of the two would not have the other.
 * `broken`: the name is unknown, there is no route, or what listens is no agent.
 */
export const OUTCOMES = ['member', 'refused', 'silent', 'foreign', 'rejected', 'broken'] as const;

export interface Probed {
  readonly address: string;
  readonly outcome: (typeof OUTCOMES)[number];
  /** Of the member that answered. */
  readonly path: string | null;
  readonly detail: string;
}

export const MAX_DETAIL_LENGTH = 500;

type Verdict = readonly [outcome: Probed['outcome'], detail: string];

export function probe(
  { network, clock }: Pick<World, 'network' | 'clock'>,
  trust: Trust,
  address: string,
  timeoutMs: number,
): Promise<Probed> {
  return new Promise((resolve) => {
    const reader = new FrameReader();
    let member: Member | undefined;
    const finish = ([outcome, detail]: Verdict): void => {
      cancel();
      connection.close();
      resolve({ address, outcome, path: member?.path ?? null, detail: detail.slice(0, MAX_DETAIL_LENGTH) });
    };
    const cancel = clock.after(timeoutMs, () =>
      finish(['silent', connection.isAnswered ? 'it takes the connection, and says nothing' : 'no answer']),
    );
    const connection = network.dial(address, {
      opened(chain) {
        try {
          member = trust.admit(chain);
          const objection = trust.objectionTo(member, clock.wallMs());
          if (objection) finish(['rejected', objection]);
        } catch (error) {
          finish(['foreign', messageOf(error)]);
        }
      },
      data(bytes) {
        try {
          const [first] = reader.read(bytes);
          if (first) finish(judge(decodeFrame(first)));
        } catch (error) {
          finish(['broken', messageOf(error)]);
        }
      },
      closed: (cause, detail) => finish([cause, detail]),
    });
  });
}

/** An agent speaks first: it greets a caller that it accepts, and tells any other why not. */
function judge({ kind, body }: Frame): Verdict {
  if (kind === FrameKind.bye) return ['rejected', conform(body, BYE)];
  const { protocol: newest, oldest } = conform(body, HELLO);
  if (newest >= PROTOCOL.oldest && oldest <= PROTOCOL.newest) return ['member', ''];
  const own = `${PROTOCOL.oldest} to ${PROTOCOL.newest}`;
  return ['rejected', `it speaks versions ${oldest} to ${newest} of the protocol, and this agent ${own}`];
}
