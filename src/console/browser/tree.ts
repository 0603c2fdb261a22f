import type { TreeNode } from '../protocol.js';
import { button, byId, type Content, counted, element, fill, nameOf, parentOf } from './dom.js';

/** With more hosts in view than these, they lose their names; and then only the failed are drawn. */
const MOST_NAMED = 120;
const MOST_DRAWN = 5000;

const inOrder = new Intl.Collator('en', { numeric: true });
export const byPath = (a: { path: string }, b: { path: string }): number => inOrder.compare(a.path, b.path);

export function lossesIn({ failed, failedZones }: TreeNode): string | undefined {
  if (failedZones === 0) return failed > 0 ? `${failed} failed` : undefined;
  return `${failed > 0 ? `${counted(failed, 'host')}, ` : ''}${counted(failedZones, 'zone')} failed`;
}

/** The picture of the fleet. It is one stop for Tab, and the arrow keys move inside it. */
export class Tree {
  readonly #view = byId('tree');
  readonly #nodes = new Map<string, TreeNode>();
  readonly #buttons = new Map<string, HTMLButtonElement>();
  readonly #onSelect: (node: TreeNode) => void;
  #top = '/';
  #selected = '/';
  #cursor = '/';
  #matches: ReadonlySet<string> | undefined;

  constructor(onSelect: (node: TreeNode) => void) {
    this.#onSelect = onSelect;
    this.#view.addEventListener('keydown', (event) => this.#onKey(event));
  }

  get zones(): number {
    return [...this.#nodes.values()].filter(({ kind, path }) => kind === 'zone' && path !== '/').length;
  }

  node(path: string): TreeNode | undefined {
    return this.#nodes.get(path);
  }

  show(root: TreeNode): void {
    const index = (node: TreeNode): void => {
      this.#nodes.set(node.path, node);
      node.children.sort(byPath).forEach(index);
    };
    this.#nodes.clear();
    index(root);
    this.#draw();
  }

  /** Lights up these hosts, and dims the rest. */
  mark(matches: readonly string[] | undefined): void {
    this.#matches = matches && new Set(matches);
    this.#paint();
  }

  select(path: string): void {
    const node = this.#nodes.get(path);
    if (!node) return;
    this.#selected = this.#cursor = path;
    this.#paint();
    this.#onSelect(node);
  }

  zoom(path: string): void {
    this.#top = path;
    this.#draw();
  }

  focus(): void {
    this.#buttons.get(this.#cursor)?.focus();
  }

  #draw(): void {
    while (this.#top !== '/' && !this.#nodes.get(this.#top)?.children.length) this.#top = parentOf(this.#top);
    const top = this.#nodes.get(this.#top);
    if (!top) return;
    const hadFocus = this.#view.contains(document.activeElement);
    const size = top.alive + top.failed;
    this.#buttons.clear();
    this.#view.className = size <= MOST_NAMED ? 'named' : 'dense';
    fill(this.#view, this.#zone(top, size <= MOST_DRAWN));

    const steps: HTMLElement[] = [];
    for (let path = this.#top; path !== '/'; path = parentOf(path)) {
      const above = parentOf(path);
      steps.unshift(button('', () => this.zoom(above), `‹ ${above === '/' ? 'whole fleet' : above}`));
    }
    fill(byId('trail'), ...steps);
    this.#paint();
    if (hadFocus) this.focus();
  }

  #zone(zone: TreeNode, withLiveHosts: boolean): HTMLElement {
    const losses = lossesIn(zone);
    const isUp = zone.state === 'alive';
    const label = this.#button(
      zone,
      `zone ${zone.state}`,
      element('b', 'name', zone.path === this.#top ? zone.path : nameOf(zone.path)),
      element('span', 'size', isUp ? zone.alive.toLocaleString('en') : zone.state),
      isUp && losses && element('span', 'losses', losses),
    );
    const routers = zone.routers.length > 0 ? `\nrouters: ${zone.routers.join(', ')}` : '';
    label.title = `${zone.path}: ${isUp ? counted(zone.alive, 'live host') : zone.state}${routers}`;
    label.ondblclick = () => this.zoom(zone.path);

    const hosts = zone.children
      .filter(({ kind, state }) => kind === 'host' && (withLiveHosts || state === 'failed'))
      .map((host) => this.#host(host));
    const zones = zone.children.filter(({ kind }) => kind === 'zone').map((child) => this.#zone(child, withLiveHosts));
    const level = zone.path === this.#top ? 'top' : parentOf(zone.path) === this.#top ? 'upper' : 'lower';
    return element(
      'div',
      zones.length > 0 ? level : `${level} twig`,
      element('div', 'head', label, hosts.length > 0 && element('div', 'hosts', ...hosts)),
      zones.length > 0 && element('div', 'below', ...zones),
    );
  }

  #host(host: TreeNode): HTMLElement {
    const made = this.#button(host, 'host', element('i', 'dot'), element('span', 'name', nameOf(host.path)));
    const routed: string[] = [];
    for (let path = host.path; path !== '/'; path = parentOf(path)) {
      if (this.#nodes.get(parentOf(path))?.routers.includes(host.path)) routed.push(parentOf(path));
    }
    const role = host.state === 'failed' ? ': failed' : routed.length > 0 ? `: router of ${routed.join(', ')}` : '';
    made.title = made.ariaLabel = host.path + role;
    made.classList.toggle('failed', host.state === 'failed');
    made.classList.toggle('router', host.state === 'alive' && routed.length > 0);
    return made;
  }

  #button(node: TreeNode, className: string, ...contents: Content[]): HTMLButtonElement {
    const made = button(className, () => this.select(node.path), ...contents);
    made.dataset.path = node.path;
    this.#buttons.set(node.path, made);
    return made;
  }

  #paint(): void {
    if (!this.#buttons.has(this.#cursor)) this.#cursor = this.#top;
    this.#view.classList.toggle('marking', this.#matches !== undefined);
    for (const [path, drawn] of this.#buttons) {
      drawn.classList.toggle('match', this.#matches?.has(path) ?? false);
      drawn.ariaCurrent = path === this.#selected ? 'true' : null;
      drawn.tabIndex = path === this.#cursor ? 0 : -1;
    }
  }

  #onKey(event: KeyboardEvent): void {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const here = (event.target as HTMLElement).dataset.path ?? this.#cursor;
    const isZone = (path: string): boolean => this.#nodes.get(path)?.kind === 'zone';
    const paths = [...this.#buttons.keys()];
    const [before, after] = [paths.slice(0, paths.indexOf(here)), paths.slice(paths.indexOf(here) + 1)];
    const moves: Record<string, string | undefined> = {
      ArrowRight: after[0],
      ArrowLeft: before.at(-1),
      ArrowDown: after.find(isZone),
      ArrowUp: before.findLast(isZone),
      Home: paths[0],
    };
    if (event.key === '+') this.zoom(isZone(here) ? here : parentOf(here));
    else if (event.key === '-') this.zoom(parentOf(this.#top));
    else if (Object.hasOwn(moves, event.key)) this.#cursor = moves[event.key] ?? here;
    else return;
    event.preventDefault();
    this.#paint();
    this.focus();
  }
}
