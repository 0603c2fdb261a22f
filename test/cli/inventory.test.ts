import { execFileSync } from 'node:child_process';
import { expect, onTestFinished, test, vi } from 'vitest';
import { parse } from 'yaml';
import { ansibleInventory } from '../../src/cli/inventory/ansible.js';
import { inventoryWriter } from '../../src/cli/inventory/formats.js';
import { targetGroups } from '../../src/cli/inventory/prometheus.js';
import { servedAgent } from '../api/served.js';
import { needs } from '../support/programs.js';

const AWKWARD = `<script>"'\n\x1b[2J\x7f\u0085\u2028 {{ 6 * 7 }}`;
const host = (path, address = '10.0.0.1:7654', attributes = {}) => ({ path, address, attributes });
/** Text that is not marked as unsafe comes back bare. */
const read = (text) =>
  parse(text, { version: '1.1', customTags: [{ tag: '!unsafe', resolve: (unsafe) => ({ unsafe }) }] });

test("for Ansible, a host's attributes are neither settings nor templates", () => {
  const attributes = { ansible_connection: 'local', note: AWKWARD, mixed: ['{{ x }}', 1e-7, true], key: Buffer.of(1) };
  const text = ansibleInventory([
    host('/eu/ams/web1', '[fd00::1]:7654', attributes),
    host('/solo', '{{x}}:1', { 'a: b': 1, n: 2 }),
  ]);
  expect(text).not.toMatch(/(?!\n)[\p{Cc}\u2028]/u);
  expect(text).toContain('1.0e-7');
  const web1 = {
    ansible_host: 'fd00::1',
    selectcast_ansible_connection: 'local',
    selectcast_note: { unsafe: AWKWARD },
    selectcast_mixed: [{ unsafe: '{{ x }}' }, 1e-7, true],
  };
  expect(read(text).all).toEqual({
    hosts: { '/solo': { selectcast_n: 2 } },
    children: { zone_eu: { children: { zone_eu_ams: { hosts: { '/eu/ams/web1': web1 } } } } },
  });
  expect(read(ansibleInventory([]))).toEqual({ all: {} });
});

test('zones whose names look alike do not share a group', () => {
  const warnings = [];
  const text = ansibleInventory([host('/eu/ams/a'), host('/eu-ams/b')], (warning) => warnings.push(warning));
  expect(new Set(text.match(/zone_eu_ams_X\w+/g)).size).toBe(2);
  expect(warnings).toHaveLength(2);
});

test('a target takes its port from an attribute, and a host that cannot be scraped is named', () => {
  const warnings = [];
  const hosts = [
    host('/a', '[fd00::1]:7654', { port: '9100', __address__: 'elsewhere', disks: ['ssd', 2], load: 0.5 }),
    host('/b', null, { port: 9100 }),
    host('/c', 'c:7654', { port: '80/other' }),
  ];
  const labels = { selectcast_port: '9100', selectcast___address__: 'elsewhere', selectcast_disks: ',ssd,2,' };
  expect(targetGroups(hosts, 'port', (text) => warnings.push(text))).toEqual([{ targets: ['[fd00::1]:9100'], labels }]);
  expect(warnings).toEqual(['/b is left out: it has no address', '/c is left out: it has no port in "port"']);
});

test('a subscription does not change the labels of its host', () => {
  const subscribed = host('/a', 'a:7654', { interest: 'level > 3', role: 'web' });
  expect(targetGroups([subscribed], 9100)).toEqual([{ targets: ['a:9100'], labels: { selectcast_role: 'web' } }]);
});

test.each([{ format: 'ansible' }, { format: 'prometheus-sd', port: '9100' }])(
  '$format says that the hosts of a failed zone are missing',
  (flags) => {
    const stderr = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    onTestFinished(() => stderr.mockRestore());
    const text = inventoryWriter(flags)([host('/eu/a'), { ...host('/us', null), certificate: null }]);
    expect(text).not.toContain('/us');
    expect(stderr.mock.calls).toEqual([['warning: the hosts of /us are left out: the whole zone has failed\n']]);
  },
);

test('the command writes both inventories, and promtool accepts the targets', async (context) => {
  const { box, dir, agent } = await servedAgent();
  await agent.set({ note: AWKWARD });
  const hosts = (...flags) => box.run('hosts', '--dir', dir, ...flags);
  const [targets, inventory, ...refused] = await Promise.all([
    hosts('--format', 'prometheus-sd', '--port', '9654'),
    hosts('--format', 'ansible'),
    hosts('--format', 'prometheus-sd'),
    hosts('--format', 'prometheus-sd', '--port', '70000'),
    hosts('--port', '9654'),
  ]);
  expect(JSON.parse(targets.stdout)).toMatchObject([
    { targets: ['127.0.0.1:9654'], labels: { selectcast_path: '/eu/web1', selectcast_note: AWKWARD } },
  ]);
  expect(read(inventory.stdout).all.children.zone_eu.hosts['/eu/web1'].selectcast_note).toEqual({ unsafe: AWKWARD });
  for (const outcome of refused) expect(outcome).toMatchObject({ code: 2, stderr: expect.stringContaining('--port') });

  needs(context, 'promtool');
  const job = { job_name: 'fleet', file_sd_configs: [{ files: [box.write('targets.json', targets.stdout)] }] };
  const config = box.write('prometheus.yml', JSON.stringify({ scrape_configs: [job] }));
  expect(execFileSync('promtool', ['check', 'config', config], { encoding: 'utf8' })).toContain('SUCCESS');
});
