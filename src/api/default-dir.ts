import { homedir } from 'node:os';
import { isAbsolute, join, resolve } from 'node:path';

/** The agent's folder when none is named. */
export function defaultDir(): string {
  const { SELECTCAST_DIR, XDG_STATE_HOME = '' } = process.env;
  if (SELECTCAST_DIR) return resolve(SELECTCAST_DIR);
  return join(isAbsolute(XDG_STATE_HOME) ? XDG_STATE_HOME : join(homedir(), '.local', 'state'), 'selectcast');
}

/** Where `demo --keep` links to one of its agents: beside the default folder, which it must never touch. */
export function demoLink(): string {
  return `${defaultDir()}.demo`;
}
