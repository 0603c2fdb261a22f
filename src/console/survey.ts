import type { Agent, CallOptions, ZoneTable } from '../agent/api.js';
import { parentOf, ROOT } from '../base/path.js';
import type { TreeNode } from './protocol.js';

export interface Survey {
  readonly root: TreeNode;
  /** About how many tables it took from the fleet. */
  readonly reads: number;
}

/** Reads the whole tree. This is the one costly thing that an open page asks for by itself. */
export async function survey(agent: Agent, call: CallOptions): Promise<Survey> {
  const hosts = await agent.hosts({ ...call, all: true });
  const root = nodeAt(ROOT, 'zone', 'alive');
  const zones = new Map([[ROOT, root]]);
  const attach = (node: TreeNode): TreeNode => {
    const above = parentOf(node.path);
    (zones.get(above) ?? attach(nodeAt(above, 'zone', 'alive'))).children.push(node);
    if (node.kind === 'zone') zones.set(node.path, node);
    return node;
  };

  // Only a zone is listed with no certificate. One that was split may be there both as failed and with live hosts.
  for (const { path, state, certificate } of hosts) if (certificate) attach(nodeAt(path, 'host', state));
  for (const path of hosts.unreachable) if (!zones.has(path)) attach(nodeAt(path, 'zone', 'unreachable'));
  for (const { path, certificate } of hosts) {
    if (!certificate && !zones.has(path)) attach(nodeAt(path, 'zone', 'failed'));
  }
  count(root);

  // A table also names the routers of its child zones, so the lowest zones need not be read again.
  const upper = [...zones.values()].filter((zone) => zone === root || zone.children.some(isZone));
  for (const { path } of upper) {
    const table = await agent.zone(path, call).catch(() => undefined);
    for (const row of table ? [table, ...table.children] : []) {
      const zone = zones.get(row.path);
      if (zone) zone.routers = routersIn(row);
    }
  }
  return { root, reads: zones.size + upper.length };
}

/** Changes when a host comes or goes anywhere, and costs the fleet nothing: every agent holds the root's table. */
export function fingerprintOf({ children }: ZoneTable): string {
  return JSON.stringify(children.map((child) => [child.path, child.attributes.nmembers, routersIn(child)]));
}

function routersIn({ attributes: { routers } }: Pick<ZoneTable, 'attributes'>): string[] {
  return Array.isArray(routers) ? routers.map(String) : [];
}

function nodeAt(path: string, kind: TreeNode['kind'], state: TreeNode['state']): TreeNode {
  const alive = Number(kind === 'host' && state === 'alive');
  const failed = Number(kind === 'host' && state === 'failed');
  const failedZones = Number(kind === 'zone' && state === 'failed');
  return { path, kind, state, alive, failed, failedZones, routers: [], children: [] };
}

function isZone({ kind }: TreeNode): boolean {
  return kind === 'zone';
}

function count(node: TreeNode): void {
  for (const child of node.children) {
    count(child);
    node.alive += child.alive;
    node.failed += child.failed;
    node.failedZones += child.failedZones;
  }
}
