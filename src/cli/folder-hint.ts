import { NoAgentError } from '../api/socket-client.js';
import { warn } from './output.js';

/** The agent may well be running, in a folder that the command was not told of. */
export function hintAtFolder(error: unknown): void {
  const isFolderNamed = process.env.SELECTCAST_DIR || process.argv.some((word) => /^--dir(=|$)/.test(word));
  if (!(error instanceof NoAgentError) || isFolderNamed) return;
  warn(
    process.env.SELECTCAST_CONFIG?.trim()
      ? 'only "agent" and "doctor" read SELECTCAST_CONFIG; if its file has "dir:", give that as --dir or SELECTCAST_DIR'
      : 'that is the default folder; if the agent runs in another, give that as --dir or SELECTCAST_DIR',
  );
}
