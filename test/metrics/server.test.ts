import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { ConflictError, createAuthority, startAgent, UsageError } from '../../src/index.js';
import { expose } from '../../src/metrics/exposition.js';
import { serveMetrics } from '../../src/metrics/server.js';
import { startFleet } from '../support/fleets.js';
import { eventually, freeAddress, PROJECT } from '../support/processes.js';
import { needs } from '../support/programs.js';

const authority = await createAuthority();

async function started(path, options = {}) {
  const identity = await authority.issue(path, { rights: ['admin'] });
  const agent = await startAgent({ identity, listen: '127.0.0.1:0', log() {}, ...options });
  onTestFinished(() => agent.close());
  return agent;
}

async function served(agent) {
  const server = await serveMetrics(agent, '127.0.0.1:0', () => {});
  onTestFinished(() => server.close());
  const get = async (path, init) => {
    const response = await fetch(`http://${server.address}${path}`, init);
    return [response.status, await response.text()];
  };
  return { ...server, get, scrape: async () => (await get('/metrics'))[1] };
}

const lint = (input) => execFileSync('promtool', ['check', 'metrics'], { input, encoding: 'utf8' });
const sampleIn = (page, series) => Number(page.split(`\nselectcast_${series} `)[1]?.split('\n')[0]);

test('promtool accepts the metrics of a fleet, which have its figures and are all in the manual', async (context) => {
  const agent = await started('/eu/web1', { datagrams: true, attributes: { weight: 2 } });
  await started('/us/web2', { join: agent.address, attributes: { weight: 0.5 } });
  await agent.install('weights', 'SELECT SUM(weight) AS total, MAX(name) AS last');
  await agent.send('hello');
  await eventually(async () => expect((await agent.status()).gossip.exchanges).toBeGreaterThan(0));
  const { scrape, get } = await served(agent);
  const page = await scrape();

  expect(sampleIn(page, 'members')).toBe(2);
  expect(sampleIn(page, 'zone_aggregate{zone="/",attribute="total"}')).toBe(2.5);
  expect(sampleIn(page, 'zone_aggregate{zone="/eu",attribute="total"}')).toBe(2);
  expect(page).not.toMatch(/attribute="last"|zone="\/us"/);
  expect(sampleIn(page, 'messages_delivered_total')).toBe(1);
  expect(sampleIn(page, 'link_bytes_total{direction="sent"}')).toBeGreaterThan(0);
  const days = Math.floor(sampleIn(page, 'certificate_remaining_seconds') / 86_400);
  expect(days).toBeCloseTo((await agent.status()).certificate.days_left, -1);
  expect(await get('/healthz')).toEqual([200, 'ok\n']);

  const manual = readFileSync(`${PROJECT}/docs/monitoring.md`, 'utf8');
  for (const [, name] of page.matchAll(/^# TYPE selectcast_(\w+)/gm)) expect(manual).toContain(`\`${name}\``);
  needs(context, 'promtool');
  expect(lint(page)).toBe('');
});

test('a label stays text', (context) => {
  const samples = [[1, { attribute: '<script>"} 1\nforged 2\\\x1b[2J\r' }]];
  const page = expose([{ name: 'a', type: 'gauge', help: 'A.', samples }]);
  expect(page.split('\n').slice(2)).toEqual([
    String.raw`a{attribute="<script>\"} 1\nforged 2\\\\u001b[2J\\u000d"} 1`,
    '',
  ]);
  needs(context, 'promtool');
  expect(lint(page)).toBe('');
});

test('a scrape sends nothing, and counts what has failed', async () => {
  const fleet = await startFleet(['/a/h0', '/a/h1', '/a/h2', '/b/h0']);
  fleet.host('/a/h2').kill();
  fleet.host('/b/h0').kill();
  await fleet.advance(30_000);
  const agent = fleet.agent('/a/h0');
  const before = await agent.status();
  const page = await (await served(agent)).scrape();
  expect((await agent.status()).bytes).toEqual(before.bytes);
  expect(before.zones).toEqual([
    { path: '/', alive: 1, failed: 1 },
    { path: '/a', alive: 2, failed: 1 },
  ]);
  expect(sampleIn(page, 'zone_children{zone="/a",state="failed"}')).toBe(1);
  expect(sampleIn(page, 'gossip_unanswered_total')).toBe(before.gossip.unanswered);
  expect(sampleIn(page, 'healthy')).toBe(1);
});

test('an agent is unhealthy without its fleet, with an expired certificate, and once it has stopped', async () => {
  const stranded = await started('/alone', { join: await freeAddress(), timeout: 100 });
  const { get } = await served(stranded);
  expect(await get('/healthz')).toEqual([503, 'no join address has answered yet\n']);
  await stranded.close();
  await eventually(async () => expect(await get('/healthz')).toEqual([503, 'the agent has stopped\n']));

  const [host] = (await startFleet(['/h'])).hosts;
  host.stepWallClock(200 * 365 * 86_400_000);
  expect(await (await served(host.agent)).get('/healthz')).toEqual([503, expect.stringContaining('expired')]);
});

test('clients that say nothing make room for a scraper, and do not hold up closing', async () => {
  const { address, get, close } = await served(await started('/h'));
  const idle = [];
  for (let count = 0; count < 100; count++) {
    idle.push(connect(address.split(':')[1], '127.0.0.1').on('error', () => {}));
    await once(idle.at(-1).resume(), 'connect');
  }
  expect((await get('/metrics'))[0]).toBe(200);
  await eventually(() => expect(idle.filter(({ closed }) => !closed)).toHaveLength(63));
  expect([(await get('/other'))[0], (await get('/metrics', { method: 'POST' }))[0]]).toEqual([404, 405]);
  await close();
  await eventually(() => expect(idle.every(({ closed }) => closed)).toBe(true));
});

test('a port that is in use, or missing, is named', async () => {
  const agent = await started('/h');
  const refusal = await serveMetrics(agent, agent.address, () => {}).catch((error) => error);
  expect(refusal).toBeInstanceOf(ConflictError);
  expect(refusal.message).toContain(`${agent.address}: the port is in use`);
  await expect(serveMetrics(agent, '127.0.0.1', () => {})).rejects.toThrow(UsageError);
});
