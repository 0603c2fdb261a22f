import type { Calls, Cell, TreeNode } from '../protocol.js';
import { call } from './client.js';
import { button, byId, element, fill, formatCell, nameOf, parentOf, problem, table } from './dom.js';
import { byPath, type Tree } from './tree.js';

const REFRESH_MS = 10_000;
const MOST_COLUMNS = 64;
const UNITS = Object.entries({ d: 86_400, h: 3600, min: 60 });
/** The first column says these, and nobody can read a Bloom filter. */
const HIDDEN = ['path', 'name', 'zone', 'topics'];
/** What every row has comes after what people have set or installed. */
const LAST = (
  'nmembers load cpus mem_free mem_total uptime routers contacts log_servers dedicated_log_servers log_server ' +
  'address addresses hostname os arch host_uptime started_at'
).split(' ');

/** The table of the zone that is selected, or that holds the selected host. */
export class ZoneTable {
  readonly #view = byId('zone');
  readonly #tree: Tree;
  #path = '/';
  #host: string | undefined;
  #askedAtMs = -Infinity;
  #asked = 0;
  #isNewlyOpened = false;

  constructor(tree: Tree) {
    this.#tree = tree;
    byId('zoom').onclick = () => {
      tree.zoom(this.#path);
      tree.focus();
    };
  }

  open({ path, kind }: TreeNode): void {
    this.#host = kind === 'host' ? path : undefined;
    this.#path = kind === 'host' ? parentOf(path) : path;
    this.#isNewlyOpened = true;
    void this.refresh();
  }

  refreshIfOld(): void {
    if (performance.now() - this.#askedAtMs > REFRESH_MS) void this.refresh();
  }

  async refresh(): Promise<void> {
    const asked = ++this.#asked;
    const path = this.#path;
    this.#askedAtMs = performance.now();
    const contents = await call('zone', { path }).then(
      (zone) => this.#draw(zone),
      (error) => [problem(error)],
    );
    if (asked !== this.#asked) return;
    fill(byId('zone-path'), path);
    byId('zoom').hidden = path === '/';

    const scrolled = this.#view.querySelector('.scroll');
    const place = { left: scrolled?.scrollLeft, top: scrolled?.scrollTop };
    const focused = this.#view.querySelector('button:focus')?.textContent;
    fill(this.#view, ...contents);
    this.#view.querySelector('.scroll')?.scrollTo(place);
    const row = this.#view.querySelector<HTMLElement>('.selected');
    if (row && this.#isNewlyOpened) row.closest('.scroll')?.scrollTo({ top: row.offsetTop - 2 * row.offsetHeight });
    this.#isNewlyOpened = false;
    if (!focused) return;
    const links = [...this.#view.querySelectorAll('button')];
    (links.find(({ textContent }) => textContent === focused) ?? links[0])?.focus({ preventScroll: true });
  }

  #draw({ path, attributes, children }: Calls['zone']['result']): HTMLElement[] {
    const columns = shown(children.flatMap((child) => Object.keys(child.attributes)));
    const link = (child: string): HTMLElement => button('link', () => this.#tree.select(child), nameOf(child));
    const live = children.sort(byPath).map((child): [string, (Cell | Node | undefined)[]] => {
      const values = new Map(Object.entries(child.attributes));
      const cells = columns.map((column) => readable(column, values.get(column)));
      return [child.path === this.#host ? 'selected' : '', [link(child.path), ...cells]];
    });
    const failed = (this.#tree.node(path)?.children ?? [])
      .filter((child) => child.state === 'failed' && !children.some((other) => other.path === child.path))
      .map((child): [string, Cell[]] => ['failed', [`${nameOf(child.path)} (failed)`, ...columns.map(() => '')]]);
    const facts = shown(Object.keys(attributes)).map((name) =>
      element('div', '', element('dt', '', name), element('dd', '', formatCell(attributes[name]))),
    );
    return [element('dl', '', ...facts), element('div', 'scroll', table(['name', ...columns], [...failed, ...live]))];
  }
}

/** The built-in attributes whose units are known. A query gives the exact values. */
function readable(column: string, cell: Cell | undefined): Cell | undefined {
  if (typeof cell !== 'number') return cell;
  if (column === 'mem_free' || column === 'mem_total') return `${(cell / 2 ** 30).toFixed(1)} GiB`;
  if (column !== 'uptime' && column !== 'host_uptime') return cell;
  const [unit, seconds] = UNITS.find(([, length]) => cell >= 2 * length) ?? ['s', 1];
  return `${Math.floor(cell / seconds)} ${unit}`;
}

function shown(names: readonly string[]): string[] {
  return [...new Set(names)]
    .filter((name) => !HIDDEN.includes(name))
    .sort((a, b) => LAST.indexOf(a) - LAST.indexOf(b) || a.localeCompare(b))
    .slice(0, MOST_COLUMNS);
}
