import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { httpStatusOf } from '../../src/api/errors.js';
import * as library from '../../src/index.js';
import { socketPath } from '../../src/node/socket-path.js';
import { eventually, PROJECT, Sandbox } from '../support/processes.js';
import { bodyOf, DescribedClient, faultsOf, fieldsOf, requiredOf, resolved, SPEC } from './described.js';
import { call, servedAgent } from './served.js';

const { schemas } = SPEC.components;
const methodsOf = (path) => ['get', 'post'].filter((method) => SPEC.paths[path][method]);
const listedIn = ({ message }) => message.split(' are ').at(-1).split(', ').sort();

test('the server and the description have the same routes, methods and request fields', async () => {
  const { socket } = await servedAgent();
  const api = new DescribedClient(socket);
  expect(Object.keys(SPEC.paths).sort()).toEqual(listedIn((await call(socket, '/v1/none')).body.error));

  for (const [path, { get }] of Object.entries(SPEC.paths)) {
    expect((await api.refusal('put', path)).allow, path).toBe(methodsOf(path).join(', ').toUpperCase());
    const [, { schema }] = bodyOf(path);
    const first = schema.anyOf?.[0] ?? schema;
    expect(fieldsOf(first), path).toEqual(listedIn(await api.refusal('post', path, { none: 1 })));
    expect(resolved(first).unevaluatedProperties, path).toBe(false);
    if (!get) continue;
    const parameters = get.parameters.map(resolved);
    const namesOf = (some) => some.map(({ name }) => name).sort();
    expect(namesOf(parameters), path).toEqual(listedIn(await api.refusal('get', path, { none: 1 })));
    expect(namesOf(parameters.filter(({ required }) => required)), path).toEqual(requiredOf(first).sort());
  }

  for (const [schema, path, fields] of [
    [schemas.Publication, '/v1/publish', { messages: [{ none: 1 }] }],
    [schemas.Heartbeat, '/v1/stream', { topic: 't', heartbeat: { none: 1 } }],
    [schemas.Write, '/v1/stream/write', { token: 't', messages: [{ none: 1 }] }],
  ])
    expect(fieldsOf(schema)).toEqual(listedIn(await api.refusal('post', path, fields)));
});

test('the description has every error with its status, the version of the package, and the routes of the manual', () => {
  const thrown = Object.values(library).filter((value) => value.prototype instanceof library.SelectCastError);
  const codes = [...thrown.map((Class) => new Class('').code), 'method', 'internal'].sort();
  expect(schemas.Error.properties.code.enum.toSorted()).toEqual(codes);
  for (const code of codes)
    expect(SPEC.components.responses.Failure.description).toContain(`${httpStatusOf({ code })} ${code}`);
  expect(SPEC.info.version).toBe(JSON.parse(readFileSync(`${PROJECT}/package.json`, 'utf8')).version);
  const manual = readFileSync(`${PROJECT}/docs/http.md`, 'utf8');
  for (const path of Object.keys(SPEC.paths)) expect(manual).toContain(`\n| \`${path.slice('/v1/'.length)}\` `);
});

test('a field that the description lacks is a fault, at any depth', () => {
  const { schema } = SPEC.paths['/v1/route'].get.responses[200].content['application/json'];
  const hop = { path: '/a', delay: 1 };
  const replies = [{ hops: [hop] }, { hops: [hop], more: 1 }, { hops: [{ ...hop, more: 1 }] }, {}];
  expect(replies.map((reply) => faultsOf(schema, { ...hop, ...reply }).length)).toEqual([0, 1, 1, 1]);
});

const BYTES = { base64: '/wA=' };

async function useDirectory(api, peer) {
  await api.call('set', { attributes: { role: 'web', key: BYTES, disks: ['ssd', 2], spare: true } });
  await api.call('unset', { names: 'spare' });
  await api.call('aggregation/install', { name: 'n', sql: 'SELECT COUNT(*) AS n', zone: '/' });
  await api.call('filter/install', { name: 'web', sql: "role = 'web'" });
  for (const route of ['status', 'zones', 'aggregation/list', 'filter/list', 'hosts']) await api.call(route);
  await api.call('zones', { path: '/eu' });
  await api.call('route', { path: peer.path });
  await api.call('doctor');
  await api.call('query', { sql: 'SELECT path, key, disks FROM hosts' });
  await api.call('aggregation/remove', { name: 'n' });
  await api.call('filter/remove', { name: 'web' });
}

async function useMessages(api, peer) {
  const plain = await api.call('subscribe');
  await api.call('send', { to: ['/eu/nobody', peer.path], dry_run: true });
  const { id } = await api.call('send', { message: BYTES, where: "role = 'web'", retain: '1m' });
  await plain.line('message');
  await api.call('retained/list');
  await api.call('retained/show', { id });
  await api.call('retained/cancel', { id });

  const durable = await api.call('subscribe/duplex', { topics: ['orders'], durable: 'd', from: 0 });
  const subscribed = await durable.line('subscribed');
  durable.write({ credit: 10 });
  await api.call('publish', { messages: [{ topic: 'orders', message: 'one', delivery: 'logged' }] });
  await api.call('flush');
  await api.call('subscribe/ack', { token: subscribed.token, id: (await durable.line('message')).id });
  await api.call('subscribe/freshness', { token: subscribed.token });
  await api.call('durable/list');
  await api.call('subscribe/close', { token: subscribed.token });
  await api.call('durable/remove', { name: 'd' });
}

