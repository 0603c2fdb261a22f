import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { CertificateError, StorageError } from '../base/errors.js';
import { pemBlocks } from '../identity/certificate.js';
import { readIfPresent } from './files.js';
import { SEALED_KEY } from './sealed-key.js';

const FORMAT = 1;
const FILE_NAMES = { identity: 'identity.pem', authority: 'authority.key' } as const;

export type KeyFileKind = keyof typeof FILE_NAMES;

/**
 * A private key and its certificates, the fleet's authority last. They share one file so that one rename replaces
 * them together. It is plain PEM under a title line, so `openssl x509 -text -in` reads it.
 */
export interface KeyFile {
  readonly key: string;
  readonly certificates: readonly string[];
}

export function keyFilePath(dir: string, kind: KeyFileKind): string {
  return join(dir, FILE_NAMES[kind]);
}

export function hasKeyFile(dir: string, kind: KeyFileKind): boolean {
  return existsSync(keyFilePath(dir, kind));
}

export function formatKeyFile(kind: KeyFileKind, { key, certificates }: KeyFile): string {
  const title = `SelectCast ${kind}, format ${FORMAT}. This file holds a private key: keep it secret.`;
  return `${[title, key, ...certificates].map((part) => part.trim()).join('\n')}\n`;
}

export function readKeyFile(dir: string, kind: KeyFileKind): KeyFile | undefined {
  const file = keyFilePath(dir, kind);
  const text = readIfPresent(file)?.toString();
  if (text === undefined) return undefined;

  const format = new RegExp(`SelectCast ${kind}, format (\\d+)`).exec(text)?.[1];
  if (format === undefined) throw new CertificateError(`${file} is damaged, or is not a SelectCast ${kind}`);
  checkFormat(file, Number(format), FORMAT);
  const [key] = [...pemBlocks(text, 'PRIVATE KEY'), ...(kind === 'authority' ? pemBlocks(text, SEALED_KEY) : [])];
  if (key === undefined) throw new CertificateError(`${file} is damaged: it holds no private key`);
  return { key, certificates: pemBlocks(text, 'CERTIFICATE') };
}

export function checkFormat(file: string, format: number, newestKnown: number): void {
  if (format > newestKnown) {
    throw new StorageError(
      `${file} is in format ${format}, from a newer SelectCast; this one reads up to format ${newestKnown}, so upgrade it`,
    );
  }
}

/** Runs `open` on what a key file holds, and names the file in its complaints. */
export function blamingFile<T>(file: string, open: () => T): T {
  try {
    return open();
  } catch (cause) {
    if (cause instanceof CertificateError) throw new CertificateError(`${file}: ${cause.message}`, { cause });
    throw cause;
  }
}
