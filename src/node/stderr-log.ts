import type { Log } from '../base/world.js';

/** Control characters, and those that break lines or reverse the direction of text. */
const UNPRINTABLE = /[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu;

/** The log of an agent that was given none. Messages quote strangers, so they are kept to one harmless line. */
export function stderrLog(path: string): Log {
  return (level, message) => {
    if (level === 'info') return;
    const text = message.replace(UNPRINTABLE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
    // Unlike a bare write, the console survives a closed pipe.
    console.error('%s', `selectcast ${path}: ${level === 'warn' ? 'warning' : level}: ${text}`);
  };
}
