import type { Value } from '../base/value.js';
import { escapeControls } from './output.js';

/** Aligned columns. Cells are always escaped: a newline in one would pass for another row. */
export function formatTable(rows: readonly (readonly string[])[]): string {
  const escaped = rows.map((row) => row.map(escapeControls));
  const widths: number[] = [];
  for (const row of escaped) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  }
  return escaped
    .map((row) => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  '))
    .map((line) => line.trimEnd())
    .join('\n');
}

/** The result of a query. */
export function formatRows(columns: readonly string[], rows: readonly Record<string, Value | null>[]): string {
  return formatTable([columns, ...rows.map((row) => columns.map((column) => formatValue(row[column] ?? undefined)))]);
}

/** For people: numbers are rounded and bytes only counted. `--json` has the exact values. */
export function formatValue(value: Value | undefined): string {
  if (value === undefined) return '-';
  if (value instanceof Uint8Array) return `(${value.length} bytes)`;
  if (typeof value === 'object') return `[${value.map(formatValue).join(', ')}]`;
  if (typeof value !== 'number' || Number.isInteger(value)) return String(value);
  return String(Number(Math.abs(value) < 1 ? value.toPrecision(3) : value.toFixed(2)));
}

export function formatSize(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`;
  return bytes < 2 ** 20 ? `${Math.round(bytes / 1024)} KiB` : `${(bytes / 2 ** 20).toFixed(1)} MiB`;
}

export function formatSeconds(seconds: Value | undefined): string {
  if (typeof seconds !== 'number') return '-';
  if (seconds < 600) return `${Math.floor(seconds)}s`;
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)}m`;
  return seconds < 48 * 3600 ? `${Math.floor(seconds / 3600)}h` : `${Math.floor(seconds / 86_400)}d`;
}

export function shorten(text: string, maxLength = 60): string {
  return text.length > maxLength ? `${text.slice(0, maxLength - 1)}…` : text;
}

const MAX_PAIRS_LENGTH = 400;

/** `k=v` pairs on one line, and the number of those that it has no room for. */
export function formatAttributes(attributes: Readonly<Record<string, Value>>, hidden?: ReadonlySet<string>): string {
  const pairs = Object.entries(attributes)
    .filter(([name]) => !hidden?.has(name))
    .map(([name, value]) => `${name}=${shorten(formatValue(value))}`);
  let length = 0;
  const shown = pairs.filter((pair) => {
    length += pair.length + 1;
    return length <= MAX_PAIRS_LENGTH;
  });
  return [...shown, ...(shown.length < pairs.length ? [`(+${pairs.length - shown.length} more in --json)`] : [])].join(
    ' ',
  );
}

/** What every host has, and so says little in a listing. */
export const BUILT_IN_ATTRIBUTES: ReadonlySet<string> = new Set(
  'path name zone address addresses uptime started_at host_uptime hostname os arch cpus load mem_total mem_free nmembers contacts routers topics interest datagrams multicast log_server'.split(
    ' ',
  ),
);
