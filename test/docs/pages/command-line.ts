import { expect } from 'vitest';
import { eventually } from '../../support/processes.js';
import { copyFromProject, type Page } from '../fleet.js';
import { SUBSCRIBER, type } from '../shell.js';

export const cli: Page = {
  async '# fleet.yaml'(code, fleet) {
    const machine = fleet.spare();
    machine.write('fleet.yaml', code);
    await machine.run('selectcast init authority');
    await machine.run('selectcast issue --zones fleet.yaml --authority ./authority --out ./hosts');
    expect(await machine.run('ls hosts/eu/ams')).toBe('db1\nweb1\nweb2\nweb3\n');
  },
  async '--from 2h'(code, { web, db }) {
    await web.run("echo 'order 19' | selectcast publish orders --delivery logged");
    await type(code, db, { '--durable': { serves: SUBSCRIBER }, '2h': { serves: SUBSCRIBER, prints: /order 19/ } });
    await eventually(() => expect(db.read('orders.txt')).toContain('order 19'));
  },
  async 'access.log'(code, { web, db }) {
    web.write('access.log', 'GET /\n');
    web.write('dump.sql', 'COMMIT;\n');
    web.write('ticks.txt', 'tick\n');
    const subscriber = await db.serve('selectcast subscribe logs.web backup ticks quotes');
    await type(code, web, { 'tail -f': { waits: true } });
    const expected = ['COMMIT;', 'GET /', 'IBM 141.20', 'IBM 141.21', 'tick'];
    await eventually(() => expect(subscriber.stdout.trim().split('\n').sort()).toEqual(expected));
  },
};

export const configuration: Page = {
  async '# agent.yaml'(code, fleet) {
    const host = await fleet.guest('/eu/lon/web2', { ip: '10.0.0.2', dir: '/var/lib/selectcast' });
    host.write('agent.yaml', code);
    host.write('/etc/selectcast/facts.sh', '#!/bin/sh\necho rack=7');
    copyFromProject('examples/stages/meter.mjs', host, 'meter.mjs');
    await type('selectcast agent --config agent.yaml', host, { agent: { serves: /is ready at 10\.0\.0\.2:7654/ } });
    await eventually(() => fleet.web.run(`selectcast hosts --where "role = 'web' AND rack = 7"`));
    expect(await host.run('curl -fsS 127.0.0.1:9654/metrics')).toContain('selectcast_');
  },
  async disk_used(code, fleet) {
    const host = await fleet.guest('/eu/lon/web3');
    host.write('facts.sh', code);
    await host.serve('selectcast agent --attributes-command ./facts.sh');
    await eventually(() => host.run(`selectcast hosts --where "disk_used BETWEEN 0 AND 100 AND kernel LIKE '%.%'"`));
  },
};
