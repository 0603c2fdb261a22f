import type { PlannedHost } from '../node/zones-file.js';

const MAX_CHILDREN = 10;
const ROLES = ['web', 'web', 'db', 'web', 'cache', 'web', 'batch'];

/** The shallowest even tree with at most ten children to a zone: 1,000 hosts are 10 × 10 × 10. */
export function balancedTree(size: number): PlannedHost[] {
  let depth = 1;
  while (MAX_CHILDREN ** depth < size) depth++;
  let fanOut = 1;
  while (fanOut ** depth < size) fanOut++;
  return Array.from({ length: size }, (_, index) => {
    let path = `/host${index}`;
    for (let level = 1; level < depth; level++) path = `/z${Math.floor(index / fanOut ** level) % fanOut}${path}`;
    const role = ROLES[index % ROLES.length] as string;
    return { path, attributes: { role, cpus: 2 ** (1 + (index % 4)), rack: Math.floor(index / fanOut) } };
  });
}
