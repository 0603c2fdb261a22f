import { expect, test } from 'vitest';
import { UnreachableError } from '../../src/base/errors.js';
import { FLEET_TABLES } from '../../src/report/fleet-tables.js';
import { cellsOf, report } from './helpers.js';

test('hosts has failed hosts, but a failed zone makes it incomplete', async () => {
  const listed = [
    { path: '/ap', address: null, state: 'failed', attributes: { nmembers: 3 } },
    { path: '/eu/web1', address: 'a:1', state: 'alive', attributes: { state: 'texas' } },
    { path: '/eu/web2', address: 'a:2', state: 'failed', attributes: {} },
    { path: '/home/a', address: null, state: 'alive', attributes: { zone: '/home' } },
  ];
  const agent = { hosts: async () => Object.assign(listed, { unreachable: ['/us'] }) };
  const hosts = await FLEET_TABLES.get('hosts')(agent, {});
  expect(hosts.unreachable).toEqual(['/us', '/ap']);

  const result = report('SELECT path, state, attributes.state FROM hosts', { hosts });
  expect(cellsOf(result)).toEqual([
    ['/eu/web1', 'alive', 'texas'],
    ['/eu/web2', 'failed', null],
    ['/home/a', 'alive', null],
  ]);
  expect(result.warnings).toEqual([expect.stringMatching(/write attributes.state/)]);
});

test("a zone that does not answer has its parent's row for it, and is named", async () => {
  const children = [
    { path: '/us', kind: 'zone', attributes: { nmembers: 2 } },
    { path: '/web1', kind: 'host', attributes: {} },
  ];
  const agent = {
    status: async () => ({ stranded: false }),
    async zone(path) {
      if (path !== '/') throw new UnreachableError(`${path} does not answer`);
      return { path, attributes: { nmembers: 3 }, children };
    },
  };
  const zones = await FLEET_TABLES.get('zones')(agent, {});
  expect(zones.unreachable).toEqual(['/us']);
  expect(report('SELECT path, nmembers FROM zones', { zones }).rows).toEqual([
    { path: '/', nmembers: 3 },
    { path: '/us', nmembers: 2 },
  ]);
});
