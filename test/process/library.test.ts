import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { PROJECT, Sandbox } from '../support/processes.js';

// Each program must end by itself: none calls process.exit.
async function outputOf(box, source) {
  const { code, stdout, stderr } = await box.script(source);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return JSON.parse(stdout);
}

test("the manual's example prints what its comments say", async () => {
  const [, example] = /```js\n(.*?)```/s.exec(readFileSync(join(PROJECT, 'docs/library.md'), 'utf8'));
  const promised = [...example.matchAll(/; \/\/ (.*\n)/g)].map(([, line]) => line);
  expect(promised).toHaveLength(3);
  expect(await Sandbox.forThisTest().script(example)).toEqual({ code: 0, stdout: promised.join(''), stderr: '' });
});

test('agents that were started at the same moment all reach each other as soon as they have resolved', async () => {
  const delivered = await outputOf(
    Sandbox.forThisTest(),
    `import { createAuthority, startAgent } from 'selectcast';

    const authority = await createAuthority();
    const start = async (path, join) => startAgent({ identity: await authority.issue(path), listen: '127.0.0.1:0', join });
    const seed = await start('/z0/r0/seed', []);
    const paths = Array.from({ length: 12 }, (_, n) => '/z' + (n % 3) + '/r' + (n % 2) + '/h' + n);
    const agents = [seed, ...(await Promise.all(paths.map((path) => start(path, [seed.address]))))];
    const receipts = await Promise.all(agents.map((agent) => agent.send('hello')));
    await Promise.all(agents.map((agent) => agent.close()));
    console.log(JSON.stringify(receipts.map((receipt) => receipt.delivered)));`,
  );
  expect(delivered).toEqual(Array(13).fill(13));
});

test('a program subscribes through a daemon, and gets what is published the instant after', async () => {
  const box = Sandbox.forThisTest();
  const [a, b] = await box.fleet({ '/eu/a': [], '/us/b': [] });
  const heard = await outputOf(
    box,
    `import { connect } from 'selectcast';

    const publisher = await connect({ dir: ${JSON.stringify(a.dir)} });
    const subscriber = await connect({ dir: ${JSON.stringify(b.dir)} });
    const heard = [];
    for (let n = 0; n < 10; n++) {
      const subscription = await subscriber.subscribe('jobs.' + n);
      publisher.publish('jobs.' + n, JSON.stringify({ n }));
      heard.push((await subscription[Symbol.asyncIterator]().next()).value.json().n);
    }
    await publisher.close();
    await subscriber.close();
    console.log(JSON.stringify(heard));`,
  );
  expect(heard).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
});
