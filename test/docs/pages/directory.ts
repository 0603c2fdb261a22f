import { transform } from 'esbuild';
import { expect } from 'vitest';
import { copyFromProject, type Page, quoted, runSnippet } from '../fleet.js';
import { type } from '../shell.js';

export const sql: Page = {
  async 'ANY(roles)'(code, { web }) {
    const hosts = JSON.parse(await web.run(`selectcast hosts --json --where ${quoted(code)}`));
    expect(hosts).toMatchObject([{ path: '/eu/ams/web1' }]);
  },
  async 'AS leaving'(code, { web }) {
    await web.run(`selectcast aggregation install cores ${quoted(code)}`);
    const { attributes } = JSON.parse(await web.run('selectcast zones / --json'));
    expect(attributes).toMatchObject({ cores: expect.any(Number), leaving: 1 });
    await web.run('selectcast aggregation remove cores');
  },
  async 'install routers'(code, { web }) {
    await type(code, web);
    expect(await web.run('selectcast aggregation list --json')).toContain('ORDER BY cpus DESC');
    await web.run('selectcast aggregation remove routers --zone /eu');
  },
};

export const query: Page = {
  'AVG(load)': (code, { db }) =>
    type(code, db, { 'AVG(load)': { prints: /\/eu\/ams +1 / }, mem_free: { prints: /\/us\/nyc\/db1/ } }),
  async 'agent.query'(code, { db }) {
    const { code: script } = await transform(code, { loader: 'ts' });
    const after = 'console.log(JSON.stringify({ columns, rows, complete, unreachable }));';
    const result = JSON.parse(await runSnippet(script, db, { after }));
    expect(result).toMatchObject({ rows: [{ os: 'linux' }], complete: true, unreachable: [] });
  },
};

export const report: Page = {
  'inventory.json'(code, { db }) {
    const inventory = [
      { path: '/EU/ams/web1', owner: 'shop' },
      { path: '/eu/ams/gone', owner: 'billing' },
    ];
    db.write('inventory.json', JSON.stringify(inventory));
    db.write('audit.sql', 'SELECT owner FROM inventory JOIN hosts ON hosts.path = LOWER(inventory.path)');
    return type(code, db, {
      'LEFT JOIN': { prints: /gone +billing +unknown/ },
      EXCEPT: { prints: /\/us\/nyc\/db1/ },
      'audit.sql': { prints: /"shop"/ },
    });
  },
};

export const targeting: Page = {
  async 'filter install'(code, { web }) {
    await web.run('selectcast set cpus=-1'); // So that one host is busy, however idle the machine.
    await type(code, web, { 'shed load': { prints: /\/eu\/ams\/web1/ } });
    await web.run('selectcast unset cpus');
  },
  '--zone-where': (code, { web }) => type(code, web, { '--zone-where': { prints: /3 hosts/ } }),
  '--routers'(code, { web }) {
    copyFromProject('aggregations', web);
    web.write('build.tar', 'a build');
    return type(code, web, { '--routers': { prints: /3 hosts/ } });
  },
};

export const retained: Page = {
  async 'rotate keys'(code, { web }) {
    const after = 'console.log(typeof id, (await agent.retained()).some((send) => send.id === id));';
    expect(await runSnippet(code, web, { after })).toBe('string false\n');
  },
};
