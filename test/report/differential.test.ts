import initSqlJs from 'sql.js';
import { expect, test } from 'vitest';
import { seededRandom } from '../../src/sim/random.js';
import { seeds } from '../support/fleets.js';
import { cellsOf, report, tableOf } from './helpers.js';
import { randomReport, SCHEMA, spell } from './random-reports.js';

const SQL = await initSqlJs();
const SEEDS = Number(process.env.REPORT_SEEDS ?? seeds(600).length);

/** Undefined for the rare query that is too deep for it. */
function askSqlite(sql, tables) {
  const database = new SQL.Database();
  try {
    database.run('PRAGMA case_sensitive_like = ON');
    for (const [name, records] of Object.entries(tables)) {
      const columns = Object.keys(SCHEMA[name]);
      // Columns have no declared type, so that SQLite converts nothing.
      database.run(`CREATE TABLE ${name} (${columns})`);
      const insert = `INSERT INTO ${name} VALUES (${columns.map(() => '?')})`;
      for (const record of records)
        database.run(
          insert,
          columns.map((column) => record[column] ?? null),
        );
    }
    return database.exec(sql)[0]?.values ?? [];
  } catch (error) {
    if (error.message.includes('nested too deep')) return undefined;
    throw error;
  } finally {
    database.close();
  }
}

test('random reports over tables with missing values give what SQLite gives', { timeout: 120_000 + 50 * SEEDS }, () => {
  let withRows = 0;
  for (let seed = 0; seed < SEEDS; seed++) {
    const { tables, sql, ordered } = randomReport(seededRandom(seed, 'report'));
    const lines = (rows) => rows.map((row) => JSON.stringify(row));
    const comparable = (rows) => (ordered ? lines(rows) : lines(rows).sort());
    const ours = Object.entries(tables).map(([name, records]) => [name, tableOf(records, Object.keys(SCHEMA[name]))]);
    const about = `seed ${seed}: ${spell(sql, 'ours')}`;

    const judged = askSqlite(spell(sql, 'sqlite'), tables);
    if (!judged) continue;
    const expected = comparable(judged);
    expect(comparable(cellsOf(report(spell(sql, 'ours'), Object.fromEntries(ours)))), about).toEqual(expected);
    if (expected.length > 0) withRows++;
  }
  expect(withRows).toBeGreaterThan(SEEDS / 3);
});
