import { afterAll, test as anyTest, expect, onTestFinished } from 'vitest';
import { createAuthority, startAgent } from '../../src/index.js';
import { grid, listen } from '../support/fleets.js';
import { eventually, Sandbox } from '../support/processes.js';
import { launchBrowser } from './browser.js';
import { NASTY, SIX, serve } from './served.js';

// `.ci/run` installs Chromium. Elsewhere these tests are skipped without it.
const browser = await launchBrowser();
const test = anyTest.runIf(browser);
afterAll(() => browser?.close());

/** Fails the test on a script error, a dialog, a breach of the policy or a request to anywhere else. */
async function visit(url: string) {
  const page = await browser.newPage();
  const mishaps = [];
  page.on('pageerror', (error) => mishaps.push(error.message));
  page.on('dialog', (dialog) => mishaps.push(dialog.message()));
  page.on('console', (line) => /Content Security|Trusted/.test(line.text()) && mishaps.push(line.text()));
  page.on('request', (sent) => new URL(sent.url()).origin !== new URL(url).origin && mishaps.push(sent.url()));
  onTestFinished(async () => {
    await page.close();
    expect(mishaps).toEqual([]);
  });
  await page.goto(url);
  const shows = (selector, text) =>
    eventually(async () => expect(await page.locator(selector).innerText()).toMatch(text));
  const draws = (selector, count) => eventually(async () => expect(await page.locator(selector).count()).toBe(count));
  return { page, shows, draws };
}

test('the fleet, SQL and tables, by keyboard', async () => {
  const { fleet, url } = await serve();
  const { page, shows, draws } = await visit(url);
  await draws('.host', 6);
  expect(page.url()).not.toContain('token');
  await page.reload();
  await draws('.host', 6);

  await page.keyboard.press('/');
  await page.keyboard.type("role = 'db'");
  await shows('#answer', '2 hosts match');
  expect(await page.locator('.host.match').allInnerTexts()).toEqual(['db1', 'db2']);
  expect(await page.locator('#send').isVisible()).toBe(false);
  fleet.host('/us/nyc/db2').kill();
  await shows('.host.failed', 'db2');
  await shows('#answer', /1 host matches.*Failed, and left out: \/us\/nyc\/db2/s);

  await page.fill('#sql', 'role = = 1');
  await shows('#answer .problem', '  role = = 1\n         ^');
  await page.fill('#sql', "rolle = 'db'");
  await shows('#answer .warning', 'rolle');
  await page.fill('#sql', 'SELECT role, SUM(cpus) GROUP BY role');
  await page.keyboard.press('Enter');
  await shows('#answer tbody', /db\s+4\s+web\s+16/);

  for (const key of ['Escape', 'f', 'ArrowDown', 'ArrowDown', 'Enter']) await page.keyboard.press(key);
  await shows('#zone-path', '/eu/ams');
  await shows('#zone tbody', /web1.*web2/s);

  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const light = await background();
  await page.click('#theme');
  expect(await background()).not.toBe(light);
});

test("users' text stays text, in tables, aggregations and messages", async () => {
  const { fleet, agent, url } = await serve(SIX, { allowSend: true });
  await agent.set({ note: NASTY });
  await agent.install('notes', "SELECT MAX(note) AS worst, SUM(cpus) AS cores WHERE role <> '<img>'");
  await agent.install('west', 'SELECT SUM(cpus) + 1000 AS west', { zone: '/us' });
  const heard = await listen(fleet, [fleet.host('/eu/fra/db1')], 'alerts.>');
  const { page, shows, draws } = await visit(url);
  const [markup] = NASTY.split('\n');
  const onOneLine = `${markup}\\n\\u001b[2J\\u202e`;

  await shows('#aggregations', onOneLine);
  await shows('#aggregations', '1,012');
  await agent.set({ cpus: 10 });
  await shows('#aggregations', '24–30 over');
  await page.click('[data-path="/eu/ams/web1"]');
  await shows('#zone tr.selected', onOneLine);
  await page.fill('#sql', 'SELECT note AS "<img>" WHERE note IS NOT NULL');
  await page.click('#run');
  await shows('#answer table', `<img>\n${onOneLine}`);

  await page.fill('#topic', 'alerts.>');
  await page.click('#listen');
  await shows('#listening', 'listening');
  fleet.agent('/us/nyc/db2').publish('alerts.disk', NASTY);
  await shows('#messages', `${markup}\n\\u001b[2J\\u202e`);

  await page.fill('#sql', "name = 'db1'");
  await page.fill('#send-message', markup);
  await page.fill('#send-topic', 'alerts.page');
  await page.click('text=Send to 1 host');
  await shows('#receipt', 'Delivered to 1 host');
  expect(heard.at(-1)).toMatchObject({ topic: 'alerts.page', text: markup });
  await draws('main img, main script', 0);
});

