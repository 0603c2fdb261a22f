import { parseAttributes } from '../base/attributes.js';
import { BoundedMap } from '../base/bounded-map.js';
import type { Value } from '../base/value.js';
import { claimsToUri, rightsAmong } from '../identity/claims.js';
import { createTrust, type Identity, openIdentity } from '../identity/credentials.js';
import type { Credentials, Right, Trust } from '../identity/member.js';
import { EPOCH_MS, type Mint, openSeededMint } from './mint.js';
import { Verdicts } from './verdicts.js';

export interface CertificateOptions {
  /** `send` and `admin` unless given. */
  readonly rights?: readonly Right[] | undefined;
  /** Attributes that go into the certificate. */
  readonly certified?: Readonly<Record<string, Value>> | undefined;
}

export interface Certified {
  readonly identity: Identity;
  readonly credentials: Credentials;
}

const MAX_CERTIFICATES = 32_768;
const MAX_AUTHORITIES = 16;

/** An authority that remembers what it has issued, so that the fleets which share it are quick to build. */
export class SimAuthority {
  /** That of every fleet which names no other. */
  static readonly shared = new SimAuthority('simulation');
  readonly #name: string;
  #mint: Mint | undefined;
  readonly #issued = new BoundedMap<string, Certified>(MAX_CERTIFICATES);
  readonly #trusts = new BoundedMap<string, Trust>(MAX_AUTHORITIES);
  readonly #verdicts = new Verdicts();

  /** Authorities of one name issue the same certificates; those of different names are strangers. */
  constructor(name: string) {
    this.#name = name;
  }

  /** `generation` orders the certificates for one path. */
  async certify(path: string, options: CertificateOptions = {}, generation = 0): Promise<Certified> {
    const rights = rightsAmong(options.rights ?? ['admin']);
    const claims = { path, rights, attributes: parseAttributes(options.certified ?? {}), issue: EPOCH_MS + generation };
    return this.#issued.obtain(claimsToUri(claims), () => {
      this.#mint ??= openSeededMint(this.#name);
      return this.open(this.#mint(claims));
    });
  }

  /** Takes an identity from any authority. It trusts the one that issued it. */
  open(identity: Identity): Certified {
    const trust = this.#trusts.obtain(identity.authority, () =>
      this.#verdicts.sharedBy(createTrust(identity.authority, MAX_CERTIFICATES)),
    );
    return { identity, credentials: { trust, signer: this.#verdicts.toldBy(openIdentity(identity, trust).signer) } };
  }
}
