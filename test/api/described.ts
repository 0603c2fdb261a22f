import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { expect } from 'vitest';
import { parse } from 'yaml';
import { eventually, PROJECT } from '../support/processes.js';
import { linesOf } from './served.js';

export const SPEC = parse(readFileSync(`${PROJECT}/docs/openapi.yaml`, 'utf8'));
const LINES = 'application/x-ndjson';

export const resolved = (node) =>
  node.$ref
    ?.split('/')
    .slice(1)
    .reduce((parent, name) => parent[name], SPEC) ?? node;

/** The fields of an object's schema, with those of the schemas that it extends. */
export function fieldsOf(schema) {
  const { properties = {}, allOf = [] } = resolved(schema);
  return [...Object.keys(properties), ...allOf.flatMap(fieldsOf)].sort();
}

export function requiredOf(schema) {
  const { required = [], allOf = [] } = resolved(schema);
  return [...required, ...allOf.flatMap(requiredOf)];
}

/** The description lets replies gain fields. Here a schema is closed wherever it is used, and not merely extended. */
function closed(schema, isUsed = true) {
  const copy = { ...schema };
  if (schema.$ref) copy.$ref = schema.$ref.replace('#/components/schemas/', 'spec#/$defs/');
  if (schema.properties) copy.properties = mapValues(schema.properties, (inner) => closed(inner));
  for (const key of ['items', 'additionalProperties']) if (schema[key]) copy[key] = closed(schema[key]);
  for (const key of ['allOf', 'oneOf', 'anyOf']) copy[key] &&= schema[key].map((inner) => closed(inner, false));
  return isUsed ? { ...copy, unevaluatedProperties: false } : copy;
}

const mapValues = (object, change) => Object.fromEntries(Object.entries(object).map(([k, v]) => [k, change(v)]));

const ajv = new Ajv2020({ strictTypes: false, inlineRefs: false, code: { optimize: false } });
ajv.addSchema({ $id: 'spec', $defs: mapValues(SPEC.components.schemas, (schema) => closed(schema, false)) });
const validators = new Map();

export function faultsOf(schema, value) {
  const key = JSON.stringify(schema);
  if (!validators.has(key)) validators.set(key, ajv.compile(closed(schema)));
  const validate = validators.get(key);
  return validate(value) ? [] : validate.errors;
}

function check(schema, value, label) {
  expect(faultsOf(schema, value), `${label}: ${JSON.stringify(value).slice(0, 2000)}`).toEqual([]);
}

export const bodyOf = (path) => Object.entries(SPEC.paths[path].post.requestBody.content)[0];

/** A client that checks all that it sends and gets against the description, and notes what it has covered. */
export class DescribedClient {
  /** `METHOD PATH` for each operation that has succeeded. */
  succeeded = new Set();
  #streams = [];

  constructor(readonly socket) {}

  /** Sends the fields unchecked. The body of a duplex route stays open. */
  async send(method, path, fields) {
    const query = method === 'get' ? `?${new URLSearchParams(fields)}` : '';
    const outgoing = request({ socketPath: this.socket, path: path + query, method, agent: false });
    outgoing.on('error', () => {});
    const write = (line) => outgoing.write(`${JSON.stringify(line)}\n`);
    if (method === 'post') write(fields);
    if (method !== 'post' || bodyOf(path)[0] !== LINES) outgoing.end();
    const [response] = await once(outgoing, 'response');
    return { response: response.on('error', () => {}), write };
  }

  /** Gives the error of a request that has to fail. */
  async refusal(method, path, fields) {
    const { response } = await this.send(method, path, fields);
    const body = await json(response);
    const { description, content } = resolved(SPEC.paths[path].post.responses.default);
    check(content[response.headers['content-type']].schema, body, path);
    expect(description).toContain(`${response.statusCode} ${body.error.code}`);
    return { ...body.error, allow: response.headers.allow };
  }

  /** Calls a route by each of its methods, and gives the last reply: an object, or a stream. */
  async call(route, fields = {}) {
    const path = `/v1/${route}`;
    const [, { schema }] = bodyOf(path);
    check(schema, fields, path);
    for (const name of requiredOf(schema.anyOf?.[0] ?? schema)) {
      const { message } = await this.refusal('post', path, { ...fields, [name]: undefined });
      expect(message).toContain(`"${name}" is missing`);
    }
    if (SPEC.paths[path].get) await this.#succeed('get', path, fields);
    return this.#succeed('post', path, fields);
  }

  async #succeed(method, path, fields) {
    const { response, write } = await this.send(method, path, fields);
    if (response.statusCode !== 200) throw new Error(`${path}: ${JSON.stringify(await json(response))}`);
    this.succeeded.add(`${method} ${path}`);
    const type = response.headers['content-type'];
    const { schema } = SPEC.paths[path][method].responses[200].content[type];
    if (type !== LINES) {
      const body = await json(response);
      check(schema, body, path);
      return body;
    }
    const lines = linesOf(response);
    this.#streams.push({ path, schema, lines });
    return {
      write(line) {
        check(bodyOf(path)[1].schema, line, path);
        write(line);
      },
      line: (wanted) =>
        eventually(() => lines.find((line) => line.type === wanted) ?? expect.fail(`no ${wanted} on ${path}`)),
    };
  }

  /** Checks every line that has come, and gives their types. */
  checkLines() {
    for (const { path, schema, lines } of this.#streams) for (const line of lines) check(schema, line, path);
    return new Set(this.#streams.flatMap(({ lines }) => lines.map(({ type }) => type)));
  }
}
