import { EXIT } from '../exit-codes.js';
import { printResult } from '../output.js';
import { formatTable } from '../table.js';
import { type AgentFlags, withAgent } from '../with-agent.js';

export function runList(flags: AgentFlags): Promise<number> {
  return withAgent(flags, async (agent, call) => {
    const durables = await agent.durables(call);
    const rows = durables.map(({ name, open, streams, topics }) => [
      name,
      open ? 'open' : 'closed',
      String(streams),
      topics.join(' '),
    ]);
    printResult(flags.json, durables, () => formatTable([['NAME', 'STATE', 'STREAMS', 'TOPICS'], ...rows]));
    return EXIT.done;
  });
}

export function runRemove(flags: AgentFlags & { name: string }): Promise<number> {
  return withAgent(flags, async (agent, call) => {
    await agent.removeDurable(flags.name, call);
    printResult(flags.json, {}, () => `removed ${flags.name}`);
    return EXIT.done;
  });
}
