import { printResult } from '../output.js';
import { onOneLine, sqlOf } from '../sql-text.js';
import { formatTable, shorten } from '../table.js';
import { type AgentFlags, reportChange, withAgent, withDirectory } from '../with-agent.js';

export function runInstall(flags: AgentFlags & { name: string; sql?: string; file?: string }): Promise<number> {
  const { name } = flags;
  const sql = sqlOf(flags, 'the predicate after its name');
  return withAgent(flags, async (agent, call) => {
    const installed = await agent.installFilter(name, sql, call);
    return reportChange(
      flags,
      installed,
      `installed ${name}; "selectcast send --dry-run --filter ${name}" shows who passes`,
    );
  });
}

export function runRemove(flags: AgentFlags & { name: string }): Promise<number> {
  return withAgent(flags, async (agent, call) =>
    reportChange(flags, await agent.removeFilter(flags.name, call), `removed ${flags.name}`),
  );
}

export function runList(flags: AgentFlags): Promise<number> {
  return withDirectory(flags, async (agent, call) => {
    const filters = await agent.filters(call);
    const rows = filters.map(({ name, installed_by, sql }) => [name, installed_by, shorten(onOneLine(sql))]);
    printResult(flags.json, filters, () => formatTable([['NAME', 'INSTALLED BY', 'SQL'], ...rows]));
  });
}
