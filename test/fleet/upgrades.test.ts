import { expect, test } from 'vitest';
import { FORWARD } from '../../src/cast/multicast.js';
import { GIVE } from '../../src/directory/exchange.js';
import { packBatch, sealBatch } from '../../src/transport/batch.js';
import { chunksOf, FrameReader } from '../../src/wire/chunks.js';
import { encode } from '../../src/wire/codec.js';
import { decodeFrame } from '../../src/wire/frames.js';
import { grid, listen, pathsOf, startFleet } from '../support/fleets.js';
import { linksOf } from '../support/relays.js';

/** A fleet of this release, and a member that speaks as a later one might. */
async function withLater() {
  const fleet = await startFleet(grid(2, 2));
  const later = await fleet.add('/z0/later');
  return { fleet, later, target: fleet.host('/z0/h0'), signer: later.credentials.signer };
}

async function answersTo({ fleet, later, target }, ...frames) {
  const [reader, answers] = [new FrameReader(), []];
  const connection = later.world.network.dial(target.address, {
    opened: () => connection.write(frames.flatMap((frame) => chunksOf('control', encode(frame)))),
    data: (bytes) => answers.push(...[...reader.read(bytes)].map(decodeFrame)),
    closed: () => answers.push('closed'),
  });
  await fleet.advance(100);
  return answers.slice(1);
}

const hello = (fields) => [0, 0, 0, 0, '', { address: 'later:1', instance: 1, ...fields }];
const call = (id, method, ...more) => [5, 0, 0, id, method, null, ...more];

test('a link opens if the two sides share a version, and what is unknown on it is passed over', async () => {
  const frames = [
    hello({ protocol: 7, oldest: 1, colour: 'new' }),
    [99, 0, 0, 0, '', 'a new kind'],
    call(1, 'teleport'),
    call(2, 'echo', 'a new part'),
  ];
  expect(await answersTo(await withLater(), ...frames)).toMatchObject([
    { kind: 7, id: 1 },
    { kind: 6, id: 2 },
  ]);
});

test('with no version in common, both sides are told what each speaks', async () => {
  const setting = await withLater();
  const reason = '/z0/later speaks versions 5 to 7 of the protocol, and /z0/h0 1 to 1';
  const answers = await answersTo(setting, hello({ protocol: 7, oldest: 5 }), call(1, 'echo'));
  expect(answers).toMatchObject([{ kind: 1, body: expect.stringContaining(reason) }, 'closed']);
  expect(setting.target.logs.at(-1).message).toContain(reason);
});

test('a message and a record with unknown fields cross the fleet with their signatures whole', async () => {
  const { fleet, later, target, signer } = await withLater();
  const heard = await listen(fleet, fleet.running);
  const link = linksOf(later).to(target);
  const ask = (method, request) => fleet.run(link.call(method, () => request, { timeoutMs: 5000 }));

  const header = { run: 1, delivery: 'send', serial: 1, zone: '/', dryRun: false, priority: { level: 3 } };
  const batch = sealBatch(signer, header, Buffer.from('\0\0\0\x02hi'), 1);
  const tally = await ask(FORWARD, {
    path: '/',
    rowAgeMs: 0,
    budgetMs: 3000,
    batch: [...packBatch(batch, link), 'more'],
    hint: 1,
  });
  expect([tally.body.delivered, pathsOf(heard)]).toEqual([4, pathsOf(fleet.running)]);

  const signed = (fields) => [signer.member.id, encode(fields), signer.sign('record', encode(fields)), 0];
  const query = { kind: 'query', name: 'n', zone: '/', counter: 1, sql: 'SELECT COUNT(*) AS n', owner: 'ops' };
  expect(await ask(GIVE, [signed({ kind: 'omen', of: 'things to come' }), signed(query)])).toBeDefined();
  const far = fleet.host('/z1/h1');
  await fleet.until(async () => (await far.agent.zone('/')).attributes.n === 4);
  for (const host of fleet.running) host.kill();
  await fleet.run(far.start({ join: [] }));
  expect((await far.agent.aggregations()).map(({ name }) => name)).toContain('n');
  expect(Buffer.from(far.storage.read('queries')).includes('owner')).toBe(true);
});
