import { cpus, release, totalmem, type } from 'node:os';

export interface Target {
  readonly text: string;
  /** Undefined when it depends on a peer that did not run. */
  isMet(ours: number, peer: number | undefined): boolean | undefined;
}

export interface Row {
  readonly what: string;
  readonly unit: string;
  readonly ours: number | undefined;
  readonly peer?: number | undefined;
  readonly target?: Target;
}

export interface Section {
  readonly title: string;
  readonly peerName: string;
  readonly rows: readonly Row[];
  /** How the figures were taken. */
  readonly notes: readonly string[];
}

export function atMost(limit: number, unit: string): Target {
  return { text: `≤ ${figure(limit, unit)}`, isMet: (ours) => ours <= limit };
}

export function below(limit: number, unit: string): Target {
  return { text: `< ${figure(limit, unit)}`, isMet: (ours) => ours < limit };
}

export function atLeast(limit: number, unit: string): Target {
  return { text: `≥ ${figure(limit, unit)}`, isMet: (ours) => ours >= limit };
}

export function fractionOfPeer(divisor: number): Target {
  return {
    text: divisor === 1 ? '≤ peer' : `≤ peer / ${divisor}`,
    isMet: (ours, peer) => (peer === undefined ? undefined : ours * divisor <= peer),
  };
}

export function timesPeerAtMost(factor: number): Target {
  return {
    text: `≤ ${factor} × peer`,
    isMet: (ours, peer) => (peer === undefined ? undefined : ours <= factor * peer),
  };
}

export function timesPeerAtLeast(factor: number): Target {
  return {
    text: factor === 1 ? '≥ peer' : `≥ ${factor} × peer`,
    isMet: (ours, peer) => (peer === undefined ? undefined : ours >= factor * peer),
  };
}

export const AT_LEAST_PEER = timesPeerAtLeast(1);

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] as number) + (sorted[Math.ceil(middle)] as number)) / 2;
}

export function percentile(values: readonly number[], percent: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil((values.length * percent) / 100) - 1] as number;
}

export function figure(value: number | undefined, unit = ''): string {
  if (value === undefined) return '-';
  if (!Number.isFinite(value)) return 'never';
  const digits = value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return `${value.toLocaleString('en-US', digits)} ${unit}`.trim();
}

export function progress(text: string): void {
  process.stderr.write(`${text}\n`);
}

export function hardware(): string {
  const cores = cpus();
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
  return `${cores.length} × ${cores[0]?.model}, ${memory}, ${type()} ${release()}, Node.js ${process.version}`;
}

/** A Markdown table, so that it can be pasted into the docs. */
export function formatSection({ title, peerName, rows, notes }: Section): string {
  const header = ['', 'SelectCast', peerName, 'Ratio', 'Target', 'Met'];
  const body = rows.map(({ what, unit, ours, peer, target }) => {
    const ratio = ours !== undefined && peer && Number.isFinite(ours + peer) ? ours / peer : undefined;
    const met = ours === undefined ? undefined : target?.isMet(ours, peer);
    const verdict = met === undefined ? '-' : met && Number.isFinite(ours) ? 'yes' : 'NO';
    return [what, figure(ours, unit), figure(peer, unit), figure(ratio, '×'), target?.text ?? '-', verdict];
  });
  const widths = header.map((_, column) => Math.max(...[header, ...body].map((cells) => cells[column]?.length ?? 0)));
  const lines = [header, widths.map((width) => '-'.repeat(width)), ...body].map(
    (cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(' | ')} |`,
  );
  return [`## ${title}`, '', ...lines, '', ...notes.map((note) => `- ${note}`), ''].join('\n');
}
