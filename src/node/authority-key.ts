// An authority's key and certificates, and where they are kept.
import type { KeyObject } from 'node:crypto';
import { rmSync } from 'node:fs';
import { CertificateError, ConflictError, UsageError } from '../base/errors.js';
import { fleetsOf, parseCertificate, parseKeyOf, splitRoots } from '../identity/certificate.js';
import type { Signer } from '../identity/member.js';
import { signBody } from '../identity/signature.js';
import { createTrust } from '../identity/trust.js';
import { createFile, makePrivateFolder, onDisk, replaceFile } from './files.js';
import { formatKeyFile, hasKeyFile, type KeyFile, keyFilePath, readKeyFile } from './key-file.js';
import { isSealed, sealKey, unsealKey } from './sealed-key.js';

export interface AuthorityKey {
  readonly stored: KeyFile;
  readonly key: KeyObject;
  /** Its own certificate. */
  readonly certificate: string;
  /** What follows a certificate that it issues: its own if it is delegated or has a predecessor, and those above. */
  readonly chain: readonly string[];
  /** The fleet's authority and its predecessor. */
  readonly roots: readonly string[];
  /** The ids under which the fleet is known, the latest first. */
  readonly fleets: readonly string[];
  readonly signer: Signer;
}

export function openKey(stored: KeyFile): AuthorityKey {
  const { chain, roots } = splitRoots(stored.certificates);
  const certificate = chain[0] ?? roots[0];
  if (certificate === undefined || roots.length === 0)
    throw new CertificateError('it is damaged: the certificate is missing');
  const parse = (pem: string) => parseCertificate(pem, "the authority's certificate");
  const key = parseKeyOf(parse(certificate), stored.key);
  const member = createTrust(roots.join('')).admitSigner([certificate, ...chain.slice(1)].map((pem) => parse(pem).raw));
  const signer: Signer = { member, sign: (purpose, body) => signBody(key, purpose, body) };
  return { stored, key, certificate, chain, roots, fleets: fleetsOf(stored.certificates), signer };
}

export function unlocked(stored: KeyFile, passphrase: string | undefined): KeyFile {
  if (!isSealed(stored.key)) return stored;
  if (passphrase === undefined) throw new CertificateError('its key is under a passphrase, and none was given');
  return { ...stored, key: unsealKey(stored.key, passphrase) };
}

/** Undefined stands for none. */
export function isKeptUnder(stored: KeyFile, passphrase: string | undefined): boolean {
  if (passphrase === undefined || !isSealed(stored.key)) return passphrase === undefined && !isSealed(stored.key);
  try {
    unsealKey(stored.key, passphrase);
    return true;
  } catch {
    return false;
  }
}

export function checkFreeForAuthority(dir: string): void {
  if (hasKeyFile(dir, 'identity')) {
    throw new UsageError(`${dir} is an agent's folder; an authority needs its own, away from the hosts`);
  }
}

/** Returns false if another process got there first. */
export function createKeyFile(dir: string, stored: KeyFile, passphrase: string | undefined): boolean {
  checkFreeForAuthority(dir);
  makePrivateFolder(dir);
  return createFile(keyFilePath(dir, 'authority'), textOf(stored, passphrase));
}

/** Refuses unless the file still is as `was` read: a key that has issued certificates meanwhile would be lost. */
export function replaceKeyFile(dir: string, was: KeyFile, stored: KeyFile, passphrase: string | undefined): void {
  const [file, text] = [keyFilePath(dir, 'authority'), textOf(stored, passphrase)];
  // Not the lock of an agent's folder: a FAT stick cannot hold its sockets.
  const lock = `${file}.lock`;
  if (!createFile(lock, '')) {
    throw new ConflictError(`another process is changing this authority's key; if none is, remove ${lock}`);
  }
  try {
    if (readKeyFile(dir, 'authority')?.key !== was.key) throw changedMeanwhile();
    replaceFile(file, text);
  } finally {
    onDisk(`remove ${lock}`, () => rmSync(lock, { force: true }));
  }
}

export function changedMeanwhile(): ConflictError {
  return new ConflictError('this authority has changed its key or passphrase meanwhile: open it again');
}

function textOf({ key, certificates }: KeyFile, passphrase: string | undefined): string {
  return formatKeyFile('authority', { key: passphrase === undefined ? key : sealKey(key, passphrase), certificates });
}
