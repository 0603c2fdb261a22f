/** The one of `names` that `typed` is probably a slip for. */
export function closestName(typed: string, names: readonly string[]): string | undefined {
  return [1, 2].flatMap((edits) => names.filter((name) => isWithinEdits(typed, name, edits)))[0];
}

function isWithinEdits(a: string, b: string, edits: number): boolean {
  if (a === b) return true;
  if (a[0] === b[0]) return isWithinEdits(a.slice(1), b.slice(1), edits);
  return (
    edits > 0 &&
    (isWithinEdits(a.slice(1), b, edits - 1) ||
      isWithinEdits(a, b.slice(1), edits - 1) ||
      isWithinEdits(a.slice(1), b.slice(1), edits - 1))
  );
}
