// The two ends of a link each keep something of the other: its clock's offset, and the certificates that it has.
import { expect, onTestFinished, test, vi } from 'vitest';
import { Channel } from '../../src/transport/channel.js';
import { decodeFrame, encodeFrame, FrameKind } from '../../src/wire/frames.js';
import { grid, startFleet } from '../support/fleets.js';
import { follow } from '../support/streams.js';

/** From now on `change` has each frame, with the path of the host that it goes to. */
function alterFrames(change) {
  const { encode } = Channel.prototype;
  const spy = vi.spyOn(Channel.prototype, 'encode').mockImplementation(function (outgoing) {
    return encodeFrame(change(decodeFrame(encode.call(this, outgoing)), this.remote?.member.path));
  });
  onTestFinished(() => spy.mockRestore());
  return spy;
}

/** As if the others had been suspended, which a monotonic clock does not count. */
const stopClocks = (ms, isAffected) =>
  alterFrames((frame, to) => (to && isAffected(to) ? { ...frame, sentAtMs: frame.sentAtMs - ms } : frame));

test('a host whose clock has stood still does not look late for good, also where only it makes calls', async () => {
  const fleet = await startFleet(grid(2, 6));
  await fleet.advance(30_000);
  stopClocks(60_000, (to) => to.startsWith('/z1/'));
  for (const { path } of fleet.within('/z0')) {
    await fleet.send(path);
    expect(await fleet.send(path)).toMatchObject({ delivered: 12, complete: true });
  }
});

test('after a short stop of its clock, what it publishes does not pass for older than a new subscription', async () => {
  const fleet = await startFleet(grid(2));
  await fleet.advance(3000);
  stopClocks(300, (to) => to === '/h1');
  await fleet.advance(3000);
  const { events } = await follow(fleet, fleet.host('/h1'));
  fleet.agent('/h0').publish('t', 'first');
  await fleet.advance(3000);
  expect(events).toEqual(['first']);
});

test('a certificate that was refused is sent again with the next message that needs it', async () => {
  const fleet = await startFleet(grid(2, 6));
  await fleet.advance(30_000);
  const spy = alterFrames((frame) => (frame.kind === FrameKind.member ? { ...frame, body: [Buffer.of(0)] } : frame));
  expect(await fleet.send('/z0/h5')).toMatchObject({ complete: false });
  spy.mockRestore();
  expect(await fleet.send('/z0/h5')).toMatchObject({ delivered: 12, complete: true });
});
