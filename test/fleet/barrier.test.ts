import { expect, test } from 'vitest';
import { grid, startFleet } from '../support/fleets.js';

test("a change that leaves its zone's row as it was names only the hosts that have never had that row", async () => {
  const fleet = await startFleet(grid(2, 6));
  const subscribe = async (path) => (await fleet.run(fleet.agent(path).subscribe('t'))).unreachable;
  const [first, second] = [fleet.host('/z1/h4'), fleet.host('/z1/h5')];
  await fleet.advance(1000);

  first.pause(4700);
  expect(await subscribe('/z0/h1')).toEqual([first.path]);
  expect(await subscribe('/z0/h2')).toEqual([first.path]);
  await fleet.until(async () => (await fleet.agent('/z0/h0').send('')).complete);

  second.pause(2500);
  expect(await subscribe('/z0/h3')).toEqual([]);
  expect((await fleet.send(second.path, { topic: 't' })).delivered).toBe(3);
});
