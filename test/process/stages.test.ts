import { expect, test } from 'vitest';
import { Sandbox } from '../support/processes.js';

/** Two agents, of which the second does `mistake` for each packet that it gets. */
async function fleetWith(box, mistake) {
  box.write('stage.mjs', `export default () => () => ({ inbound(packet, next) { ${mistake}; return next(); } });`);
  const sound = await box.launch(await box.issue('/a'));
  const config = box.write('agent.yaml', 'stages: [stage.mjs]');
  const staged = await box.launch(await box.issue('/b'), '--config', config, '--join', sound.address);
  return { sound, staged, subscriber: await box.subscribe(staged, 't') };
}

test('a rejection that a stage leaves unhandled is logged, and the agent goes on', async () => {
  const box = Sandbox.forThisTest();
  const { sound, staged, subscriber } = await fleetWith(box, 'Promise.reject(new Error("statsd is down"))');
  for (const text of ['one', 'two']) {
    expect((await box.pipe(text, 'publish', 't', '--dir', sound.dir)).code).toBe(0);
    await subscriber.printed('stdout', new RegExp(text));
  }
  await staged.process.printed('stderr', /"error".*unhandled rejection.*statsd is down.*stage\.mjs/);
  expect((await staged.process.stop('SIGTERM')).code).toBe(0);
});

test('after an exception that a stage leaves uncaught, the agent leaves the fleet and names it last', async () => {
  const box = Sandbox.forThisTest();
  const { sound, staged } = await fleetWith(box, 'setInterval(() => { throw new Error("statsd is down"); }, 10)');
  await box.pipe('one', 'publish', 't', '--dir', sound.dir);
  const { code, stderr } = await staged.process.exited;
  expect(code).toBe(1);
  expect(JSON.parse(stderr.trim().split('\n').at(-1))).toMatchObject({
    level: 'error',
    message: expect.stringMatching(/uncaught exception.*statsd is down.*stage\.mjs/s),
  });
  expect((await box.ask(sound, 'hosts', '--all')).json.map(({ path }) => path)).toEqual(['/a']);
});
