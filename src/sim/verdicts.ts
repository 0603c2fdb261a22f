import { hash } from 'node:crypto';
import { BoundedMap } from '../base/bounded-map.js';
import type { Member, Purpose, Signer, Trust } from '../identity/member.js';

const MAX_VERDICTS = 32_768;

/** A thousand agents check one signature. It is known to hold if it was made here, and any other is checked once. */
export class Verdicts {
  readonly #verdicts = new BoundedMap<string, boolean>(MAX_VERDICTS);
  readonly #twins = new WeakMap<Member, Member>();

  sharedBy(trust: Trust): Trust {
    return {
      ...trust,
      admit: (chain) => this.#twinOf(trust.admit(chain)),
      admitSigner: (chain) => this.#twinOf(trust.admitSigner(chain)),
    };
  }

  toldBy({ member, sign }: Signer): Signer {
    return {
      member,
      sign: (purpose, body) => {
        const signature = sign(purpose, body);
        this.#verdicts.set(questionOf(member, purpose, body, signature), true);
        return signature;
      },
    };
  }

  #twinOf(member: Member): Member {
    const twin = this.#twins.get(member) ?? {
      ...member,
      verify: (...claim) => this.#verdicts.obtain(questionOf(member, ...claim), () => member.verify(...claim)),
    };
    this.#twins.set(member, twin);
    return twin;
  }
}

function questionOf({ id }: Member, purpose: Purpose, body: Uint8Array, signature: Uint8Array): string {
  return `${id} ${purpose} ${hash('sha256', body, 'base64')} ${Buffer.from(signature).toString('base64')}`;
}
