import type { Writable } from 'node:stream';
import { isatty } from 'node:tty';
import { toJson } from '../api/json.js';
import { EXIT } from './exit-codes.js';
import { openOutput } from './standard-streams.js';

/** What could move a terminal's cursor, or reorder the text around it. */
const CONTROLS = /[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu;
const SHORT_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Where results go. */
export let stdout: Writable = process.stdout;
let outputIsEssential = true;
let lastWork: (() => Promise<void>) | undefined;
let isEnding = false;

/** Uses JSON's escapes, so that JSON stays what it was. */
export function escapeControls(text: string): string {
  return text.replace(
    CONTROLS,
    (control) => SHORT_ESCAPES[control] ?? `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** For text that is meant to have several lines. */
export function escapeWithinLines(text: string): string {
  return text.split(/\r?\n/).map(escapeControls).join('\n');
}

/** Ends the command when nothing more can be printed: quietly if the reader, such as `head`, has had enough. */
export function guardOutput(): void {
  process.stderr.on('error', () => {});
  stdout = openOutput();
  stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (!outputIsEssential) return;
    if (error.code !== 'EPIPE') printError(`cannot write the output: ${error.message}`);
    const code = error.code === 'EPIPE' ? process.exitCode : EXIT.failed;
    endWith(() => process.exit(code ?? EXIT.done));
  });
}

/** Has `work` done before a signal, or the loss of its output, ends the command. */
export function beforeEnding(work: () => Promise<void>): void {
  lastWork = work;
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => endWith(() => process.removeAllListeners(signal).kill(process.pid, signal)));
  }
}

function endWith(end: () => void): void {
  if (isEnding) return;
  // What the command has to say from here on is only about being cut short.
  isEnding = true;
  if (lastWork) void lastWork().finally(end);
  else end();
}

/** For a daemon, which must not die with whoever was reading it. */
export function outliveOutput(): void {
  outputIsEssential = false;
}

export function print(text = ''): void {
  stdout.write(`${text}\n`);
}

export function printJson(value: unknown): void {
  // Unlike `isTTY`, this is also right in a thread.
  print(isatty(1) ? escapeWithinLines(toJson(value, 2)) : toJson(value));
}

/** A command's result, in the form that was asked for. */
export function printResult(json: boolean, value: unknown, describe: () => string): void {
  if (json) printJson(value);
  else print(describe());
}

/** Progress, on standard error. */
export function inform(text: string): void {
  if (!isEnding) process.stderr.write(`${escapeWithinLines(text)}\n`);
}

export function warn(text: string): void {
  inform(`warning: ${text}`);
}

export function printError(text: string): void {
  inform(`selectcast: ${text}`);
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
