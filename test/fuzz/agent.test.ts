import { readFileSync } from 'node:fs';
import * as v from 'valibot';
import { expect, test, vi } from 'vitest';
import { SelectCastError } from '../../src/base/errors.js';
import { framed } from '../../src/base/framing.js';
import { Channel } from '../../src/transport/channel.js';
import { SendingKey } from '../../src/transport/lateral/seal.js';
import { decode, encode } from '../../src/wire/codec.js';
import { grid, seeds, startFleet } from '../support/fleets.js';
import { linksOf } from '../support/relays.js';
import { followAll } from '../support/streams.js';
import { capEachTest } from './cap.js';
import { anyOf, mutateBytes, mutateValue } from './mutate.js';

capEachTest();

const recorded = (name) =>
  JSON.parse(readFileSync(new URL(`../wire/protocol-1/${name}.json`, import.meta.url), 'utf8'));
const decoded = (base64) => decode(Buffer.from(base64, 'base64'), v.any());
const CALLS = Object.entries(recorded('calls')).map(([method, { request }]) => ({ method, body: decoded(request) }));
const RECORDS = Object.values(recorded('records')).map(decoded);
const HEADER = {
  run: 1,
  serial: 1,
  topic: 't',
  where: 'cpus > 1',
  zone: '/',
  to: ['/z0/h0'],
  dryRun: false,
  paths: 2,
  handler: 'job',
  place: { id: 1, layer: 0, vector: [1, 0], atMs: 0, previousMs: -1, nextMs: 100, beat: 0, repairMs: 500 },
};

// `startFleet` fails a test in which any agent has logged an internal error.
async function expectWorking(fleet) {
  const { hosts } = await fleet.send('/z1/h1', { to: grid(2, 2), timeout: 20_000 });
  expect(hosts).toEqual(grid(2, 2));
}

test.each(seeds(2))(
  "a member's damaged calls, and damaged things that it has signed, harm no agent (seed %i)",
  async (seed) => {
    const fleet = await startFleet(grid(2, 2), { seed });
    const { random } = fleet;
    await followAll(fleet, fleet.hosts, 't');
    // Without the admin right, which would let it replace the queries that the check at the end relies on.
    const rogue = await fleet.add('/z2/rogue', { rights: ['send'] });
    const [links, { signer }] = [linksOf(rogue), rogue.credentials];
    const signed = (purpose, body) => [signer.member.id, body, signer.sign(purpose, body)];
    const batch = (delivery, serial) => {
      const header = mutateValue(random, {
        ...HEADER,
        delivery,
        serial,
        place: { ...HEADER.place, id: serial % 5, vector: [serial, 0] },
      });
      return signed('batch', Buffer.concat([framed(encode(header)), framed(Buffer.from('{"n":1}'))]));
    };
    const step = { path: '/z0', rowAgeMs: 0, budgetMs: 1000 };
    const makers = [
      ...Array(5).fill(() =>
        anyOf(
          random,
          CALLS.map(({ method, body }) => ({ method, body: mutateValue(random, body) })),
        ),
      ),
      () => ({ method: 'give', body: [[...signed('record', encode(mutateValue(random, anyOf(random, RECORDS)))), 0]] }),
      (serial) => ({ method: 'send', body: { ...step, batch: batch('send', serial) } }),
      (serial) => {
        const delivery = anyOf(random, ['reliable', 'ordered', 'best-effort', 'lateral', 'logged']);
        return {
          method: 'packet',
          body: { path: '/z0', batch: batch(delivery, serial), ageMs: 0, skips: [], isRepair: false },
        };
      },
    ];
    for (let serial = 1; serial <= 1200; serial++) {
      links.to(fleet.host('/z0/h0')).channel.sendControl({ kind: 5, id: serial, ...anyOf(random, makers)(serial) });
      await fleet.advance(12);
    }
    await expectWorking(fleet);
  },
);

test.each(seeds(2))(
  'damaged frames and datagrams of running agents harm none, once they stop (seed %i)',
  async (seed) => {
    const fleet = await startFleet(
      grid(2, 2).map((path) => ({ path, datagrams: true })),
      { seed },
    );
    const { random } = fleet;
    await followAll(fleet, fleet.hosts, 't');
    const [{ encode: encodeFrame }, { seal }] = [Channel.prototype, SendingKey.prototype];
    const spies = [
      vi.spyOn(Channel.prototype, 'encode').mockImplementation(function (frame) {
        const isSpared = random() > 0.1;
        if (!isSpared && random() < 0.2) return mutateBytes(random, encodeFrame.call(this, frame));
        return encodeFrame.call(this, isSpared ? frame : { ...frame, body: mutateValue(random, frame.body) });
      }),
      vi.spyOn(SendingKey.prototype, 'seal').mockImplementation(function (plain, slots) {
        return seal.call(this, random() < 0.5 ? plain : mutateBytes(random, plain), slots);
      }),
    ];
    const jobs = [
      (agent) => agent.send('x'),
      (agent) => agent.query('SELECT zone, COUNT(*), UNION(name) FROM hosts GROUP BY zone'),
      (agent) => agent.ask('job', '', { timeout: 2000 }),
      (agent) => agent.hosts(),
      (agent) => agent.route('/z1/h1'),
      (agent) => agent.set({ n: random() }),
      ...['reliable', 'logged', 'lateral', 'lateral'].map(
        (delivery) => async (agent) => agent.publish('t', 'x'.repeat(2000), { delivery }),
      ),
    ];
    const surprises = [];
    for (let at = 0; at < 400; at++, await fleet.advance(25)) {
      anyOf(
        random,
        jobs,
      )(anyOf(random, fleet.hosts).agent).catch((error) => error instanceof SelectCastError || surprises.push(error));
    }
    for (const spy of spies) spy.mockRestore();
    await fleet.advance(15_000);
    expect(surprises).toEqual([]);
    await expectWorking(fleet);
  },
);

test.each(seeds(1))(
  'an agent starts on any damaged file of its folder, or says which it is (seed %i)',
  async (seed) => {
    const fleet = await startFleet(grid(2), { seed });
    const [host] = fleet.hosts;
    await fleet.run(host.agent.set({ role: 'web' }));
    await fleet.run(host.agent.install('n', 'SELECT COUNT(*) AS n'));
    await fleet.run(host.agent.subscribe('t', { durable: 'reader', onMessage() {} }));
    for (let run = 0; run < 2; run++) {
      host.agent.publish('t', 'x', { delivery: 'logged' });
      await fleet.send('/h1', { retain: 3_600_000 });
      await fleet.advance(1000);
      host.kill();
      if (run === 0) await fleet.run(host.start());
    }
    const files = host.storage.names
      .map((name) => [name, host.storage.read(name)])
      .filter(([, bytes]) => bytes.length > 0);
    expect(files.length).toBeGreaterThanOrEqual(6);
    for (let trial = 0; trial < 150; trial++) {
      for (const file of files) host.storage.write(...file);
      const [name, bytes] = anyOf(fleet.random, files);
      const isWellFormed = !name.endsWith('.log') && fleet.random() < 0.6;
      host.storage.write(
        name,
        isWellFormed ? encode(mutateValue(fleet.random, decode(bytes, v.any()))) : mutateBytes(fleet.random, bytes),
      );
      const error = await fleet.run(host.start().catch((thrown) => thrown));
      if (error) expect(error, error.stack).toMatchObject({ code: 'storage', message: expect.stringContaining(name) });
      else await fleet.advance(20);
      host.kill();
    }
  },
);
