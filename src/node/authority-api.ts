// The authority, as programs see it.
import { parseAttributes } from '../base/attributes.js';
import { UsageError } from '../base/errors.js';
import { parsePath, ROOT } from '../base/path.js';
import type { Value } from '../base/value.js';
import { type Claims, rightsAmong } from '../identity/claims.js';
import type { Identity } from '../identity/credentials.js';
import type { Right } from '../identity/member.js';
import { ATTRIBUTES, checkOptions, FOLDER, isText, type OptionRule } from './options.js';

const MIN_VALID_MS = 1000;
const MAX_VALID_MS = 50 * 365.25 * 86_400_000;

export interface AuthorityOptions {
  /** Where the authority is kept. Without it, the authority lives in memory. */
  readonly dir?: string | undefined;
  /** What its key is kept under, or is to be if it is new. */
  readonly passphrase?: string | undefined;
}

export interface IssueOptions {
  /** `['send']` unless given. `admin` includes `send`. */
  readonly rights?: readonly Right[] | undefined;
  /** Attributes that the host may not change. */
  readonly attributes?: Readonly<Record<string, Value>> | undefined;
  /** For how many milliseconds it is valid: ten years unless given. */
  readonly valid?: number | undefined;
  /** Also makes the agent's folder, or replaces the certificate in it and keeps the state. A running agent loads it. */
  readonly dir?: string | undefined;
}

/** `rights` are those that it may grant. */
export type DelegateOptions = Pick<IssueOptions, 'rights' | 'valid'> & AuthorityOptions;

/** Says who belongs to a fleet. No agent needs it to run, so it can be kept offline. */
export interface Authority {
  /** The certificate of the fleet's authority, in PEM form, and then its predecessor's. It is no secret. */
  readonly certificate: string;
  /** Of the fleet's authority, as the `certificate.authority` of the hosts that it has issued shows it. */
  readonly id: string;
  /** Makes a new key for the host at `path`, and certifies it. */
  issue(path: string, options?: IssueOptions): Promise<Identity>;
  /** Throws what `issue` would refuse with, and changes nothing: a way to vet many hosts before issuing any. */
  check(path: string, options?: IssueOptions): void;
  /** Makes an authority that can issue only inside `zone`. */
  delegate(zone: string, options?: DelegateOptions): Promise<Authority>;
  /** Signs a revocation of the certificates so far of a host, or of a zone's delegated authorities. Give it to `agent.revoke`. */
  revoke(path: string): Promise<string>;
  /** Takes a new key. The certificates of the old one go on working beside the new one's until `retire`. */
  rotate(): Promise<void>;
  /** Signs a revocation of all that the key before `rotate` has issued. Give it to `agent.revoke`. */
  retire(): Promise<string>;
}

export const PASSPHRASE: OptionRule = [isText, 'text that is not empty'];

const RIGHTS: OptionRule = [Array.isArray, "a list, such as ['send', 'admin']"];
const VALID: OptionRule = [
  (value) => typeof value === 'number' && value >= MIN_VALID_MS && value <= MAX_VALID_MS,
  'from a second to 50 years, in milliseconds',
];

export function parseIssue(text: string, options: IssueOptions): Omit<Claims, 'issue'> {
  checkOptions('issue', options, { rights: RIGHTS, attributes: ATTRIBUTES, valid: VALID, dir: FOLDER });
  const path = parsePath(text);
  if (path === ROOT) throw new UsageError('/ is the whole fleet, and cannot be a host; give a path such as /eu/web1');
  return { path, rights: parseRights(options.rights), attributes: parseAttributes(options.attributes ?? {}) };
}

export function parseDelegation(text: string, options: DelegateOptions): Omit<Claims, 'issue'> {
  checkOptions('delegate', options, { rights: RIGHTS, valid: VALID, dir: FOLDER, passphrase: PASSPHRASE });
  const path = parsePath(text);
  if (path === ROOT) throw new UsageError('/ is the whole fleet; delegate a zone, such as /eu');
  return { path, rights: parseRights(options.rights), attributes: new Map() };
}

function parseRights(rights: readonly Right[] = ['send']): ReadonlySet<Right> {
  for (const right of rights) {
    if (right !== 'send' && right !== 'admin') {
      throw new UsageError(`${JSON.stringify(right)} is not a right: the rights are send and admin`);
    }
  }
  return rightsAmong(rights);
}
