// The curves as one SVG picture, with both axes logarithmic.
import { figure } from '../report.js';
import type { Panel } from './curves.js';
import type { Run } from './run.js';

const COLUMNS = 3;
const CELL = { width: 310, height: 315 };
const AREA = { left: 60, right: 285, top: 40, bottom: 200 };
const STYLES = [
  'stroke="#0072b2"',
  'stroke="#0072b2" stroke-dasharray="5 3"',
  'stroke="#d55e00"',
  'stroke="#d55e00" stroke-dasharray="5 3"',
  'stroke="#009e73"',
];

export function plot(panels: readonly Panel[], runs: readonly Run[]): string {
  const [width, height] = [COLUMNS * CELL.width, Math.ceil(panels.length / COLUMNS) * CELL.height];
  const cells = panels.map((panel, at) => {
    const [x, y] = [(at % COLUMNS) * CELL.width, Math.floor(at / COLUMNS) * CELL.height];
    return `<g transform="translate(${x} ${y})">\n${draw(panel, runs).join('\n')}\n</g>`;
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" font-family="sans-serif" font-size="11">`,
    '<title>Simulated fleets by their number of hosts</title>',
    `<rect width="${width}" height="${height}" fill="white"/>`,
    ...cells,
    '</svg>\n',
  ].join('\n');
}

function draw({ title, unit, curves }: Panel, runs: readonly Run[]): string[] {
  const powers = curves.flatMap(({ read }) => runs.map((run) => Math.log10(read(run)))).filter(Number.isFinite);
  const [low, high] = [Math.floor(Math.min(...powers)), Math.floor(Math.max(...powers)) + 1];
  const sizes = runs.map(({ hosts }) => Math.log10(hosts));
  const xOf = along(Math.min(...sizes), Math.max(...sizes), AREA.left, AREA.right);
  const yOf = along(low, high, AREA.bottom, AREA.top);
  const ticks = Array.from({ length: high - low + 1 }, (_, at) => 10 ** (low + at));
  return [
    `<text x="${AREA.left}" y="24" font-size="14" font-weight="bold">${title}${unit && ` (${unit})`}</text>`,
    ...ticks.flatMap((tick) => [
      `<path d="M${AREA.left} ${yOf(tick)}H${AREA.right}" stroke="#ddd"/>`,
      `<text x="${AREA.left - 6}" y="${yOf(tick) + 4}" text-anchor="end">${figure(tick)}</text>`,
    ]),
    ...runs.map(
      ({ hosts }) => `<text x="${xOf(hosts)}" y="${AREA.bottom + 16}" text-anchor="middle">${figure(hosts)}</text>`,
    ),
    ...curves.flatMap(({ name, read }, at) => {
      const points = runs.map((run) => `${xOf(run.hosts)} ${yOf(read(run))}`).join(' ');
      const y = AREA.bottom + 34 + 15 * at;
      return [
        `<path d="M${points}M${AREA.left} ${y}h24" fill="none" stroke-width="2" ${STYLES[at]}/>`,
        `<text x="${AREA.left + 30}" y="${y + 4}">${name}</text>`,
      ];
    }),
  ];
}

/** From a value to its place on an axis that runs between two powers of ten. */
function along(low: number, high: number, start: number, end: number): (value: number) => number {
  return (value) => Math.round(start + ((Math.log10(value) - low) / (high - low)) * (end - start));
}
