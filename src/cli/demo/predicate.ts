import type { Agent, Host } from '../../agent/api.js';
import { SqlError } from '../../base/errors.js';
import { isScalar, type Scalar } from '../../base/value.js';
import { BUILT_IN_ATTRIBUTES } from '../table.js';

const MAX_LITERAL_LENGTH = 40;

/** A predicate that shows targeting well on this fleet: one that a few hosts satisfy, and preferably more than one. */
export async function choosePredicate(agent: Agent): Promise<string> {
  const hosts = await agent.hosts();
  const matches = new Map<string, number>();
  for (const fact of hosts.flatMap(factsOf)) matches.set(fact, (matches.get(fact) ?? 0) + 1);
  const rank = ([fact, count]: [string, number]): number =>
    (count === 1 ? hosts.length : count) + (fact.includes('= ANY(') ? 0.5 : 0);
  const candidates = [...matches].filter(([, count]) => count < hosts.length).sort((a, b) => rank(a) - rank(b));
  for (const [where] of candidates) {
    try {
      if ((await agent.hosts({ where })).length > 0) return where;
    } catch (error) {
      // An attribute's name can be one of SQL's own words.
      if (!(error instanceof SqlError)) throw error;
    }
  }
  return `path = '${hosts.at(-1)?.path}'`;
}

function factsOf({ attributes }: Host): string[] {
  return Object.entries(attributes)
    .filter(([name]) => !BUILT_IN_ATTRIBUTES.has(name))
    .flatMap(([name, value]) =>
      isScalar(value)
        ? literalsOf([value]).map((literal) => `${name} = ${literal}`)
        : literalsOf(value).map((literal) => `${literal} = ANY(${name})`),
    );
}

function literalsOf(values: readonly Scalar[]): string[] {
  return [...new Set(values)]
    .filter((value) => !(value instanceof Uint8Array))
    .map((value) => (typeof value === 'string' ? `'${value.replaceAll("'", "''")}'` : String(value)))
    .filter((literal) => literal.length <= MAX_LITERAL_LENGTH);
}
