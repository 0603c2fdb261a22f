import { join, resolve } from 'node:path';
import { parseAttributes } from '../base/attributes.js';
import { CertificateError, ConflictError, NotFoundError, UsageError } from '../base/errors.js';
import { parsePath, ROOT } from '../base/path.js';
import type { Value } from '../base/value.js';
import { fleetOf, parseCertificate, parseKeyOf } from '../identity/certificate.js';
import { type Claims, rightsAmong } from '../identity/claims.js';
import type { Identity } from '../identity/credentials.js';
import type { Right } from '../identity/member.js';
import { checkFolderIsFor, writeIdentity } from './agent-folder.js';
import { createFile, makePrivateFolder } from './files.js';
import { blamingFile, formatKeyFile, hasKeyFile, type KeyFile, keyFilePath, readKeyFile } from './key-file.js';
import { FolderLedger, type Ledger, MemoryLedger } from './ledger.js';
import type { HostMint } from './mint.js';
import { ATTRIBUTES, checkOptions, FOLDER } from './options.js';

export interface AuthorityOptions {
  /** Where the authority is kept. Without it, the authority lives in memory. */
  readonly dir?: string | undefined;
}

export interface IssueOptions {
  /** `['send']` unless given. `admin` includes `send`. */
  readonly rights?: readonly Right[] | undefined;
  /** Attributes that the host may not change. */
  readonly attributes?: Readonly<Record<string, Value>> | undefined;
  /** Also makes the agent's folder, or replaces the certificate in it and keeps the state. */
  readonly dir?: string | undefined;
}

/** Says who belongs to a fleet. No agent needs it to run, so it can be kept offline. */
export interface Authority {
  /** The authority's own certificate, in PEM form. It is no secret. */
  readonly certificate: string;
  /** Makes a new key for the host at `path`, and certifies it. */
  issue(path: string, options?: IssueOptions): Promise<Identity>;
  /** Throws what `issue` would refuse with, and changes nothing: a way to vet many hosts before issuing any. */
  check(path: string, options?: IssueOptions): void;
}

/** A new authority in memory or, with `dir`, the one in that folder, which is created if there is none. */
export async function createAuthority(options: AuthorityOptions = {}): Promise<Authority> {
  checkOptions('createAuthority', options, { dir: FOLDER });
  const { dir } = options;
  if (dir === undefined) return authorityOf(await newKeyFile(), new MemoryLedger());
  if (!hasKeyFile(dir, 'authority')) await createIn(dir);
  return openAuthority(dir);
}

export async function initAuthority(dir: string): Promise<Authority> {
  checkOptions('initAuthority', { dir }, { dir: FOLDER });
  if (hasKeyFile(dir, 'authority') || !(await createIn(dir))) {
    throw new ConflictError(`${dir} already holds an authority, and a new one would lock out its fleet`);
  }
  return openAuthority(dir);
}

export async function openAuthority(dir: string): Promise<Authority> {
  const stored = readKeyFile(dir, 'authority');
  if (!stored) throw new NotFoundError(`${dir} holds no authority; create one with: selectcast init ${dir}`);
  const ledger = new FolderLedger(join(resolve(dir), 'issued'));
  return blamingFile(keyFilePath(dir, 'authority'), () => authorityOf(stored, ledger));
}

/** Returns false if another process got there first. */
async function createIn(dir: string): Promise<boolean> {
  if (hasKeyFile(dir, 'identity')) {
    throw new UsageError(`${dir} is an agent's folder; an authority needs its own, away from the hosts`);
  }
  makePrivateFolder(dir);
  return createFile(keyFilePath(dir, 'authority'), formatKeyFile('authority', await newKeyFile()));
}

async function newKeyFile(): Promise<KeyFile> {
  const { mintAuthority } = await import('./mint.js');
  const { key, certificate } = await mintAuthority(Date.now());
  return { key, certificates: [certificate] };
}

function authorityOf({ key, certificates: [certificate] }: KeyFile, ledger: Ledger): Authority {
  if (certificate === undefined) throw new CertificateError('it is damaged: the certificate is missing');
  const parsed = parseCertificate(certificate, "the authority's certificate");
  const signingKey = parseKeyOf(parsed, key);
  const fleet = fleetOf(parsed.publicKey);
  let mint: Promise<HostMint> | undefined;

  function check(path: string, options: IssueOptions = {}): Omit<Claims, 'issue'> {
    const request = parseRequest(path, options);
    ledger.check(request.path);
    if (options.dir !== undefined) checkFolderIsFor(options.dir, { path: request.path, fleet });
    return request;
  }

  const issue = async (path: string, options: IssueOptions = {}): Promise<Identity> => {
    const request = check(path, options);
    const { dir } = options;
    if (dir !== undefined) makePrivateFolder(dir);
    const wallMs = Date.now();
    const claims = { ...request, issue: ledger.record(request.path, wallMs) };
    mint ??= import('./mint.js').then(({ openHostMint }) => openHostMint(certificate, signingKey));
    const identity = { path: claims.path, ...(await (await mint)(claims, wallMs)), authority: certificate };
    if (dir !== undefined) {
      // Another call may have taken the folder while the certificate was being made.
      checkFolderIsFor(dir, { path: claims.path, fleet });
      writeIdentity(dir, identity);
    }
    return identity;
  };

  return { certificate, issue, check };
}

function parseRequest(text: string, options: IssueOptions): Omit<Claims, 'issue'> {
  checkOptions('issue', options, {
    rights: [Array.isArray, "a list, such as ['send', 'admin']"],
    attributes: ATTRIBUTES,
    dir: FOLDER,
  });
  const path = parsePath(text);
  if (path === ROOT) throw new UsageError('/ is the whole fleet, and cannot be a host; give a path such as /eu/web1');
  const { rights = ['send'], attributes = {} } = options;
  for (const right of rights) {
    if (right !== 'send' && right !== 'admin') {
      throw new UsageError(`${JSON.stringify(right)} is not a right: the rights are send and admin`);
    }
  }
  return { path, rights: rightsAmong(rights), attributes: parseAttributes(attributes) };
}
