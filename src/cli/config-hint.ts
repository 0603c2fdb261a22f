import { NoAgentError } from '../api/socket-client.js';
import { warn } from './output.js';

/** With SELECTCAST_CONFIG set, the agent may be running in a folder that only its file names. */
export function hintAtConfig(error: unknown): void {
  const isFolderNamed = process.env.SELECTCAST_DIR || process.argv.some((word) => /^--dir(=|$)/.test(word));
  if (!(error instanceof NoAgentError) || isFolderNamed) return;
  warn(
    'only "agent" and "doctor" read SELECTCAST_CONFIG; if its file has "dir:", give that as --dir or SELECTCAST_DIR',
  );
}
