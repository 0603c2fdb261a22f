import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createAuthority, startAgent } from '../../src/index.js';
import { eventually, Sandbox } from '../support/processes.js';

async function succeed(box, ...args) {
  const outcome = await box.run(...args);
  expect(outcome, args.join(' ')).toMatchObject({ code: 0 });
  return outcome;
}

test('real agents go through delegation, renewal, revocation and a new authority without a restart', async () => {
  const box = Sandbox.forThisTest();
  const issue = (path, authority, ...flags) =>
    succeed(box, 'issue', path, '--authority', authority, '--out', `.${path}`, ...flags);
  const hosts = async (at) => (await box.ask(at, 'hosts', '--all')).json;
  await succeed(box, 'init', 'ca');
  await succeed(box, 'issue', '/eu', '--delegate', '--authority', 'ca', '--out', 'eu-ca');
  await Promise.all([issue('/eu/b', 'eu-ca', '--valid', '20h'), issue('/eu/c', 'eu-ca')]);
  // Issued 15 hours ago, for 20.
  const earlier = vi.spyOn(Date, 'now').mockReturnValue(Date.now() - 15 * 3_600_000);
  const issued = (await createAuthority({ dir: box.at('ca') })).issue('/us/a', {
    dir: box.at('us/a'),
    valid: 20 * 3_600_000,
  });
  await issued.finally(() => earlier.mockRestore());
  for (const refused of [['/us/x'], ['/eu/x', '--rights', 'admin']]) {
    expect(await box.run('issue', ...refused, '--authority', 'eu-ca', '--out', 'x')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('this authority'),
    });
  }
  const b = await box.launch(box.at('eu/b'));
  const [a, c] = await Promise.all(['us/a', 'eu/c'].map((dir) => box.launch(box.at(dir), '--join', b.address)));
  await a.process.printed('stderr', /certificate of \/us\/a expires at/);
  expect(b.process.stderr).not.toContain('expires at');

  await succeed(box, 'revoke', '/eu/c', '--authority', 'eu-ca', '--out', 'c.revoked');
  await succeed(box, 'revoke', '--file', 'c.revoked', '--dir', a.dir);
  expect((await hosts(a)).map(({ path }) => path)).toEqual(['/eu/b', '/us/a']);
  await c.process.printed('stderr', /the certificate of \/eu\/c has been revoked/);

  const file = join(a.dir, 'identity.pem');
  const good = readFileSync(file);
  writeFileSync(file, good.subarray(0, 400));
  await a.process.printed('stderr', /keeping the present certificate/);
  writeFileSync(file, good);

  const { authority } = JSON.parse((await succeed(box, 'authority', 'rotate', 'ca', '--json')).stdout);
  await issue('/us/a', 'ca');
  await a.process.printed('stderr', /loaded a new certificate/);
  expect(await box.run('authority', 'retire', 'ca', '--dir', a.dir)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('/eu/b'),
  });
  await succeed(box, 'issue', '/eu', '--delegate', '--authority', 'ca', '--out', 'eu-ca2');
  await issue('/eu/b', 'eu-ca2');
  await eventually(async () =>
    expect((await hosts(a)).map(({ certificate }) => certificate.authority)).toEqual([authority, authority]),
  );
  await succeed(box, 'authority', 'retire', 'ca', '--dir', a.dir);

  await c.process.stop('SIGKILL');
  await issue('/eu/c', 'ca');
  const rebuilt = await box.launch(c.dir, '--join', b.address);
  expect((await box.ask(rebuilt, 'send', 'hello')).json).toMatchObject({
    complete: true,
    hosts: ['/eu/b', '/eu/c', '/us/a'],
  });
  for (const { process } of [a, b]) expect(process.stderr).not.toMatch(/has failed|internal error/);
});

test('a retirement that the agent cannot spread does not open the way to a second rotation', async () => {
  const box = Sandbox.forThisTest();
  await succeed(box, 'init', 'ca');
  await succeed(box, 'issue', '/a', '--authority', 'ca', '--out', 'a');
  const { dir } = await box.launch(box.at('a'));
  await succeed(box, 'authority', 'rotate', 'ca');
  expect(await box.run('authority', 'retire', 'ca', '--force', '--dir', dir)).toMatchObject({ code: 2 });
  expect(await box.run('authority', 'rotate', 'ca')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('retire the old key first'),
  });
});

test("an authority's key can be kept under a passphrase", async () => {
  const box = Sandbox.forThisTest();
  const issue = () => box.run('issue', '/a', '--authority', 'ca', '--out', 'a');
  box.env.SELECTCAST_NEW_PASSPHRASE = 'caf\u00e9 au lait';
  await succeed(box, 'init', 'ca', '--passphrase');
  expect(readFileSync(box.at('ca/authority.key'), 'utf8')).not.toContain('BEGIN PRIVATE KEY');
  expect(await issue()).toMatchObject({ code: 2, stderr: expect.stringContaining('SELECTCAST_PASSPHRASE') });
  box.env.SELECTCAST_PASSPHRASE = 'tea';
  expect(await issue()).toMatchObject({ code: 1, stderr: expect.stringContaining('passphrase is wrong') });

  box.env.SELECTCAST_PASSPHRASE = 'cafe\u0301 au lait';
  await succeed(box, 'authority', 'rotate', 'ca');
  expect(readFileSync(box.at('ca/authority.key'), 'utf8')).not.toContain('BEGIN PRIVATE KEY');
  await succeed(box, 'authority', 'passphrase', 'ca', '--remove');
  box.env.SELECTCAST_PASSPHRASE = '';
  expect(await issue()).toMatchObject({ code: 0 });
});

test('a file with several revocations is refused, since only its first would count', async () => {
  const box = Sandbox.forThisTest();
  const authority = await createAuthority();
  await Promise.all([authority.issue('/a'), authority.issue('/b'), authority.issue('/c', { dir: box.at('c') })]);
  const agent = await startAgent({ dir: box.at('c'), listen: '127.0.0.1:0', log() {} });
  onTestFinished(() => agent.close());
  const both = (await authority.revoke('/a')) + (await authority.revoke('/b'));
  await expect(agent.revoke(both)).rejects.toThrow('holds 2 revocations');
  const outcome = await box.run('revoke', '--file', box.write('all.revoked', both), '--dir', box.at('c'));
  expect(outcome).toMatchObject({ code: 2, stderr: expect.stringContaining('holds 2 revocations') });
});

test('a second rotation names the key that it lets go of, whose retirement may still be in a file', async () => {
  const box = Sandbox.forThisTest();
  const { id } = await createAuthority({ dir: box.at('ca') });
  expect((await succeed(box, 'authority', 'rotate', 'ca')).stderr).toBe('');
  const retired = await succeed(box, 'authority', 'retire', 'ca', '--out', 'old.retired');
  expect(retired.stderr).toContain('before the next "authority rotate"');
  expect((await succeed(box, 'authority', 'rotate', 'ca')).stderr).toMatch(new RegExp(`${id}.*revoke --file`));
});
