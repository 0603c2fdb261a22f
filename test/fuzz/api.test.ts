import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { startAgent } from '../../src/index.js';
import { socketPath } from '../../src/node/socket-path.js';
import { seededRandom } from '../../src/sim/random.js';
import { bodyOf, resolved, SPEC } from '../api/described.js';
import { call } from '../api/served.js';
import { seeds } from '../support/fleets.js';
import { Sandbox } from '../support/processes.js';
import { capEachTest } from './cap.js';
import { anyOf, mutateBytes, mutateValue } from './mutate.js';

capEachTest();

const PATHS = Object.keys(SPEC.paths).filter((path) => path !== '/v1/leave');
const TEXTS = {
  sql: 'SELECT COUNT(*) AS n',
  where: 'cpus > 0',
  match: 'n > 0',
  xpath: '/a',
  path: '/z0/h0',
  zone: '/z0',
};

/** A value that fits the description, or nearly. */
function sample(random, described, name) {
  const schema = resolved(described);
  const choices = schema.oneOf ?? schema.anyOf;
  if (choices) return sample(random, anyOf(random, choices), name);
  if (schema.const ?? schema.enum) return schema.const ?? anyOf(random, schema.enum);
  const type = anyOf(random, [schema.type ?? 'object'].flat());
  if (type === 'array') return [sample(random, schema.items ?? { type: 'string' }, name)];
  if (type === 'string') return TEXTS[name] ?? 'a';
  if (type !== 'object') return type === 'boolean' ? random() < 0.5 : anyOf(random, [1, 2, 100]);
  const fields = Object.entries(schema.properties ?? {})
    .filter(([field]) => schema.required?.includes(field) || random() < 0.3)
    .map(([field, inner]) => [field, sample(random, inner, field)]);
  return Object.assign(Object.fromEntries(fields), ...(schema.allOf ?? []).map((part) => sample(random, part)));
}

/** Resolves to the start of the answer. A request that was cut short gets none, and is hung up on. */
function exchange(socket, bytes, isWhole) {
  return new Promise((resolve) => {
    const connection = connect(socket).on('error', () => {});
    connection[isWhole ? 'write' : 'end'](bytes);
    connection.once('close', () => resolve(''));
    connection.once('data', (answer) => {
      resolve(answer.toString());
      connection.destroy();
    });
  });
}

test.each(seeds(1))('damaged requests to the local API are answered, and harm nothing (seed %i)', async (seed) => {
  const random = seededRandom(seed, 'api');
  const dir = await Sandbox.forThisTest().issue('/z0/h0', { rights: ['admin'] });
  const logged = [];
  const agent = await startAgent({ dir, listen: '127.0.0.1:0', log: (_level, line) => logged.push(line) });
  onTestFinished(() => agent.close());
  const served = new Set();
  for (let trial = 0; trial < 2500; trial++) {
    const path = anyOf(random, PATHS);
    const fields = sample(random, bodyOf(path)[1].schema);
    const body = `${JSON.stringify(random() < 0.3 ? fields : mutateValue(random, fields))}\n`;
    const request = `POST ${path} HTTP/1.1\r\nHost: a\r\nContent-Length: ${Buffer.byteLength(body)}\r\n\r\n${body}`;
    const isWhole = random() < 0.85;
    const bytes = isWhole ? request : mutateBytes(random, Buffer.from(request));
    const answer = await exchange(socketPath(dir), bytes, isWhole);
    if (isWhole) expect(answer, request).toMatch(/^HTTP\/1.1 /);
    expect(answer, request).not.toContain('"internal"');
    if (answer.startsWith('HTTP/1.1 200')) served.add(path);
  }
  expect(served.size).toBeGreaterThan(PATHS.length / 2);
  expect(logged.filter((line) => line.includes('internal error'))).toEqual([]);
  expect((await call(socketPath(dir), '/v1/send', {})).body.hosts).toEqual(['/z0/h0']);
});
