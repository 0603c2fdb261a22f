import { expect } from 'vitest';
import { type Page, quoted } from '../fleet.js';
import { AGENT, type } from '../shell.js';

const LINK = /http:\/\/127\.0\.0\.1:\S+(?=\s)/;

export const webConsole: Page = {
  async '--allow-send'(code, { web }) {
    const started = await type(code, web, {
      'selectcast console': { waits: true, prints: LINK },
      '--port 7680': { waits: true, prints: /http:\/\/127\.0\.0\.1:7680\// },
    });
    for (const { stdout } of Object.values(started)) {
      expect(await web.run(`curl -fsS ${quoted(stdout.match(LINK)[0])}`)).toMatch(/<!doctype html>/i);
    }
  },
};

export const monitoring: Page = {
  async '--metrics'(code, fleet) {
    const host = await fleet.guest('/eu/lon/web4');
    await type(code, host, { 'selectcast agent': { serves: AGENT }, curl: { prints: /^selectcast_members 1$/m } });
  },
  async '--format'(code, { web }) {
    await type(code, web);
    expect(JSON.parse(web.read('targets.json')).flatMap(({ targets }) => targets)).toContain('10.0.0.12:9654');
    expect(web.read('inventory.yml')).toContain('/eu/ams/web1');
  },
  doctor(code, { db }) {
    db.write('agent.yaml', 'join: [10.0.0.1]');
    return type(code, db, { doctor: { prints: /10\.0\.0\.1\b/ } });
  },
};
