import { join, posix } from 'node:path';
import { type Agent, connect, createAuthority } from 'selectcast';
import { COMMAND, LOOPBACK } from '../children.js';
import { eventually, inTurn } from '../waiting.js';
import type { Observer, StartCluster } from './cluster.js';

export const GROUPED_QUERY = "SELECT zone, COUNT(*), AVG(load) FROM hosts WHERE role = 'web' GROUP BY zone";

export const selectcastCluster: StartCluster = async (children, paths) => {
  const authority = await createAuthority();
  let seed: string | undefined;
  return inTurn(paths.entries(), async ([index, name]) => {
    const dir = join(children.folder, String(index));
    await authority.issue(name, { dir });
    const flags = ['--dir', dir, '--listen', `${LOOPBACK}:0`, ...(seed ? ['--join', seed] : [])];
    const child = children.start(process.execPath, [COMMAND, 'agent', ...flags]);
    const agent = await eventually(`starting ${name}`, () => connect({ dir }));
    seed ??= agent.address;
    await agent.close();
    return { name, process: child, observe: async () => observerOf(await connect({ dir })) };
  });
};

function observerOf(agent: Agent): Observer {
  const count = async () => (await agent.status()).hosts;
  return {
    count,
    knowsOfFailure: async (_victim, survivors) => (await count()) === survivors,
    async onMessage(listener) {
      await agent.subscribe(undefined, { onMessage: (message) => listener(message.text()) });
    },
    async broadcast(text) {
      await agent.send(text);
    },
    async onBurst(listener) {
      await agent.subscribe('burst', { onMessage: (message) => listener(message.text()) });
    },
    async burst(texts) {
      for (const text of texts) agent.publish('burst', text);
      await agent.flush();
    },
    async setWave(wave) {
      await agent.set({ wave });
    },
    findsWave: async (wave, name) =>
      (await agent.send('', { where: `wave = ${wave}`, dryRun: true })).hosts.includes(name),
    async takeQuestions() {
      // Every host matches, so that nothing is pruned and the query goes as far as a send.
      await agent.set({ role: 'web' });
      await agent.handle('echo', (request) => `${agent.path} ${request.text()}`);
    },
    async ask(text, names) {
      const { replies } = await agent.ask('echo', text);
      const outputs = new Map(replies.filter(({ ok }) => ok).map(({ path, stdout }) => [path, stdout]));
      return names.filter((name) => outputs.get(name) === `${name} ${text}`).length;
    },
    async query(names) {
      const { rows } = await agent.query(GROUPED_QUERY);
      const zones = names.map((name) => posix.dirname(name));
      const isRight = (zone: string) => {
        const [row, another] = rows.filter((row) => row.zone === zone);
        return !another && row?.count === zones.filter((other) => other === zone).length && typeof row.avg === 'number';
      };
      return zones.filter(isRight).length;
    },
    async routers() {
      const { children } = await agent.zone('/');
      return children.flatMap(({ attributes }) => attributes.routers ?? []).map(String);
    },
    close: () => agent.close(),
  };
}
