// A user's program, which check-package.sh compiles and runs against an installed package. It goes through each part
// that is loaded only when used: the log on disk, XPath, and the bundled SQL of `report`.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { type Agent, connect, createAuthority, SqlError, startAgent } from 'selectcast';

const dir = 'web1';
await (await createAuthority()).issue('/eu/web1', { dir, rights: ['admin'] });
const agent: Agent = await startAgent({ dir, listen: '127.0.0.1:0', attributes: { role: 'web' } });
const client = await connect({ dir });

assert.deepEqual((await client.send('hello', { where: "role = 'web'" })).hosts, ['/eu/web1']);
await assert.rejects(client.query('SELECT FROM'), SqlError);
// @ts-expect-error: if the types were missing, this would pass as `any`.
await assert.rejects(client.send('hello', { where: 1 }));

for (const order of ['<order n="1"/>', '<order n="2"/>']) client.publish('orders', order, { delivery: 'logged' });
await client.flush();
const orders = await client.subscribe('orders', { from: 'oldest', xpath: '/order[@n = 2]' });
const { value: first } = await orders[Symbol.asyncIterator]().next();
assert.equal(first.text(), '<order n="2"/>');

const join = 'SELECT a.role FROM hosts a JOIN hosts b ON a.path = b.path';
const { stdout } = await promisify(execFile)('node_modules/.bin/selectcast', ['report', join, '--dir', dir, '--json']);
assert.deepEqual(JSON.parse(stdout).rows, [{ role: 'web' }]);

await client.close();
await agent.close();
console.log('The program type-checks and runs.');
