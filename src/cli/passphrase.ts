// Passphrases come from the environment or the terminal, and never from the command line, which others can see.
import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { UsageError } from '../base/errors.js';
import { type Authority, needsPassphrase, openAuthority } from '../node/authority.js';

const PRESENT = 'SELECTCAST_PASSPHRASE';
const NEW = 'SELECTCAST_NEW_PASSPHRASE';

export async function unlockAuthority(dir: string): Promise<Authority> {
  return openAuthority(dir, await presentPassphrase(dir));
}

/** Undefined if the authority has none. */
export async function presentPassphrase(dir: string): Promise<string | undefined> {
  if (!needsPassphrase(dir)) return undefined;
  return process.env[PRESENT] || ask(`Passphrase of ${dir}: `, PRESENT);
}

export async function newPassphrase(): Promise<string> {
  const given = process.env[NEW];
  if (given) return given;
  const typed = await ask('New passphrase: ', NEW);
  if (typed !== (await ask('Once more: ', NEW))) throw new UsageError('the two passphrases differ');
  return typed;
}

async function ask(prompt: string, variable: string): Promise<string> {
  if (!process.stdin.isTTY) throw new UsageError(`a passphrase is needed: set ${variable}, or run this at a terminal`);
  const unechoed = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: unechoed, terminal: true });
  process.stderr.write(prompt);
  const closed = new Promise<string>((resolve) => terminal.once('close', () => resolve('')));
  const typed = await Promise.race([terminal.question('').catch(() => ''), closed]);
  terminal.close();
  process.stderr.write('\n');
  if (typed === '') throw new UsageError('no passphrase was typed');
  return typed;
}
