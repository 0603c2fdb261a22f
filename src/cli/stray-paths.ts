import { UsageError } from '../base/errors.js';

const PATH = /^\/[\w./-]*$/;
const MAX_SHOWN = 3;

/**
 * A shell turns `--to /web{1..2}` into `--to /web1 /web2`, and the second host would become the message.
 * Taking both as hosts would be a guess too, as a file's path looks the same.
 */
export function refuseStrayPaths(typed: readonly string[]): void {
  const beforeDashes = typed.includes('--') ? typed.slice(0, typed.indexOf('--')) : typed;
  const words = beforeDashes.flatMap((word) => /^(--to|--zone)=(.*)$/s.exec(word)?.slice(1) ?? word);
  for (const [index, flag] of words.entries()) {
    if (flag !== '--to' && flag !== '--zone') continue;
    const rest = words.slice(index + 1);
    const end = rest.findIndex((word) => !PATH.test(word));
    const paths = end < 0 ? rest : rest.slice(0, end);
    if (paths.length < 2) continue;
    throw new UsageError(
      `${flag} takes one path, and ${paths[1]} follows it. ${flag === '--to' ? adviceFor(paths) : 'Give one zone.'}\n` +
        `To send ${paths[1]} as the message or payload, put it before ${flag}, or last after "--".`,
    );
  }
}

function adviceFor(hosts: readonly string[]): string {
  const flags = hosts.slice(0, MAX_SHOWN).map((host) => `--to ${host}`);
  if (hosts.length > MAX_SHOWN) flags.push('...');
  return `For several hosts, write ${flags.join(' ')}\nWith "=", a shell repeats the flag for you: --to=/eu/web{1..3}`;
}
