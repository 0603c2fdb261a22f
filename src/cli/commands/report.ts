import { UsageError } from '../../base/errors.js';
import { FLEET_TABLES } from '../../report/fleet-tables.js';
import { readJsonTable } from '../../report/json-table.js';
import { type Report, runStatement, tablesOf } from '../../report/report.js';
import { parseStatement } from '../../report/statement.js';
import type { Table } from '../../report/table.js';
import { EXIT } from '../exit-codes.js';
import { escapeControls, printResult, warn } from '../output.js';
import { sqlOf } from '../sql-text.js';
import { formatTable, formatValue, shorten } from '../table.js';
import { type AgentFlags, withAgent } from '../with-agent.js';

type ReportFlags = AgentFlags & { sql?: string; file?: string; table: string[] };

const MAX_CELL_LENGTH = 200;

export async function runReport(flags: ReportFlags): Promise<number> {
  const statement = parseStatement(sqlOf(flags, 'a query, such as "SELECT * FROM hosts"'));
  const files = parseTableFlags(flags.table);
  const named = tablesOf(statement, [...FLEET_TABLES.keys(), ...files.keys()]);
  const warnings: string[] = [];
  const note = (warning: string): void => {
    warnings.push(warning);
    warn(escapeControls(warning));
  };
  const tables = new Map<string, Table>([...files].map(([name, file]) => [name, readJsonTable(file, note)]));

  const missed = new Set<string>();
  const fromFleet = [...FLEET_TABLES].filter(([name]) => named.has(name));
  if (fromFleet.length > 0) {
    await withAgent(flags, async (agent, call) => {
      const reads = fromFleet.map(async ([name, read]) => {
        const table = await read(agent, call);
        tables.set(name, table);
        for (const zone of table.unreachable) missed.add(zone);
      });
      await Promise.all(reads);
      return EXIT.done;
    });
  }
  const unreachable = [...missed].sort();
  const complete = unreachable.length === 0;
  // Said first, because it may be why a column is unknown.
  if (!complete) warn(`the report is incomplete: no answer from ${unreachable.join(', ')}`);

  const report = runStatement(statement, tables);
  for (const warning of report.warnings) note(warning);
  const { columns, rows } = report;
  printResult(flags.json, { columns, rows, complete, unreachable, warnings }, () => describe(report));
  return complete ? EXIT.done : EXIT.partial;
}

/** Files by the names of their tables. */
function parseTableFlags(flags: readonly string[]): Map<string, string> {
  const files = new Map<string, string>();
  for (const flag of flags) {
    const [, written, file] = /^([a-z_]\w*)=(.+)$/is.exec(flag) ?? [];
    if (!written || !file) {
      throw new UsageError(
        `--table takes NAME=FILE with a name of letters, digits and "_", as in inventory=inventory.json, not "${flag}"`,
      );
    }
    const name = written.toLowerCase();
    if (FLEET_TABLES.has(name)) throw new UsageError(`the table ${name} is the fleet's own; choose another name`);
    if (files.has(name)) throw new UsageError(`the table ${name} is given twice`);
    files.set(name, file);
  }
  return files;
}

/** Cells are cut, as one long one would pad every row. */
function describe({ columns, rows }: Report): string {
  const cells = rows.map((row) => columns.map((name) => formatValue(row[name] ?? undefined)));
  return formatTable([columns, ...cells].map((line) => line.map((cell) => shorten(cell, MAX_CELL_LENGTH))));
}
