import { escapeControls } from '../output.js';

const colourful = process.stdout.isTTY && process.stdout.hasColors();

function style(on: number, off: number): (text: string) => string {
  return (text) => (colourful && text !== '' ? `\x1b[${on}m${text}\x1b[${off}m` : text);
}

export const bold = style(1, 22);
export const dim = style(2, 22);
export const red = style(31, 39);
export const green = style(32, 39);
export const yellow = style(33, 39);
const cyan = style(36, 39);

/** A command that can be pasted into a shell. */
export function shellCommand(words: readonly string[]): string {
  return cyan(escapeControls(['selectcast', ...words.map(quote)].join(' ')));
}

function quote(word: string): string {
  if (/^[\w./%-]+$/.test(word)) return word;
  return /["$`\\!]/.test(word) ? `'${word.replaceAll("'", "'\\''")}'` : `"${word}"`;
}
