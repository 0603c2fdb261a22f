import type { Route } from '../../agent/api.js';
import { printResult } from '../output.js';
import { formatTable } from '../table.js';
import { type AgentFlags, withDirectory } from '../with-agent.js';

export function runRoute(flags: AgentFlags & { path: string }): Promise<number> {
  return withDirectory(flags, async (agent, call) => {
    const route = await agent.route(flags.path, call);
    printResult(flags.json, route, () => describeRoute(route));
  });
}

function describeRoute({ path, hops, delay }: Route): string {
  if (hops.length === 0) return `${path} is this host`;
  const inMs = (ms: number): string => `${ms.toFixed(2)} ms`;
  const rows = hops.map((hop, at) => [String(at + 1), hop.path, inMs(hop.delay)]);
  return formatTable([['HOP', 'PATH', 'DELAY'], ...rows, ...(hops.length > 1 ? [['', 'total', inMs(delay)]] : [])]);
}
