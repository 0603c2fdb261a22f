import type { Agent, ZoneChild } from '../../agent/api.js';
import { nameOf, ROOT } from '../../base/path.js';
import { bold, dim } from './style.js';

export interface TreeNode extends ZoneChild {
  readonly children: readonly TreeNode[];
}

/** The whole directory, read zone by zone from the running fleet. */
export async function readTree(agent: Agent, zone = ROOT): Promise<TreeNode> {
  const { attributes, children } = await agent.zone(zone);
  const read = children.map((child) =>
    child.kind === 'zone' ? readTree(agent, child.path) : { ...child, children: [] },
  );
  return { path: zone, kind: 'zone', attributes, children: await Promise.all(read) };
}

/** The node and all below it, parents first. */
export function nodesOf(node: TreeNode): TreeNode[] {
  return [node, ...node.children.flatMap(nodesOf)];
}

export function routersOf({ attributes: { routers } }: Pick<ZoneChild, 'attributes'>): string[] {
  return Array.isArray(routers) ? routers.map(String) : [];
}

/** Draws the root and the nodes that `shows` accepts, with their notes in one column. */
export function drawTree(root: TreeNode, noteOn: (node: TreeNode) => string, shows = (_: TreeNode) => true): string {
  const rows: { branch: string; name: string; node: TreeNode }[] = [];
  const visit = (node: TreeNode, branch: string, indent: string): void => {
    rows.push({ branch, name: nameOf(node.path) || ROOT, node });
    const children = node.children.filter(shows);
    for (const child of children) {
      const last = child === children.at(-1);
      visit(child, indent + (last ? '└─ ' : '├─ '), indent + (last ? '   ' : '│  '));
    }
  };
  visit(root, '', '');
  const width = Math.max(...rows.map(({ branch, name }) => branch.length + name.length));
  return rows
    .map(({ branch, name, node }) => {
      const gap = ' '.repeat(width - branch.length - name.length + 3);
      return `  ${dim(branch)}${node.kind === 'zone' ? bold(name) : name}${gap}${noteOn(node)}`.trimEnd();
    })
    .join('\n');
}
