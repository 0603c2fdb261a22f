import type { Credentials, Member, Signer, Trust } from './member.js';
import { type Revocation, revokes } from './revocation.js';

/** A running agent's credentials: its certificate may be renewed, and others' revoked. */
export class Keyring implements Credentials {
  readonly trust: Trust = {
    admit: (chain) => this.#current.trust.admit(chain),
    admitSigner: (chain) => this.#current.trust.admitSigner(chain),
    objectionTo: (member, wallMs) => this.revocationOf(member) ?? this.#current.trust.objectionTo(member, wallMs),
  };
  #current: Credentials;
  #byPath = new Map<string, Revocation[]>();

  constructor(credentials: Credentials) {
    this.#current = credentials;
  }

  get signer(): Signer {
    return this.#current.signer;
  }

  renew(credentials: Credentials): void {
    this.#current = credentials;
  }

  setRevocations(revocations: readonly Revocation[]): void {
    this.#byPath = new Map();
    for (const revocation of revocations) {
      this.#byPath.set(revocation.path, [...(this.#byPath.get(revocation.path) ?? []), revocation]);
    }
  }

  /** Says so, if the certificate has been revoked. */
  revocationOf(member: Member): string | undefined {
    if (this.#byPath.size === 0) return undefined;
    for (const { path } of [member, ...member.authorities]) {
      const found = this.#byPath.get(path)?.find((revocation) => revokes(revocation, member));
      if (found?.retired) return `the certificate of ${member.path} is from an authority that has been retired`;
      if (found)
        return `the certificate of ${member.path} has been revoked${path === member.path ? '' : `, with the authority of ${path}`}`;
    }
    return undefined;
  }
}
