import type { Attributes } from '../base/value.js';

export type Right = 'send' | 'admin';

/** Signatures are bound to a purpose, so that bytes signed as one thing never pass as another. */
export type Purpose = 'record' | 'batch' | 'reply';

/** An authority in a member's chain. The fleet's own has the root as its zone. */
export interface Issuer {
  /** A short fingerprint of its key. */
  readonly id: string;
  readonly path: string;
  readonly issue: number;
}

/** A host as its certificate describes it, or an authority as the signer of a revocation. */
export interface Member {
  /** A short fingerprint of the certificate: 16 hexadecimal digits. */
  readonly id: string;
  readonly path: string;
  /** `admin` implies `send`, and then both are listed. */
  readonly rights: ReadonlySet<Right>;
  /** Attributes that the host may not change. */
  readonly attributes: Attributes;
  /** Order of issue: a later certificate for the same path has a higher number. */
  readonly issue: number;
  readonly isAuthority: boolean;
  /** The nearest first, which for an authority is itself. */
  readonly authorities: readonly Issuer[];
  /** The ids of the fleet's authorities that have taken over from the one that its chain leads to. */
  readonly laterRoots: readonly string[];
  readonly notBeforeMs: number;
  readonly notAfterMs: number;
  /** DER, the host's own certificate first, without the authority's. */
  readonly chain: readonly Uint8Array[];
  /** Never throws, whatever the bytes. */
  verify(purpose: Purpose, body: Uint8Array, signature: Uint8Array): boolean;
}

/** This agent's own certificate, with its key. */
export interface Signer {
  readonly member: Member;
  /** Returns 64 bytes. */
  sign(purpose: Purpose, body: Uint8Array): Uint8Array;
}

/** The fleet's authority, as an agent knows it. */
export interface Trust {
  /** Throws a CertificateError that says why, unless the authority issued `chain`. The rest is left to `objectionTo`. */
  admit(chain: readonly Uint8Array[]): Member;
  /** As `admit`, but an authority's certificate will do too. */
  admitSigner(chain: readonly Uint8Array[]): Member;
  /** Why the certificate does not count now, if so: it is out of date, or revoked. */
  objectionTo(member: Member, wallMs: number): string | undefined;
}

export interface Credentials {
  readonly signer: Signer;
  readonly trust: Trust;
}
