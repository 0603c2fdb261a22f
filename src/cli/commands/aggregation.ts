import { printResult } from '../output.js';
import { onOneLine, sqlOf } from '../sql-text.js';
import { formatTable, shorten } from '../table.js';
import { type AgentFlags, reportChange, withAgent, withDirectory } from '../with-agent.js';

type QueryFlags = AgentFlags & { name: string; zone?: string };

export function runInstall(flags: QueryFlags & { sql?: string; file?: string }): Promise<number> {
  const { name, zone } = flags;
  const sql = sqlOf(flags, 'the query after its name');
  return withAgent(flags, async (agent, call) => {
    const installed = await agent.install(name, sql, { ...call, zone });
    return reportChange(flags, installed, `installed ${name}; "selectcast zones ${zone ?? '/'}" shows its results`);
  });
}

export function runRemove(flags: QueryFlags): Promise<number> {
  const { name, zone } = flags;
  return withAgent(flags, async (agent, call) =>
    reportChange(flags, await agent.uninstall(name, { ...call, zone }), `removed ${name}`),
  );
}

export function runList(flags: AgentFlags): Promise<number> {
  return withDirectory(flags, async (agent, call) => {
    const queries = await agent.aggregations(call);
    printResult(flags.json, queries, () =>
      formatTable([
        ['NAME', 'ZONE', 'INSTALLED BY', 'OUTPUTS', 'SQL'],
        ...queries.map(({ name, zone, installed_by, outputs, sql }) => [
          name,
          zone,
          installed_by ?? '(built in)',
          outputs.join(', '),
          shorten(onOneLine(sql)),
        ]),
      ]),
    );
  });
}
