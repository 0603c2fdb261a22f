import { statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { CertificateError, ConflictError, NotFoundError, StorageError, UsageError } from '../base/errors.js';
import { fleetsOf, parseCertificate, pemBlocks, splitRoots } from '../identity/certificate.js';
import { claimsFromAltNames } from '../identity/claims.js';
import type { Identity } from '../identity/credentials.js';
import { makePrivateFolder, readIfPresent, replaceFile } from './files.js';
import { blamingFile, checkFormat, formatKeyFile, hasKeyFile, keyFilePath, readKeyFile } from './key-file.js';

// An agent's folder:
//   identity.pem        its key, its certificate and the authority's certificate
//   state/              what the core stores
//   state/_owner.json   whose state that is, and the format of the folder
//   lock/, agent.sock   sockets of the running agent
const STATE_FORMAT = 1;

/** The host that a folder belongs to. */
export interface Owner {
  readonly path: string;
  /** The ids under which its fleet is known, the latest first. */
  readonly fleets: readonly string[];
}

export function ownerOf({ path, certificate, authority }: Omit<Identity, 'key'>): Owner {
  return { path: path.toLowerCase(), fleets: fleetsOf(pemBlocks(certificate + authority, 'CERTIFICATE')) };
}

export function readIdentity(dir: string): Identity {
  const identity = identityIn(dir);
  if (identity) return identity;
  const found = hasKeyFile(dir, 'authority') ? "is an authority's folder, not an agent's" : 'holds no identity';
  throw new NotFoundError(`${dir} ${found}; make one with: selectcast issue PATH --authority AUTHORITY --out DIR`);
}

function identityIn(dir: string): Identity | undefined {
  const stored = readKeyFile(dir, 'identity');
  if (!stored) return undefined;
  return blamingFile(keyFilePath(dir, 'identity'), () => {
    const { chain, roots } = splitRoots(stored.certificates);
    const authority = roots.join('');
    if (!authority || !chain[0]) throw new CertificateError('it is damaged: a certificate is missing');
    const { path } = claimsFromAltNames(parseCertificate(chain[0], 'the certificate').subjectAltName);
    return { path, certificate: chain.join(''), key: stored.key, authority };
  });
}

export function writeIdentity(dir: string, { key, certificate, authority }: Identity): void {
  replaceFile(keyFilePath(dir, 'identity'), formatKeyFile('identity', { key, certificates: [certificate, authority] }));
}

/** Throws unless `dir` is free for `owner`, or is already its folder. */
export function checkFolderIsFor(dir: string, owner: Owner): void {
  if (hasKeyFile(dir, 'authority')) {
    throw new UsageError(`${dir} holds an authority, whose key must stay off the hosts; give the agent its own folder`);
  }
  const identity = identityIn(dir);
  const holder = identity && describeIfOther(ownerOf(identity), owner);
  if (holder) throw new ConflictError(`${dir} is the folder of ${holder}; choose another folder for ${owner.path}`);

  const stored = stateOwnerIn(dir);
  const author = stored && describeIfOther(stored, owner);
  if (author) {
    throw new ConflictError(
      `${dir} holds the state of ${author}; choose another folder for ${owner.path}, or remove ${dirname(ownerFile(dir))}`,
    );
  }
}

function describeIfOther(found: Owner, wanted: Owner): string | undefined {
  if (!found.fleets.some((fleet) => wanted.fleets.includes(fleet))) return `${found.path} in another fleet`;
  return found.path === wanted.path ? undefined : found.path;
}

/** Returns the folder for the core's files, marked as those of `owner`. The caller holds the lock. */
export function claimState(dir: string, owner: Owner): string {
  checkFolderIsFor(dir, owner);
  const file = ownerFile(dir);
  makePrivateFolder(dirname(file));
  const [path, fleet] = [owner.path, owner.fleets[0]];
  if (stateOwnerIn(dir)?.fleets[0] !== fleet)
    replaceFile(file, `${JSON.stringify({ format: STATE_FORMAT, path, fleet })}\n`);
  return dirname(file);
}

function ownerFile(dir: string): string {
  return join(dir, 'state', '_owner.json');
}

function stateOwnerIn(dir: string): Owner | undefined {
  const file = ownerFile(dir);
  const text = readIfPresent(file)?.toString();
  if (text === undefined) return undefined;
  let stored: Partial<{ format: number; path: string; fleet: string }> | null = null;
  try {
    stored = JSON.parse(text);
  } catch {
    // Reported below, with every other kind of damage.
  }
  checkFormat(file, Number(stored?.format), STATE_FORMAT);
  if (typeof stored?.path !== 'string' || typeof stored.fleet !== 'string') {
    throw new StorageError(`${file} is damaged; remove it, and the agent will write it again`);
  }
  return { path: stored.path, fleets: [stored.fleet] };
}

/** A warning if other users can read the host's key, as they can after a careless copy. */
export function exposedKeyWarning(dir: string): string | undefined {
  const file = keyFilePath(dir, 'identity');
  const mode = statSync(file, { throwIfNoEntry: false })?.mode ?? 0;
  if ((mode & 0o077) === 0) return undefined;
  const quoted = /^[\w./-]+$/.test(file) ? file : `'${file.replaceAll("'", "'\\''")}'`;
  return `other users can get at this host's private key; run: chmod 600 ${quoted}`;
}
