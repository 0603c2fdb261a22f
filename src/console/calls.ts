import type { Agent, CallOptions } from '../agent/api.js';
import { optional, readFields, text } from '../api/fields.js';
import { UsageError } from '../base/errors.js';
import type { Calls } from './protocol.js';

type Call = (agent: Agent, given: Record<string, unknown>, options: CallOptions) => Promise<unknown>;

/** All that a page can have the agent do. Only `send` has an effect. */
export const CALLS: Readonly<Record<keyof Calls, Call>> = {
  zone: (agent, given, options) => agent.zone(readFields({ path: text }, given).path, options),

  query: (agent, given, options) => agent.query(readFields({ sql: text }, given).sql, options),

  // Unlike a dry run, this needs no right, and leaves alone the hosts that match.
  async match(agent, given, options): Promise<Calls['match']['result']> {
    const { where } = readFields({ where: predicate }, given);
    const warnings: string[] = [];
    const found = await agent.hosts({ ...options, where, all: true, onWarning: (warning) => warnings.push(warning) });
    const paths = (wanted: string): string[] => found.filter(({ state }) => state === wanted).map(({ path }) => path);
    return { hosts: paths('alive'), absent: paths('failed'), unreachable: found.unreachable, warnings };
  },

  send(agent, given, options) {
    const { message, ...target } = readFields({ message: text, where: predicate, topic: optional(text) }, given);
    return agent.send(message, { ...options, ...target });
  },
};

function predicate(value: unknown, name: string): string {
  const sql = text(value, name);
  if (sql.trim() === '') throw new UsageError(`"${name}" is empty; for every host, write TRUE`);
  return sql;
}
