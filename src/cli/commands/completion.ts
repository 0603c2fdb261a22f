import { basename } from 'node:path';
import { UsageError } from '../../base/errors.js';
import { COMMANDS } from '../catalog.js';
import { SCRIPTS, type Shell } from '../completion/scripts.js';
import { suggest } from '../completion/suggest.js';
import { EXIT } from '../exit-codes.js';
import { print } from '../output.js';

export async function runCompletion({ shell, words }: { shell?: Shell; words: string[] }): Promise<number> {
  if (words.length === 0) {
    print(SCRIPTS[shell ?? loginShell()]);
    return EXIT.done;
  }
  const found = suggest(COMMANDS, shell === 'bash' ? rejoin(words) : words);
  const lines = typeof found === 'string' ? [found] : ['words', ...found.map((entry) => entry.join('\t'))];
  print(lines.join('\n'));
  return EXIT.done;
}

function loginShell(): Shell {
  const name = basename(process.env.SHELL ?? '');
  if (Object.hasOwn(SCRIPTS, name)) return name as Shell;
  throw new UsageError(`name a shell: ${Object.keys(SCRIPTS).join(', ')}`);
}

const BREAK = /^[=:]+$/;

/** Bash hands over `--listen=host:1` as five words. */
function rejoin(pieces: readonly string[]): string[] {
  const words: string[] = [];
  for (const [index, piece] of pieces.entries()) {
    const continues = BREAK.test(piece) || (piece !== '' && BREAK.test(pieces[index - 1] ?? ''));
    words.push(continues ? (words.pop() ?? '') + piece : piece);
  }
  return words;
}
