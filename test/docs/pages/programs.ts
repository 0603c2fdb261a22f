import { expect } from 'vitest';
import { eventually } from '../../support/processes.js';
import { type Page, runProgram, runSnippet } from '../fleet.js';
import { AGENT, type } from '../shell.js';

export const library: Page = {
  createAuthority: (code, { web }) => runProgram(code, web),
  async 'agent.handle'(code, fleet) {
    const host = await fleet.guest('/ops/db1');
    await host.serve('selectcast agent --set role=db');
    const before = 'const drain = async (signal) => !signal.aborted;';
    const after = 'console.log(replies[0].path, replies[0].stdout);';
    expect(await runSnippet(code, host, { before, after })).toBe('/ops/db1 drained\n');
  },
};

export const handlers: Page = {
  async 'ask version'(code, fleet) {
    const host = await fleet.guest('/eu/ams/web2');
    host.write('/srv/app/VERSION', '1.4.2\n');
    await type(code, fleet.web, {
      'selectcast agent': { on: host, serves: AGENT, after: () => host.run('selectcast set role=web') },
      'ask version': { prints: /web\{1\.\.2\}\n +1\.4\.2/ },
    });
  },
  async 'handlers:'(code, fleet) {
    const host = await fleet.guest('/eu/ams/web3');
    host.write('agent.yaml', code);
    host.write('/srv/app/VERSION', '1.4.2\n');
    host.write('/srv/app/deploy', '#!/bin/sh\necho "$1 $(cat)"');
    host.write('bin/nginx', '#!/bin/sh\necho "$@" > nginx.log');
    await host.serve('selectcast agent --config agent.yaml --join 10.0.0.1');
    expect(await fleet.web.run('selectcast ask version --to /eu/ams/web3')).toContain('1.4.2');
    expect(await fleet.web.run('selectcast ask deploy v2 --to /eu/ams/web3')).toContain('--quiet v2');
    await fleet.web.run('selectcast send changed --topic config.web');
    await eventually(() => expect(host.read('nginx.log')).toBe('-s reload\n'));
  },
  '--batch': (code, { web }) => type(code, web, { '--batch': { prints: /deployed v1\.4\.3/ } }),
};

export const unicast: Page = {
  async 'accept backup'(code, { db, farDb }) {
    farDb.write('data/table', 'rows');
    const { accept } = await type(code, farDb, {
      accept: { on: db, serves: /listening/ },
      route: { prints: /\/eu\/ams\/db1/ },
    });
    expect(await accept.exited).toMatchObject({ code: 0, stderr: expect.stringContaining('/us/nyc/db1') });
    expect(await db.run('tar xOf backup.tar data/table')).toBe('rows');
  },
  async greeter(code, { web, db }) {
    const before = `const [web, db] = [agent, await connect({ dir: '${db.at('.local/state/selectcast')}' })];`;
    expect(await runSnippet(code, web, { before, after: 'await db.close();' })).toContain('/eu/ams/web1 ping\n');
  },
};

export const relay: Page = {
  async '--outbound-only'(code, fleet) {
    const [laptop, gateway, advertised] = await Promise.all([
      fleet.guest('/home/laptop'),
      fleet.guest('/ap/sin/gw'),
      fleet.guest('/eu/lon/web1', { ip: '10.0.0.5' }),
    ]);
    laptop.host.namespace.drop(`ip saddr ${fleet.farDb.host.ip}`);
    await type(code, laptop, {
      '--outbound-only': { serves: /is ready, outbound-only/ },
      '--peer': { on: gateway, serves: AGENT, after: () => gateway.run('selectcast route /eu/ams/web1') },
      '--advertise': {
        on: advertised,
        serves: /is ready at 10\.0\.0\.5:7654/,
        after: () => fleet.db.run('selectcast send hello --to /eu/lon/web1'),
      },
      route: { prints: /\/(eu|ap)\/.*\/us\/nyc\/db1/s },
    });
  },
};
