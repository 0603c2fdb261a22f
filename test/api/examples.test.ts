import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { startAgent } from '../../src/index.js';
import { PROJECT, type Process, Sandbox } from '../support/processes.js';
import { needs } from '../support/programs.js';

const BLOCKS = readFileSync(`${PROJECT}/docs/http.md`, 'utf8').match(/(?<=^```sh\n).*?(?=^```)/gms);
const [API_FUNCTION] = BLOCKS[0].split('\n');

async function host() {
  const box = Sandbox.forThisTest();
  const dir = await box.issue('/eu/ams/web1');
  const agent = await startAgent({ dir, listen: '127.0.0.1:0', attributes: { role: 'web' }, log() {} });
  onTestFinished(() => agent.close());
  box.env.SELECTCAST_DIR = dir;
  return { box, agent };
}

/** In the order of the page. Each starts its block, does what the block waits for, and checks the outcome. */
const CHECKS = {
  async 'the first calls'(agent, start) {
    const shell = start();
    await shell.printed('stdout', /"subscribed"/);
    expect(shell.jsonLines()).toMatchObject([
      { path: agent.path },
      { hosts: [{ path: agent.path }] },
      { complete: true },
      { delivered: 1 },
      { replies: expect.any(Array) },
      { rows: [{ zone: '/eu/ams' }] },
      { published: 1 },
      { type: 'subscribed' },
    ]);
  },
  async 'writing a stream'(agent, start) {
    const heard = [];
    await agent.subscribe('quotes', { onMessage: (message) => heard.push([message.text(), message.layer]) });
    await start().printed('stdout', /"end"/);
    expect(heard).toEqual([
      ['IBM 141.20', 0],
      ['IBM 141.21', 1],
    ]);
  },
  async 'a durable subscription'(agent, start) {
    agent.publish('orders', 'order 17', { delivery: 'logged' });
    await agent.flush();
    await start('bill() { echo "billed $1"; }').printed('stdout', /^billed .*order 17.*\n\{\}\n/);
  },
  async 'a handler'(agent, start) {
    start();
    const shout = async () => (await agent.ask('shout', 'hello')).replies[0].stdout;
    await expect.poll(shout, { timeout: 60_000 }).toBe('HELLO');
  },
  async 'a port'(_, start) {
    await start().printed('stdout', new RegExp(`"datagram".*"${btoa('started')}".*\n.*"end"`));
  },
};

test('each curl example in the manual has a check', () => {
  expect(Object.keys(CHECKS)).toHaveLength(BLOCKS.length);
});

test.for(Object.keys(CHECKS).map((name, index) => [name, BLOCKS[index]]))(
  'curl: %s',
  async ([name, block], context) => {
    needs(context, 'curl', 'jq');
    const { box, agent } = await host();
    let shell: Process;
    await CHECKS[name](agent, (before = '') => {
      shell = box.shell([API_FUNCTION, before, block].join('\n'));
      return shell;
    });
    expect(shell.stderr).toBe('');
    expect(shell.stdout).not.toContain('"error":{');
    await agent.close();
    await shell.exited;
  },
);

test('the Python client calls, reads a streamed reply, and says when no agent is there', async (context) => {
  needs(context, 'python3');
  const { box, agent } = await host();
  const run = () => box.spawn(['python3', '-I', '-S', `${PROJECT}/examples/client.py`]).exited;
  expect(await run()).toEqual({ code: 0, stdout: 'hosts in /eu/ams: 1\n/eu/ams/web1 said hello\n', stderr: '' });
  await agent.close();
  expect(await run()).toMatchObject({ code: 1, stderr: expect.stringMatching(/^no answer from an agent in /) });
});
