import { runStatement } from '../../src/report/report.js';
import { parseStatement } from '../../src/report/statement.js';
import { TableBuilder } from '../../src/report/table.js';

export function tableOf(records, columns: string[] = []) {
  const builder = new TableBuilder('test', columns);
  for (const record of records) builder.add(Object.entries(record).map(([name, value]) => ({ name, value })));
  return builder.finish();
}

/** Each table is a list of records, or already a table. */
export function report(sql: string, tables = {}) {
  const made = Object.entries(tables).map(([name, table]) => [name, Array.isArray(table) ? tableOf(table) : table]);
  return runStatement(parseStatement(sql), new Map(made));
}

export function cellsOf({ columns, rows }) {
  return rows.map((row) => columns.map((name) => row[name]));
}
