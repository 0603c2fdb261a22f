import { expect } from 'vitest';
import type { Process } from '../../support/processes.js';
import { copyFromProject, type Fixture, type Page, quoted, runSnippet } from '../fleet.js';
import { examplesIn, readPage } from '../markdown.js';
import { AGENT, SUBSCRIBER, type } from '../shell.js';

/** A snippet publishes on `topic`, and a subscriber in another zone hears it. */
const heardOn =
  (topic: string, expected: RegExp, around: { before?: string; after?: string } = {}): Fixture =>
  async (code, { web, farDb }) => {
    const subscriber = await farDb.serve(`selectcast subscribe ${topic}`);
    await runSnippet(code, web, around);
    await subscriber.printed('stdout', expected);
  };

export const streams: Page = {
  'IBM 141.20': heardOn('quotes', /^IBM 141\.20\n$/, { after: 'console.log(complete); // true' }),
  slowest: heardOn('backup', /^one\ntwo\n$/, { before: "const file = ['one', 'two'];" }),
  nyse: heardOn('trades', /^sold\n$/, {
    before: "const [trade, exchangeSequenceNumber] = ['sold', 0];",
    after: 'await nyse.close();',
  }),
};

export const quotes: Page = { QuoteEncoder: heardOn('quotes', /"price":101\.5/) };

export const subscriptions: Page = {
  async '--xpath'(code, { web, db }) {
    const started = await type(code, db, { '--match': { serves: SUBSCRIBER }, '--xpath': { serves: SUBSCRIBER } });
    const prices = [99, 101].map((price) => JSON.stringify({ price, venues: ['nyse'] }));
    const flights = [310, 290].map((feet) => `<flight><flightleg><altitude>${feet}</altitude></flightleg></flight>`);
    await web.run(`selectcast publish quotes.ibm <<< ${quoted(prices.join('\n'))}`);
    await web.run(`selectcast publish atc.flights <<< ${quoted(flights.join('\n'))}`);
    await started['--match'].printed('stdout', /^\{"price":101/);
    await started['--xpath'].printed('stdout', /^[^\n]*290/);
  },
  async 'flight.speed'(code, { db }) {
    const after = `
      for (const speed of [400, 600]) agent.publish('atc.flights', JSON.stringify({ flight: { speed } }));
      for await (const message of fast) {
        console.log(message.json().flight.speed);
        break;
      }`;
    expect(await runSnippet(code, db, { after })).toBe('600\n');
  },
  async 'TOPIC()'(code, { web, db }) {
    const subscriber = await db.serve(`selectcast subscribe 'quotes.*' --match ${quoted(code)}`);
    await web.run(`echo '{"price": 50}' | selectcast publish quotes.ibm`);
    await web.run(`echo '{"price": 20}' | selectcast publish quotes.msft`);
    await subscriber.printed('stdout', /^\{"price": 20\}\n$/);
  },
};

export const logs: Page = {
  async 'order 17'(code, { web, db }) {
    const { subscribe } = await type(code, web, { subscribe: { on: db, serves: SUBSCRIBER } });
    await subscribe.printed('stdout', /order 17/);
  },
  async 'bill(order'(code, { farDb }) {
    const before = `
      await (await agent.subscribe('orders', { durable: 'billing' })).close();
      agent.publish('orders', '{"number": 18}', { delivery: 'logged' });
      await agent.flush();
      const bill = ({ number }) => process.stdout.write('billed ' + number, () => process.exit());`;
    expect(await runSnippet(code, farDb, { before })).toBe('billed 18');
  },
};

export const lateral: Page = {
  async '--multicast'(code, fleet) {
    const [first, second] = await Promise.all(
      ['web1', 'web2'].map((name) => fleet.guest(`/eu/fra/${name}`, { dir: 'web1' })),
    );
    const neighbour = `selectcast agent --dir web1 --datagrams --multicast 239.7.6.5:7655 --join ${first.host.ip}`;
    let far: Process;
    const { subscribe } = await type(code, first, {
      agent: { serves: AGENT, after: () => second.serve(neighbour) },
      subscribe: { serves: SUBSCRIBER },
      publish: {
        async before() {
          far = await second.serve('selectcast subscribe --dir web1 ticks.ibm --count 1000');
        },
      },
      status: { prints: /239\.7\.6\.5:7655/ },
    });
    await subscribe.printed('stdout', /^1000$/m);
    expect(new Set((await far.exited).stdout.trim().split('\n')).size).toBe(1000);
  },
};

const withStage: Fixture = async (config, fleet) => {
  const [publisher, branch] = await Promise.all([fleet.guest('/office/pc1'), fleet.guest('/branch/pc1')]);
  copyFromProject('examples/stages/meter.mjs', publisher, 'meter.mjs');
  publisher.write(
    'no-debug.mjs',
    examplesIn(readPage('docs/stages.md')).find(({ language }) => language === 'js').code,
  );
  publisher.write('agent.yaml', config);
  await publisher.serve('selectcast agent --config agent.yaml');
  await branch.serve(`selectcast agent --join ${publisher.host.ip}`);
  const subscriber = await branch.serve('selectcast subscribe debug news');
  const kept = await publisher.start('echo noise | selectcast publish debug --timeout 500ms --json').exited;
  expect(JSON.parse(kept.stdout)).toMatchObject({ complete: false });
  await publisher.run('echo headline | selectcast publish news');
  await subscriber.printed('stdout', /^headline\n$/);
};

export const stages: Page = {
  async 'function noDebug'(code, { web }) {
    web.write('no-debug.mjs', code);
    const program = `
      import noDebug from './no-debug.mjs';
      const stageFor = noDebug({ zone: '/branch' });
      const passes = (topic) => stageFor({ peer: '/branch/pc1' }).outbound({ topic }, () => true) === true;
      console.log(passes('news'), passes('debug'), stageFor({ peer: '/office/pc1' }));`;
    expect(await runSnippet(program, web)).toBe('true false undefined\n');
  },
  './meter.mjs': withStage,
};
