import { join, resolve } from 'node:path';
import { CertificateError, ConflictError, NotFoundError, PermissionError, UsageError } from '../base/errors.js';
import { isWithin, parsePath, ROOT, zonesAbove } from '../base/path.js';
import { writeRevocation } from '../directory/revocation-text.js';
import { fleetsOf } from '../identity/certificate.js';
import type { Claims } from '../identity/claims.js';
import type { Identity } from '../identity/credentials.js';
import { checkFolderIsFor, writeIdentity } from './agent-folder.js';
import {
  type Authority,
  type AuthorityOptions,
  type DelegateOptions,
  type IssueOptions,
  PASSPHRASE,
  parseDelegation,
  parseIssue,
} from './authority-api.js';
import {
  type AuthorityKey,
  changedMeanwhile,
  checkFreeForAuthority,
  createKeyFile,
  isKeptUnder,
  openKey,
  replaceKeyFile,
  unlocked,
} from './authority-key.js';
import { makePrivateFolder } from './files.js';
import { blamingFile, hasKeyFile, type KeyFile, keyFilePath, readKeyFile } from './key-file.js';
import { delegateOf, FolderLedger, type Ledger, MemoryLedger, retirementOf } from './ledger.js';
import type { Mint } from './mint.js';
import { checkOptions, FOLDER } from './options.js';
import { isSealed } from './sealed-key.js';

export type { Authority, AuthorityOptions, DelegateOptions, IssueOptions };

/** With a host's own certificate and one for a change of the fleet's key, that fills a chain. */
const MAX_DELEGATIONS = 2;

/** A new authority in memory or, with `dir`, the one in that folder, which is created if there is none. */
export async function createAuthority(options: AuthorityOptions = {}): Promise<Authority> {
  checkOptions('createAuthority', options, { dir: FOLDER, passphrase: PASSPHRASE });
  const { dir, passphrase } = options;
  if (dir === undefined) return new KeyedAuthority(openKey(await newKeyFile()), {});
  if (!hasKeyFile(dir, 'authority')) createKeyFile(dir, await newKeyFile(), passphrase);
  return openAuthority(dir, passphrase);
}

export async function initAuthority(dir: string, passphrase?: string): Promise<Authority> {
  checkOptions('initAuthority', { dir }, { dir: FOLDER });
  const stored = await newKeyFile();
  if (hasKeyFile(dir, 'authority') || !createKeyFile(dir, stored, passphrase)) {
    throw new ConflictError(`${dir} already holds an authority, and a new one would lock out its fleet`);
  }
  return new KeyedAuthority(openKey(stored), { dir, passphrase });
}

export async function openAuthority(dir: string, given?: string): Promise<Authority> {
  const passphrase = needsPassphrase(dir) ? given : undefined;
  return new KeyedAuthority(openKeyIn(dir, passphrase), { dir, passphrase });
}

export function needsPassphrase(dir: string): boolean {
  return isSealed(storedIn(dir).key);
}

/** Undefined stands for none. */
export function changePassphrase(dir: string, from: string | undefined, to: string | undefined): void {
  const was = storedIn(dir);
  replaceKeyFile(dir, was, openKeyIn(dir, from).stored, to);
}

function storedIn(dir: string): KeyFile {
  const stored = readKeyFile(dir, 'authority');
  if (stored) return stored;
  if (hasKeyFile(dir, 'identity')) throw new NotFoundError(`${dir} is an agent's folder, not an authority's`);
  throw new NotFoundError(`${dir} holds no authority; create one with: selectcast init ${dir}`);
}

function openKeyIn(dir: string, passphrase: string | undefined): AuthorityKey {
  const stored = storedIn(dir);
  return blamingFile(keyFilePath(dir, 'authority'), () => openKey(unlocked(stored, passphrase)));
}

async function newKeyFile(): Promise<KeyFile> {
  const { key, certificate } = await (await import('./mint.js')).mintAuthority(Date.now());
  return { key, certificates: [certificate] };
}

class KeyedAuthority implements Authority {
  readonly #home: AuthorityOptions;
  readonly #ledger: Ledger;
  #key: AuthorityKey;
  #mint: Promise<Mint> | undefined;

  constructor(key: AuthorityKey, home: AuthorityOptions) {
    this.#key = key;
    this.#home = home;
    this.#ledger = home.dir === undefined ? new MemoryLedger() : new FolderLedger(join(resolve(home.dir), 'issued'));
  }

  get certificate(): string {
    return this.#key.roots.join('');
  }

  get id(): string {
    return this.#key.fleets[0] ?? '';
  }

