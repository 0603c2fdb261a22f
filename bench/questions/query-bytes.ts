import { deepStrictEqual } from 'node:assert';
import type { SimFleet, SimHost } from '../../dist/sim/fleet.js';
import { median } from '../report.js';
import { inTurn, range } from '../waiting.js';

const ASKERS = 11;

/**
 * The bytes that reach an agent, from anyone and for any reason, between its call of a query grouped by `column` and
 * the result: the median over askers spread through the fleet. Throws if a result is wrong.
 */
export async function bytesToAsker(fleet: SimFleet, column: string): Promise<number> {
  const { hosts } = fleet;
  const expected = new Map<unknown, number>();
  for (const { attributes } of await fleet.run((hosts[0] as SimHost).agent.hosts())) {
    expected.set(attributes[column], (expected.get(attributes[column]) ?? 0) + 1);
  }
  const total = [...expected.values()].reduce((sum, count) => sum + count, 0);
  deepStrictEqual(total, hosts.length, 'the directory lacks hosts');

  const sql = `SELECT ${column}, COUNT(*), AVG(load) FROM hosts GROUP BY ${column}`;
  const samples = await inTurn(range(ASKERS), async (turn) => {
    const { agent, machine } = hosts[Math.floor(((turn + 0.5) * hosts.length) / ASKERS)] as SimHost;
    const before = machine.receivedBytes;
    const { rows } = await fleet.run(agent.query(sql));
    const bytes = machine.receivedBytes - before;
    deepStrictEqual(new Map(rows.map((row) => [row[column], row.count])), expected, `${sql} gave a wrong result`);
    return bytes;
  });
  return median(samples);
}
