/** Hosts whose paths differ only in a last number that counts up. */
interface Run {
  readonly stem: string;
  readonly first: string;
  last: string;
}

const naturally = new Intl.Collator('en', { numeric: true }).compare;

/** As a shell or a zones file would spell them: `/eu/db1 /eu/web{1..3}`. */
export function compactHosts(paths: readonly string[]): string {
  const runs: Run[] = [];
  for (const path of paths.toSorted(naturally)) {
    const digits = /\d{1,9}$/.exec(path)?.[0] ?? '';
    const stem = path.slice(0, path.length - digits.length);
    const run = runs.at(-1);
    if (run?.stem === stem && run.last !== '' && digits === successorOf(run.last)) run.last = digits;
    else runs.push({ stem, first: digits, last: digits });
  }
  return runs.map(({ stem, first, last }) => (first === last ? stem + first : `${stem}{${first}..${last}}`)).join(' ');
}

function successorOf(digits: string): string {
  return String(Number(digits) + 1).padStart(digits.length, '0');
}