  check(path: string, options: IssueOptions = {}): Omit<Claims, 'issue'> {
    const request = this.#withinPowers(parseIssue(path, options));
    this.#ledger.check(request.path);
    if (options.dir !== undefined) checkFolderIsFor(options.dir, { path: request.path, fleets: this.#key.fleets });
    return request;
  }

  async issue(path: string, options: IssueOptions = {}): Promise<Identity> {
    const request = this.check(path, options);
    const [{ dir, valid }, { chain, roots, fleets }, wallMs] = [options, this.#key, Date.now()];
    if (dir !== undefined) makePrivateFolder(dir);
    const claims = { ...request, issue: this.#ledger.record(request.path, wallMs) };
    const { key, certificate } = await (await this.#minting()).host(claims, wallMs, valid);
    const identity = {
      path: claims.path,
      key,
      certificate: [certificate, ...chain].join(''),
      authority: roots.join(''),
    };
    if (dir !== undefined) {
      // Another call may have taken the folder while the certificate was being made.
      checkFolderIsFor(dir, { path: claims.path, fleets });
      writeIdentity(dir, identity);
    }
    return identity;
  }

  async delegate(zone: string, options: DelegateOptions = {}): Promise<Authority> {
    const request = this.#withinPowers(parseDelegation(zone, options));
    const [{ dir, valid, passphrase }, { chain, roots, signer }, wallMs] = [options, this.#key, Date.now()];
    if (signer.member.authorities.filter(({ path }) => path !== ROOT).length >= MAX_DELEGATIONS) {
      throw new UsageError(`authority can be delegated ${MAX_DELEGATIONS} times in a row, and no more`);
    }
    if (dir !== undefined) checkFreeForAuthority(dir);
    const isTaken = (): never => {
      throw new ConflictError(`${dir} already holds an authority; give another folder`);
    };
    if (dir !== undefined && hasKeyFile(dir, 'authority')) isTaken();
    const claims = { ...request, issue: this.#ledger.record(delegateOf(request.path), wallMs) };
    const { key, certificate } = await (await this.#minting()).delegate(claims, wallMs, valid);
    const stored = { key, certificates: [certificate, ...chain, ...roots] };
    if (dir !== undefined && !createKeyFile(dir, stored, passphrase)) isTaken();
    return new KeyedAuthority(openKey(stored), { dir, passphrase });
  }

  async revoke(text: string): Promise<string> {
    const { path } = this.#withinPowers({ path: parsePath(text), rights: new Set() });
    const ledger = this.#ledger;
    const entry = [path, delegateOf(path)].find((name) => ledger.kindOf(name) === 'host');
    const isDelegated = zonesAbove(path).some((zone) => ledger.kindOf(delegateOf(zone)) === 'host');
    if (entry === undefined && !isDelegated) {
      throw ledger.kindOf(path) === 'zone'
        ? new UsageError(`${path} is a zone with no delegated authority: revoke its hosts one by one`)
        : new NotFoundError(`this authority has issued no certificate for ${path}`);
    }
    // It takes an order of issue like a certificate, so that the next one for the path comes after it.
    const issue = entry === undefined ? Date.now() : ledger.record(entry, Date.now());
    return writeRevocation(this.#key.signer, { path, issue, retired: null });
  }

  async rotate(): Promise<void> {
    const { roots, fleets } = this.#ofFleet();
    if (fleets[1] !== undefined && !this.#ledger.kindOf(retirementOf(fleets[1]))) {
      throw new ConflictError('the last change of key is not finished: retire the old key first');
    }
    const { key, certificate, cross } = await (await this.#minting()).successor(Date.now());
    const [stored, { dir, passphrase }] = [
      { key, certificates: [cross, certificate, ...roots.slice(0, 1)] },
      this.#home,
    ];
    const latest = dir === undefined ? this.#key.stored : storedIn(dir);
    if (fleetsOf(latest.certificates)[0] !== fleets[0] || !isKeptUnder(latest, passphrase)) throw changedMeanwhile();
    if (dir !== undefined) replaceKeyFile(dir, latest, stored, passphrase);
    [this.#key, this.#mint] = [openKey(stored), undefined];
  }

  /** New hosts go on being told of the old key. Only the revocation, once it has spread, takes it out of force. */
  async retire(): Promise<string> {
    const { fleets, signer } = this.#ofFleet();
    const retired = fleets[1];
    if (retired === undefined) throw new UsageError('this authority has never changed its key: rotate it first');
    this.#ledger.record(retirementOf(retired), Date.now());
    return writeRevocation(signer, { path: ROOT, issue: 0, retired });
  }

  #ofFleet(): AuthorityKey {
    const { path } = this.#key.signer.member;
    if (path !== ROOT) throw new UsageError(`this authority is delegated: to replace it, have ${path} delegated again`);
    return this.#key;
  }

  #withinPowers<T extends Pick<Claims, 'path' | 'rights'>>(request: T): T {
    const { path: zone, rights, notAfterMs } = this.#key.signer.member;
    if (Date.now() > notAfterMs) {
      const remedy = zone === ROOT ? '' : `, or have ${zone} delegated again`;
      throw new CertificateError(
        `this authority expired at ${new Date(notAfterMs).toISOString()}: check this host's clock${remedy}`,
      );
    }
    if (request.path === ROOT) throw new UsageError('/ is the whole fleet: name a host, or a delegated zone');
    if (request.path === zone || !isWithin(request.path, zone)) {
      throw new PermissionError(`this authority is only for what lies inside ${zone}, and ${request.path} does not`);
    }
    const excess = [...request.rights].find((right) => !rights.has(right));
    if (excess) throw new PermissionError(`this authority does not hold the ${excess} right, and so cannot grant it`);
    return request;
  }

  #minting(): Promise<Mint> {
    const { certificate, key } = this.#key;
    this.#mint ??= import('./mint.js').then(({ openMint }) => openMint(certificate, key));
    return this.#mint;
  }
}
