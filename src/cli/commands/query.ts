import { EXIT } from '../exit-codes.js';
import { printResult, warn } from '../output.js';
import { sqlOf } from '../sql-text.js';
import { formatRows } from '../table.js';
import { type AgentFlags, withAgent } from '../with-agent.js';

export function runQuery(flags: AgentFlags & { sql?: string; file?: string; zone?: string }): Promise<number> {
  const sql = sqlOf(flags, 'a query, such as "SELECT COUNT(*) FROM hosts"');
  return withAgent(flags, async (agent, call) => {
    const result = await agent.query(sql, { ...call, zone: flags.zone });
    const { columns, rows, complete, unreachable, absent, warnings } = result;
    printResult(flags.json, result, () => formatRows(columns, rows));
    for (const warning of warnings) warn(warning);
    if (absent.length > 0) warn(`absent (known to be down, and left out): ${absent.join(', ')}`);
    if (!complete) warn(`the result is incomplete: no answer from ${unreachable.join(', ')}`);
    return complete ? EXIT.done : EXIT.partial;
  });
}
