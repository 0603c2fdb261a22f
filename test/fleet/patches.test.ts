import { expect, test, vi } from 'vitest';
import { Tables } from '../../src/directory/tables.js';
import { grid, startFleet } from '../support/fleets.js';

const notes = (seed) => Object.fromEntries(Array.from({ length: 80 }, (_, at) => [`note${at}`, `${seed}`.repeat(100)]));
const bytesSent = (fleet) => fleet.hosts.reduce((sum, { traffic }) => sum + traffic.bytes, 0);

test('a small change to a large row is pushed in far less than one copy of it to each host', async () => {
  const fleet = await startFleet(grid(2, 4).map((path) => ({ path, attributes: notes(1) })));
  await fleet.advance(5000);
  for (const version of [1, 2, 3]) {
    const before = bytesSent(fleet);
    await fleet.run(fleet.agent('/z0/h2').set({ version }));
    expect(bytesSent(fleet) - before).toBeLessThan(8000);
    expect((await fleet.send('/z1/h3', { where: `version = ${version}` })).hosts).toEqual(['/z0/h2']);
  }
});

test('a host that lacks the version before still has the change when the barrier ends', async () => {
  const fleet = await startFleet(grid(2, 2));
  await fleet.advance(5000);
  const [changing, behind] = [fleet.host('/z0/h0'), fleet.host('/z1/h1')];
  const put = vi.spyOn(Tables.prototype, 'put');
  await fleet.run(changing.agent.set({ version: 1 }));
  // Its tables lose the row that the next patch is made for.
  put.mock.contexts.find(({ path }) => path === behind.path).drop(({ path }) => path === '/z0');
  put.mockRestore();
  expect(await fleet.run(changing.agent.set({ version: 2 }))).toMatchObject({ complete: true });
  expect((await fleet.send(behind.path, { where: 'version = 2' })).hosts).toEqual([changing.path]);
});

test('a change that comes while another is being pushed goes as a patch too', async () => {
  const fleet = await startFleet(grid(3, 4).map((path) => ({ path, attributes: notes(1) })));
  await fleet.advance(5000);
  const change = (path, version) => fleet.agent(path).set({ version });
  await fleet.run(change('/z0/h1', 0));
  let wholeRows = 0;
  fleet.network.tap = (_, bytes) => bytes.length > 8000 && wholeRows++;
  for (const gapMs of [1, 2, 3, 4]) {
    const first = change('/z0/h2', gapMs);
    await fleet.advance(gapMs);
    await fleet.run(Promise.all([first, change('/z0/h3', gapMs)]));
    await fleet.advance(3000);
  }
  expect(wholeRows).toBe(0);
});

test("a new sender's certificate crosses a link once, in the same write as its message", async () => {
  const fleet = await startFleet(grid(2, 3));
  const sender = fleet.host('/z0/h2');
  const certificate = Buffer.from(sender.credentials.signer.member.chain[0]);
  const writes = [];
  fleet.network.tap = (_, bytes) => bytes.includes(certificate) && writes.push(bytes);
  for (const text of ['first words', 'more words']) {
    expect((await fleet.run(sender.agent.send(text))).delivered).toBe(6);
  }
  expect(writes.map((bytes) => bytes.includes('first words'))).toEqual([true, true]);
});
