import type { Attributes } from '../base/value.js';

export type Right = 'send' | 'admin';

/** Signatures are bound to a purpose, so that bytes signed as one thing never pass as another. */
export type Purpose = 'record' | 'batch' | 'reply';

/** A host, as its certificate describes it. */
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
  /** Throws a CertificateError that says why, unless the authority issued `chain`. Dates are left to `isCurrent`. */
  admit(chain: readonly Uint8Array[]): Member;
}

export interface Credentials {
  readonly signer: Signer;
  readonly trust: Trust;
}

export function isCurrent(member: Member, wallMs: number): boolean {
  return wallMs >= member.notBeforeMs && wallMs <= member.notAfterMs;
}
