import * as v from 'valibot';
import { expect, test } from 'vitest';
import { MAX_OPEN_CALLS } from '../../src/transport/serving.js';
import { defineMethod } from '../../src/wire/frames.js';
import { buildFleet } from '../support/fleets.js';
import { linksOf } from '../support/relays.js';

const [HOLD, NOTE] = ['hold', 'note'].map((name) =>
  defineMethod({ name, lane: 'control', request: v.null(), reply: v.null() }),
);

test('a link with all the open calls that it may have declines another, and still takes what is only told', async () => {
  const fleet = await buildFleet(['/a', '/b']);
  const [near, far] = fleet.hosts.map(linksOf);
  let [held, noted] = [0, 0];
  far.serve(HOLD, () => new Promise(() => held++));
  far.serve(NOTE, () => void noted++);
  far.start();
  const link = near.to({ path: '/b', address: fleet.host('/b').address });
  const hold = () => link.call(HOLD, () => null, { timeoutMs: 500 });
  await fleet.run(Promise.all(Array.from({ length: MAX_OPEN_CALLS }, hold)));
  await fleet.run(hold());
  expect(held).toBe(MAX_OPEN_CALLS);

  link.tell(NOTE, null);
  await fleet.advance(100);
  expect(noted).toBe(1);
});
