import { LimitError, UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { parentOf, parsePath, ROOT, zonesAbove } from '../base/path.js';
import type { Value } from '../base/value.js';
import { at, attributesOf, entriesOf, fieldsOf, type Place } from './config/items.js';
import { type OnWarning, readYamlFile } from './config/yaml-file.js';
import { expandPattern, MAX_HOSTS } from './host-pattern.js';

export interface PlannedHost {
  readonly path: string;
  readonly attributes: Record<string, Value>;
}

const EXAMPLE = 'such as "/eu/ams/web{1..3}: { role: web }"';

/** The hosts that a zones file names, in its order. */
export function readZonesFile(path: string, onWarning?: OnWarning): PlannedHost[] {
  const { hosts: section } = fieldsOf(readYamlFile(path, onWarning), ['hosts']);
  const entries = section ? entriesOf(section, `a path and its attributes on each line, ${EXAMPLE}`) : [];
  if (entries.length === 0) throw new UsageError(`${path} names no hosts; under "hosts:", add a line ${EXAMPLE}`);

  const hosts: PlannedHost[] = [];
  const tree = new Tree();
  for (const { key, place, item } of entries) {
    const attributes = attributesOf(item);
    at(place, () => {
      for (const text of expandPattern(key, MAX_HOSTS - hosts.length)) {
        const host = parsePath(text);
        tree.addHost(host, place);
        hosts.push({ path: host, attributes: { ...attributes } });
      }
    });
  }
  return hosts;
}

/** The paths seen so far, kept to refuse a layout that no fleet could have. */
class Tree {
  readonly #nodes = new Map<string, { readonly isHost: boolean; readonly place: Place }>();
  readonly #childCounts = new Map<string, number>();

  addHost(path: string, place: Place): void {
    if (path === ROOT) throw new UsageError('/ is the whole fleet, and cannot be a host');
    for (const zone of zonesAbove(path).slice(1)) this.#add(zone, false, place);
    this.#add(path, true, place);
  }

  #add(path: string, isHost: boolean, place: Place): void {
    const earlier = this.#nodes.get(path);
    if (earlier) {
      if (earlier.isHost !== isHost) {
        const [here, there] = isHost ? ['host', 'zone'] : ['zone', 'host'];
        throw new UsageError(`${path} is a ${here} here and a ${there} at ${earlier.place}; it cannot be both`);
      }
      if (isHost) throw new UsageError(`${path} is already given at ${earlier.place}`);
      return;
    }
    const zone = parentOf(path);
    const children = (this.#childCounts.get(zone) ?? 0) + 1;
    if (children > LIMITS.zoneChildren) {
      throw new LimitError(`a zone has at most ${LIMITS.zoneChildren} children, and ${zone} has more; split it`);
    }
    this.#childCounts.set(zone, children);
    this.#nodes.set(path, { isHost, place });
  }
}