test('in a large fleet hosts are dots, and zooming names them', async () => {
  const { page, shows, draws } = await visit((await serve(grid(5, 5, 5))).url);
  await draws('.dense .host', 125);
  await page.dblclick('[data-path="/z3"]');
  await draws('.named .host', 25);
  await shows('#zone-path', '/z3');
  await page.keyboard.press('-');
  await draws('.dense .host', 125);
});

test('the page says when the agent is away, and goes on when it is back', async () => {
  const sandbox = Sandbox.forThisTest();
  const daemon = await sandbox.launch(await sandbox.issue('/eu/web1'));
  const command = sandbox.start('console', '--dir', daemon.dir);
  await command.printed('stdout', /\n/);
  const { page, shows, draws } = await visit(command.stdout.trim());
  await page.fill('#topic', 'alerts');
  await page.click('#listen');
  await shows('#listening', 'listening');

  await daemon.process.stop('SIGKILL');
  await shows('#banner', 'The agent is away');
  await sandbox.launch(daemon.dir, '--set', 'role=reborn');
  await draws('#banner[hidden]', 1);
  await shows('#listening', 'listening');
  await sandbox.pipe('full\n', 'publish', 'alerts', '--dir', daemon.dir);
  await shows('#messages', /full.*Interrupted/s);
  await page.click('[data-path="/eu"]');
  await shows('#zone', 'reborn');

  await command.stop('SIGTERM');
  await shows('#banner', 'The console has stopped');
});

test('without the token, the page says where to get it', async () => {
  const { shows, draws } = await visit(new URL((await serve()).url).origin);
  await shows('#banner', 'open the link');
  await draws('.host', 0);
});

test('an aggregation that is replaced loses its old outputs', async () => {
  const { agent, url } = await serve();
  await agent.install('size', 'SELECT SUM(cpus) AS former');
  const { shows, draws } = await visit(url);
  await shows('#aggregations', /former\s+24/);
  await agent.install('size', 'SELECT MAX(cpus) AS latter');
  await shows('#aggregations', /latter\s+4/);
  await draws('#aggregations .output:has-text("former")', 0);
});

test('the aggregation of a zone that has failed has no value', async () => {
  const { fleet, agent, url } = await serve();
  await agent.install('west', 'SELECT SUM(cpus) AS cores', { zone: '/us/sfo' });
  const { shows } = await visit(url);
  await shows('#aggregations', /cores\s+4/);
  fleet.host('/us/sfo/web4').kill();
  await shows('#aggregations', /cores\s+–/);
});

test('the page says when the fleet turns its agent away', async () => {
  const sandbox = Sandbox.forThisTest();
  const authority = await createAuthority();
  for (const name of ['a', 'b']) await authority.issue(`/${name}`, { dir: sandbox.at(name) });
  const member = await startAgent({ dir: sandbox.at('a'), listen: '127.0.0.1:0', log() {} });
  onTestFinished(() => member.close());
  await member.revoke(await authority.revoke('/b'));
  const revoked = await sandbox.launch(sandbox.at('b'), '--join', member.address);
  const command = sandbox.start('console', '--dir', revoked.dir);
  await command.printed('stdout', /\n/);
  const { shows, draws } = await visit(command.stdout.trim());
  await shows('#banner', /turns this agent away.*revoked/);
  await draws('body.stale', 1);
});

test('the page says when the console has gone silent, and goes on when it speaks', async () => {
  const sandbox = Sandbox.forThisTest();
  const daemon = await sandbox.launch(await sandbox.issue('/eu/web1'));
  const command = sandbox.start('console', '--dir', daemon.dir);
  await command.printed('stdout', /\n/);
  const { page, draws } = await visit(command.stdout.trim());
  await page.clock.install();
  await page.reload();
  await draws('.host', 1);

  command.child.kill('SIGSTOP');
  await eventually(async () => {
    await page.clock.fastForward(20_000);
    expect(await page.locator('#banner').innerText()).toMatch('Nothing has come from the console');
  });
  await draws('body.stale', 1);
  command.child.kill('SIGCONT');
  await draws('body.stale', 0);
});
