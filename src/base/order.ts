/** For paths, ids and other names that every agent must sort alike, whatever its locale. */
export function compareNames(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}
