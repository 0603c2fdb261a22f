// Address summarisation (Terracast §3.3.1). Its dotted addresses are paths here.

/** How many levels two paths have in common. */
export function sharedLevels(a: string, b: string): number {
  let levels = 0;
  for (let at = 1; at <= a.length; at++) {
    const [x = '/', y = '/'] = [a[at], b[at]];
    if (x !== y || at > b.length) break;
    if (x === '/') levels++;
  }
  return levels;
}

/** What `address` is to an agent at `local` that tells `depth` differing levels apart: the rest becomes a wildcard. */
export function summarise(address: string, local: string, depth = 1): string {
  let end = 0;
  for (let levels = sharedLevels(address, local) + depth; levels > 0 && end >= 0; levels--) {
    end = address.indexOf('/', end + 1);
  }
  return end < 0 ? address : `${address.slice(0, end)}/*`;
}
