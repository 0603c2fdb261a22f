import * as v from 'valibot';
import { expect, test } from 'vitest';
import { sleep } from '../../src/base/time.js';
import { firstAnswer, promptAnswer } from '../../src/transport/failover.js';
import { defineMethod } from '../../src/wire/frames.js';
import { buildFleet } from '../support/fleets.js';
import { linksOf } from '../support/relays.js';

const WHO = defineMethod({ name: 'who', lane: 'control', request: v.null(), reply: v.string() });

/** Each peer answers with its path, or declines, after its delay. */
async function callerOf(...habits) {
  const fleet = await buildFleet(['/caller', ...habits.map(({ path }) => path)]);
  const [caller, ...hosts] = fleet.hosts;
  const served = hosts.map((host, at) => {
    const { path, delayMs, declines } = habits[at];
    const links = linksOf(host);
    links.serve(WHO, () => sleep(host.world.clock, delayMs).then(() => (declines ? undefined : path)));
    links.start();
    return links;
  });
  const links = linksOf(caller);
  const peers = hosts.map(({ path, address }) => ({ path, address }));
  const ask = (answerOf) =>
    answerOf(links, peers, async (link, onQuiet) => (await link.call(WHO, () => null, { onQuiet }))?.body);
  return { fleet, hosts, served, ask };
}

test('a call is made again if the link that was dialled for it opens, and then breaks', async () => {
  const { fleet, served, ask } = await callerOf({ path: '/a', delayMs: 200 });
  const answer = ask(firstAnswer);
  await fleet.advance(100);
  served[0].open()[0].channel.close({ cause: 'broken', detail: 'reset' });
  expect(await fleet.run(answer)).toBe('/a');
});

test('a peer that was silent, and is no longer, is waited for', async () => {
  const { fleet, hosts, ask } = await callerOf(
    { path: '/a', delayMs: 5000 },
    { path: '/b', delayMs: 3000, declines: true },
  );
  const answer = ask(promptAnswer);
  await fleet.advance(100);
  hosts[0].pause(3000);
  expect(await fleet.run(answer)).toBe('/a');
});
