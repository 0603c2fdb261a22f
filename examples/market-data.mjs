// An exchange publishes quotes in three layers. One desk gets them all. The other is behind a thin link: it is told
// which layers it still has, gets fewer quotes, and ends with the same prices. The symbols are made up.
//
//   npm run build && node examples/market-data.mjs
import { setTimeout as sleep } from 'node:timers/promises';
import { createAuthority, QuoteEncoder, startAgent } from 'selectcast';
import { rateLimit } from './stages/rate-limit.mjs';

const SYMBOLS = ['ZORB', 'QUIB', 'FLOM', 'VEXL', 'NURP', 'OBLO'];
const RATES = [20, 60, Infinity];
const QUOTES = 4000;

const authority = await createAuthority();
const agents = [];

async function start(path, stages = []) {
  const join = agents.slice(0, 1).map(({ address }) => address);
  const agent = await startAgent({ identity: await authority.issue(path), listen: '127.0.0.1:0', join, stages });
  agents.push(agent);
  return agent;
}

async function openDesk(path) {
  const desk = { path, prices: new Map(), byLayer: RATES.map(() => 0) };
  const agent = await start(path);
  await agent.subscribe('quotes', {
    onMessage(message) {
      const { symbol, price } = message.json();
      desk.prices.set(symbol, price);
      desk.byLayer[message.layer]++;
    },
    onNotice({ type, intact }) {
      if (type === 'layers') console.log(`${path} is told that its intact layers are now ${intact.join(', ')}`);
      else console.log(`${path} is told: ${type}`);
    },
  });
  return desk;
}

try {
  const exchange = await start('/exchange/feed', [rateLimit({ zone: '/branch', bytesPerSecond: 40_000 })]);
  const desks = [await openDesk('/city/desk'), await openDesk('/branch/desk')];

  const stream = await exchange.stream('quotes', { layers: RATES.length });
  const encoder = new QuoteEncoder(stream, { rates: RATES, order: 'key' });
  const prices = new Map(SYMBOLS.map((symbol) => [symbol, 100]));

  // About 2,000 quotes a second, most of them for the first symbols.
  for (let count = 1; count <= QUOTES; count++) {
    const symbol = SYMBOLS[Math.floor(Math.random() ** 2 * SYMBOLS.length)];
    const price = Math.round(prices.get(symbol) * 100 + (Math.random() - 0.5) * 20) / 100;
    prices.set(symbol, price);
    encoder.update(symbol, JSON.stringify({ symbol, price, time: new Date() }));
    if (count % 40 === 0) await sleep(20);
  }
  await encoder.close();
  await stream.close();

  console.log('\nWho got how much:');
  for (const { path, byLayer } of desks) {
    const total = byLayer.reduce((sum, count) => sum + count);
    console.log(`  ${path} got ${total} of ${QUOTES} quotes (by layer: ${byLayer.join(', ')})`);
  }

  console.log('\nLast prices:');
  for (const book of [{ path: exchange.path, prices }, ...desks]) {
    const row = SYMBOLS.map((symbol) => `${symbol} ${book.prices.get(symbol)?.toFixed(2)}`);
    console.log(`  ${book.path.padEnd(15)} ${row.join('  ')}`);
  }
} finally {
  await Promise.all(agents.map((agent) => agent.close()));
}
