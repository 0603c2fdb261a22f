import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PROJECT } from '../support/processes.js';

export interface Example {
  language: string;
  code: string;
}

const FENCED = /^([ >]*)(`{3,}|~{3,}) *(\S*)[^\n]*\n(.*?)^\1\2/gms;

export const PAGES = [
  'README.md',
  ...readdirSync(join(PROJECT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

export function readPage(page: string): string {
  return readFileSync(join(PROJECT, page), 'utf8');
}

/** What stands under a second-level heading. */
export function section(markdown: string, heading: string): string {
  const found = markdown.split(/^## /m).find((part) => part.startsWith(`${heading}\n`));
  if (found === undefined) throw new Error(`there is no heading "${heading}"`);
  return found;
}

/** Every fenced block, unless it is marked `text`: that is for output, synopses and diagrams. */
export function examplesIn(markdown: string): Example[] {
  return [...markdown.matchAll(FENCED)]
    .map(([, indent, , language, code]) => ({ language, code: code.replace(new RegExp(`^${indent}`, 'gm'), '') }))
    .filter(({ language }) => language !== 'text');
}

function isComplete(command: string): boolean {
  const { status, stderr } = spawnSync('bash', ['-n', '-c', command], { encoding: 'utf8' });
  return status === 0 && stderr === '' && !command.endsWith('\\\n');
}

/** Cuts a script where a shell would show its next prompt. */
export function commandsIn(script: string): string[] {
  const commands: string[] = [];
  let typed = '';
  for (const line of script.split('\n')) {
    if (typed === '' && /^\s*(#|$)/.test(line)) continue;
    typed += `${line}\n`;
    if (!isComplete(typed)) continue;
    commands.push(typed.trimEnd());
    typed = '';
  }
  if (typed !== '') throw new Error(`this command does not end:\n${typed}`);
  return commands;
}
