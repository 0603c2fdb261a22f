import { History, seriesKey, wasRead } from '../history.js';
import type { Point, Reading, Row } from '../protocol.js';
import { byId, element, fill, formatCell } from './dom.js';

const [WIDTH, HEIGHT] = [300, 36];
/** The line is broken where nothing was read for this long. */
const GAP_MS = 25_000;

/** Installed aggregations, with a chart for each numeric output. */
export class Aggregations {
  history = new History();
  /** Zones other than the root are not read at every pulse. */
  #values = new Map<string, Row>();

  show(atMs: number, readings: readonly Reading[]): void {
    this.history.record(atMs, readings);
    const before = this.#values;
    this.#values = new Map(
      readings.map((reading) => {
        const key = seriesKey(reading, '');
        return [key, wasRead(reading) ? reading.values : (before.get(key) ?? {})];
      }),
    );
    // Redrawing would undo a selection that is about to be copied.
    const selection = getSelection();
    const view = byId('aggregations');
    if (selection?.type === 'Range' && view.parentElement?.contains(selection.anchorNode)) return;

    const installed = readings.filter(({ isBuiltIn }) => !isBuiltIn);
    const members = readings.filter(({ isBuiltIn, values }) => isBuiltIn && 'nmembers' in values);
    const rest = readings.filter((reading) => reading.isBuiltIn && !members.includes(reading));
    const hint = element('p', 'quiet', 'Chart your own with ', element('code', '', 'selectcast aggregation install'));
    fill(view, ...[...members, ...installed].map((reading) => this.#card(reading)), installed.length === 0 && hint);
    fill(byId('built-in'), ...rest.map((reading) => this.#card(reading)));
  }

  #card(reading: Reading): HTMLElement {
    const outputs = Object.entries(this.#values.get(seriesKey(reading, '')) ?? {}).map(([output, value]) => {
      const points = typeof value === 'number' ? this.history.series.get(seriesKey(reading, output)) : undefined;
      const figure = points ? element('b', 'value', formatCell(value)) : element('code', '', formatCell(value));
      return element(
        'div',
        'output',
        element('p', 'figure', element('span', '', output), figure),
        points && chart(points),
      );
    });
    const sql = element('code', 'quiet', reading.sql.replace(/^\s*--.*$/gm, '').trim());
    sql.title = reading.sql;
    const title = element('h3', '', reading.name, reading.zone !== '/' && ` in ${reading.zone}`);
    return element('article', '', element('div', 'caption', title, sql), ...outputs);
  }
}

function chart(points: readonly Point[]): HTMLElement {
  const values = points.map(([, value]) => value);
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const startMs = points[0]?.[0] ?? 0;
  const spanMs = (points.at(-1)?.[0] ?? 0) - startMs;
  const steps = points.map(([atMs, value], at) => {
    const x = (WIDTH * (atMs - startMs)) / (spanMs || 1);
    const y = HEIGHT * (most > least ? (most - value) / (most - least) : 0.5);
    const isJoined = atMs - (points[at - 1]?.[0] ?? -Infinity) < GAP_MS;
    return `${isJoined ? 'L' : 'M'}${x.toFixed(1)} ${y.toFixed(1)}`;
  });
  const line = drawing('path', { d: `${steps.join('')}h0` });
  const picture = drawing('svg', {
    viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
    preserveAspectRatio: 'none',
    'aria-hidden': 'true',
  });
  const span = spanMs < 120_000 ? `${Math.round(spanMs / 1000)} s` : `${Math.round(spanMs / 60_000)} min`;
  const range = most > least ? `${formatCell(least)}–${formatCell(most)} over` : 'steady for';
  return element('figure', '', fill(picture, line), element('figcaption', 'quiet', `${range} ${span}`));
}

function drawing(tag: string, attributes: Record<string, string>): SVGElement {
  const made = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}
