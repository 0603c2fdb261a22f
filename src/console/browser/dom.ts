import type { Cell } from '../protocol.js';

export type Content = Node | string | false | undefined;

/** Strings become text, never markup. What is invisible, or would reorder its neighbours, is spelt out. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className = '',
  ...contents: Content[]
): HTMLElementTagNameMap[Tag] {
  const made = document.createElement(tag);
  if (className) made.className = className;
  return fill(made, ...contents);
}

export function fill<Parent extends Element>(parent: Parent, ...contents: Content[]): Parent {
  parent.replaceChildren(
    ...contents.flatMap((content) => (typeof content === 'string' ? spelt(content) : content || [])),
  );
  return parent;
}

function spelt(text: string): string {
  return text.replace(
    /(?![\n\t])[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu,
    (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function byId<Found extends HTMLElement = HTMLElement>(id: string): Found {
  return document.getElementById(id) as Found;
}

export function button(className: string, onClick: () => void, ...contents: Content[]): HTMLButtonElement {
  return Object.assign(element('button', className, ...contents), { type: 'button', onclick: onClick });
}

export function onSubmit(id: string, act: () => void): void {
  byId(id).addEventListener('submit', (event) => {
    event.preventDefault();
    act();
  });
}

export function problem(error: unknown): HTMLElement {
  return element('pre', 'problem', error instanceof Error ? error.message : String(error));
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}

/** On one line. */
export function formatCell(cell: Cell | undefined): string {
  if (cell === null || cell === undefined) return '–';
  if (typeof cell === 'string') return cell.replaceAll('\n', '\\n');
  if (typeof cell === 'boolean') return String(cell);
  if (typeof cell === 'number') {
    return cell.toLocaleString(
      'en',
      Math.abs(cell) < 1 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 2 },
    );
  }
  return 'base64' in cell ? `(${counted(atob(cell.base64).length, 'byte')})` : cell.map(formatCell).join(', ');
}

/** Each row is its class and its cells. */
export function table(columns: readonly string[], rows: readonly [string, (Cell | Node | undefined)[]][]): HTMLElement {
  const aligned = columns.map((_, at) => (rows.some(([, cells]) => typeof cells[at] === 'number') ? 'number' : ''));
  const cellOf = (cell: Cell | Node | undefined, at: number): HTMLElement => {
    if (cell instanceof Node) return element('td', '', cell);
    const made = element('td', aligned[at], formatCell(cell));
    return Object.assign(made, { title: typeof cell === 'number' ? String(cell) : made.textContent });
  };
  const head = element('tr', '', ...columns.map((column, at) => element('th', aligned[at], formatCell(column))));
  const body = rows.map(([className, cells]) => element('tr', className, ...cells.map(cellOf)));
  return element('table', '', element('thead', '', head), element('tbody', '', ...body));
}

export function nameOf(path: string): string {
  return path.slice(path.lastIndexOf('/') + 1) || '/';
}

export function parentOf(path: string): string {
  return path.slice(0, path.lastIndexOf('/')) || '/';
}