async function useStreams(api) {
  const reader = await api.call('subscribe', { topics: 'quotes', packed: true });
  for (const [options, messages] of [
    [{ delivery: 'logged' }, ['a', BYTES]],
    [{ layers: 2, heartbeat: { min: '1s' } }, [{ message: 'b', layer: 1 }]],
    [{ feed: 'f' }, [0, 5].map((serial) => ({ message: 'c', serial }))],
  ]) {
    const { token } = await (await api.call('stream', { topic: 'quotes', ...options })).line('opened');
    await api.call('stream/write', { token, messages });
    await api.call('stream/flush', { token });
    await api.call('stream/close', { token });
  }
  await reader.line('messages');
  await reader.line('gap');
}

/** A reader that takes one message for each few that are written is shed a layer. */
async function fallBehind(api, agent) {
  const reader = await api.call('subscribe/duplex', { topics: 'ticks' });
  const stream = await agent.stream('ticks', { layers: 2 });
  const pace = setInterval(() => {
    for (const layer of [0, 1, 1]) stream.write('x', { layer });
    reader.write({ credit: 1 });
  }, 25);
  await reader.line('layers').finally(() => clearInterval(pace));
}

async function useHandlers(api, path) {
  const handler = await api.call('handle', { name: 'job' });
  const asking = api.call('ask', { handler: 'job', payload: BYTES });
  await api.call('handle/reply', { token: (await handler.line('request')).token, code: 1, stdout: BYTES });
  await asking;
  await api.call('handle/close', { name: 'job' });

  const slow = await api.call('handle/duplex', { name: 'slow', timeout: 50 });
  const rolling = await api.call('ask', { handler: 'slow', to: path, batch: 1, stream: true });
  slow.write({ token: (await slow.line('cancel')).token, code: null });
  await rolling.line('receipt');
  slow.write({ token: 'any', stdout: { base64: 'not base64' } });
  await slow.line('error');
}

async function usePorts(api, path) {
  const port = await api.call('bind', { port: 'p' });
  await api.call('datagram', { path, port: 'p', message: 'hi' });
  const near = await api.call('connect', { path, port: 'p' });
  const far = await api.call('accept', { token: (await port.line('connection')).token });
  for (const line of [{ type: 'data', ...BYTES }, { type: 'eof' }]) near.write(line);
  await far.line('eof');
  far.write({ type: 'read', count: 3 });
  await near.line('read');
  await api.call('bind/close', { token: (await port.line('bound')).token });
}

async function losePeer(api, box, peer) {
  const reader = await api.call('subscribe', { topics: 'beat' });
  const publisher = box.start('publish', 'beat', '--dir', peer.dir, '--heartbeat-min=50ms', '--heartbeat-max=50ms');
  publisher.child.stdin.write('one\n');
  await reader.line('message');
  await peer.process.stop('SIGKILL');
  await reader.line('silent');
  await eventually(async () => expect((await api.call('hosts', { all: true })).hosts.at(-1).state).toBe('failed'));
  await api.call('forget', { path: peer.path });
}

test('every operation and every type of line of a real fleet fits its schema', async () => {
  const box = Sandbox.forThisTest();
  const authority = await library.createAuthority();
  for (const name of ['web1', 'web2']) await authority.issue(`/eu/${name}`, { dir: box.at(name), rights: ['admin'] });
  const agent = await library.startAgent({ dir: box.at('web1'), listen: '127.0.0.1:0', datagrams: true, log() {} });
  onTestFinished(() => agent.close());
  const peer = await box.launch(box.at('web2'), '--join', agent.address);
  await new DescribedClient(socketPath(peer.dir)).call('status');

  const api = new DescribedClient(socketPath(box.at('web1')));
  const watch = await api.call('watch');
  await useDirectory(api, peer);
  await useMessages(api, peer);
  await useStreams(api);
  await useHandlers(api, agent.path);
  await usePorts(api, agent.path);
  await Promise.all([fallBehind(api, agent), losePeer(api, box, peer)]);
  await api.call('revoke', { revocation: await authority.revoke(peer.path) });
  await api.call('leave');
  await watch.line('end');

  const operations = Object.keys(SPEC.paths).flatMap((path) => methodsOf(path).map((method) => `${method} ${path}`));
  expect(api.succeeded).toEqual(new Set(operations));
  const types = Object.values(schemas).flatMap(({ properties }) => properties?.type?.const ?? []);
  expect(api.checkLines()).toEqual(new Set(types));
});
