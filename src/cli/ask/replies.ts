import type { Reply } from '../../agent/api.js';
import type { ReplyError } from '../../cast/ask/types.js';
import { escapeControls, plural } from '../output.js';
import { compactHosts } from './host-list.js';

const ERRORS: Record<ReplyError, string> = {
  no_handler: 'no such handler',
  denied: 'denied',
  busy: 'too busy',
  timeout: 'timed out',
  running: 'still running',
  lost: 'reply lost',
};

/** Each result once, under the hosts that gave it. The largest group comes first, so that the odd ones end up in view. */
export function describeReplies(replies: readonly Reply[]): string {
  const groups = new Map<string, { reply: Reply; paths: string[] }>();
  for (const reply of replies) {
    const { code, error, stdout, stdout_base64, stderr, truncated } = reply;
    const key = JSON.stringify([code, error, stdout_base64 ?? [stdout], stderr, truncated]);
    const group = groups.get(key) ?? { reply, paths: [] };
    groups.set(key, group);
    group.paths.push(reply.path);
  }
  return [...groups.values()]
    .sort((a, b) => b.paths.length - a.paths.length || Number(b.reply.ok) - Number(a.reply.ok))
    .map(({ reply, paths }) => [headingOf(reply, paths), ...bodyOf(reply)].join('\n'))
    .join('\n\n');
}

function headingOf({ ok, code, error }: Reply, paths: readonly string[]): string {
  const hosts = plural(paths.length, 'host');
  const cause = error ? ERRORS[error] : code === null ? 'no exit code' : `exit code ${code}`;
  // "Failed" would invite a second run of a job that has not ended.
  const outcome = error === 'running' ? cause : `failed (${cause})`;
  return escapeControls(`${ok ? `✓ ${hosts}` : `✗ ${hosts} ${outcome}`}: ${compactHosts(paths)}`);
}

/** Indented, so that no host's output can pass for a heading. */
function bodyOf({ stdout, stdout_base64, stderr, truncated }: Reply): string[] {
  return [
    ...linesOf(stdout),
    ...linesOf(stderr).map((line) => `stderr: ${line}`),
    ...(stdout_base64 === undefined ? [] : ['(the output is not UTF-8; --json has its bytes)']),
    ...(truncated ? ['(the output was cut: a reply holds 1 MiB, and all replies together 64 MiB)'] : []),
  ].map((line) => `    ${line}`);
}

/** Tabs stay: they only move the cursor forward, and many tools line up their columns with them. */
function linesOf(output: string): string[] {
  const lines = output === '' ? [] : output.replace(/\r?\n$/, '').split(/\r?\n/);
  return lines.map((line) => line.split('\t').map(escapeControls).join('\t'));
}
