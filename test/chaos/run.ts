// One seeded run: every kind of work, under every kind of fault. It only records; `checks.ts` judges.
import { SelectCastError } from '../../src/base/errors.js';
import { SimFleet } from '../../src/sim/fleet.js';
import { LAYOUTS, Scenario } from './scenario.js';

const DELIVERIES = ['reliable', 'ordered', 'best-effort', 'logged', 'lateral'];
export const BUFFERS = { repair: 48 * 1024, link: 2 * 1024 * 1024 };

/** More than a link's buffer holds. */
const FLOOD = { messages: 16, bytes: 200_000 };
const CHAOS_MS = 16_000;
const CALM_MS = 30_000;

class Run extends Scenario {
  /** One for each start of an agent, with what its subscribers and its handler were given. */
  lives = [];
  sends = [];
  asks = [];
  queries = [];
  /** Sends that look for a host by what it has just set. */
  searches = [];
  streams = [];
  mostBuffered = { repair: 0, link: 0 };
  #pending = new Set();
  #serial = 0;

  /** A call may be refused, and one at an agent that is killed never ends. Any other failure is a bug. */
  attempt(life, work) {
    const done = (async () => work())().catch((error) => {
      if (!(error instanceof SelectCastError)) this.story.push(`BUG ${error.stack}`);
    });
    const entry = { life };
    this.#pending.add(entry);
    void done.then(() => this.#pending.delete(entry));
  }

  get isIdle() {
    return [...this.#pending].every(({ life }) => life.endedAtMs !== undefined);
  }

  get ready() {
    return this.lives.filter(({ readyAtMs, endedAtMs }) => readyAtMs !== undefined && endedAtMs === undefined);
  }

  start(host) {
    const life = {
      host,
      startedAtMs: this.fleet.now,
      path: host.path,
      tier: host.tier,
      events: [],
      handled: [],
      streams: new Map(),
    };
    const note = (event) => life.events.push(event);
    const callbacks = {
      onMessage: (message) =>
        note({ type: 'message', from: message.from, topic: message.topic, text: message.text().trimEnd() }),
      onNotice: note,
    };
    this.lives.push(life);
    this.attempt(life, async () => {
      await host.start().catch((error) => this.end(life, () => {}) ?? Promise.reject(error));
      if (life.endedAtMs !== undefined) return;
      life.agent = host.agent;
      await life.agent.handle('job', (request) => void life.handled.push(request.text()));
      const subscriptions = await Promise.all([
        life.agent.subscribe([], callbacks),
        life.agent.subscribe(DELIVERIES, callbacks),
      ]);
      life.isKnownToAll =
        subscriptions.every(({ complete }) => complete) &&
        !this.isSplit &&
        (await life.agent.status()).hosts === this.fleet.running.length;
      life.readyAtMs = this.fleet.now;
    });
  }

  end(life, how) {
    life.endedAtMs = this.fleet.now;
    how();
  }

  work() {
    const life = this.any(this.ready);
    if (!life) return;
    const [text, tier] = [`${++this.#serial}`, this.any([0, 1, 2])];
    const request = (list, call) => {
      const entry = { text, tier, life, atMs: this.fleet.now };
      list.push(entry);
      this.attempt(life, async () => Object.assign(entry, { result: await call(`tier <> ${tier}`) }));
    };
    const dice = this.fleet.random();
    if (dice < 0.15) request(this.sends, (where) => life.agent.send(text, { where, paths: this.any([1, 1, 2]) }));
    else if (dice < 0.2) request(this.asks, (where) => life.agent.ask('job', text, { where, timeout: 8000 }));
    else if (dice < 0.25)
      request(this.queries, (where) =>
        life.agent.query(`SELECT COUNT(*) AS n, UNION(path) AS paths FROM hosts WHERE ${where}`),
      );
    else if (dice < 0.27)
      this.attempt(life, () => life.agent.install(`q${tier}`, `SELECT SUM(tier) + ${text} AS q${tier}`));
    else if (dice < 0.35) this.attempt(life, () => this.#setAndSearch(life, Number(text)));
    else this.attempt(life, () => this.#publish(life, this.any(DELIVERIES), this.any([tier, -1])));
  }

  /** Marks only rise, so a later one leaves the host matching. Another host's may already have widened the zone's row. */
  async #setAndSearch(life, serial) {
    const mark = Math.floor(serial / 30);
    if (!(await life.agent.set({ mark })).complete) return;
    const sender = this.any(this.ready);
    this.attempt(sender, async () => {
      const result = await sender.agent.send(`${serial}`, { where: `mark >= ${mark}` });
      this.searches.push({ mark, life, sender, result, endedAtMs: this.fleet.now });
    });
  }

  async #publish(life, delivery, tier) {
    if (!life.streams.has(delivery)) {
      const record = { name: `s${this.streams.length}`, life, delivery, tier, written: 0, confirmed: 0 };
      this.streams.push(record);
      const where = tier < 0 ? undefined : `tier <> ${tier}`;
      life.streams.set(
        delivery,
        life.agent
          .stream(delivery, { delivery, where, paths: this.any([1, 1, 2]) })
          .then((stream) => Object.assign(record, { stream, openedAtMs: this.fleet.now })),
      );
    }
    const record = await life.streams.get(delivery);
    const isFlood = delivery === 'ordered' && this.fleet.random() < 0.05;
    for (let count = isFlood ? FLOOD.messages : this.any([1, 1, 3]); count > 0; count--) {
      record.stream.write(`${record.name} ${record.written}`.padEnd(isFlood ? FLOOD.bytes : this.any([0, 0, 0, 3000])));
      record.written++;
    }
    const { written } = record;
    if (delivery === 'logged')
      await record.stream.flush().then(() => Object.assign(record, { confirmed: Math.max(record.confirmed, written) }));
  }

  fault() {
    const { fleet } = this;
    const host = this.any(fleet.hosts);
    const life = this.lives.findLast((other) => other.host === host);
    const side = fleet.hosts.filter(() => fleet.random() < 0.4);
    const rest = fleet.hosts.filter((other) => !side.includes(other) && fleet.random() < 0.9);
    const cut = (oneWay) => {
      this.isSplit = true;
      fleet.network.partition(side, rest, { oneWay });
      return `${side.map(({ path }) => path)} from ${rest.map(({ path }) => path)}`;
    };
    const crash = (how) => () => {
      if (!host.running) return this.start(host);
      if (how === 'powerOff') life.mayForget = true;
      return this.end(life, () => host[how]());
    };
    const faults = {
      'kill or start': crash('kill'),
      'power off or start': crash('powerOff'),
      'start all': () => this.startAll(),
      partition: () => cut(false),
      'one-way partition': () => cut(true),
      heal: () => this.heal(),
      loss: () =>
        fleet.hosts.forEach((other) => void (other === host || fleet.network.shape(host, other, { loss: 0.15 }))),
      pause: () => host.pause(this.any([300, 3000, 8000])),
      'clock step': () => host.stepWallClock(this.any([-1, 1]) * 7_200_000),
      'full disk': () => {
        host.storage.full = true;
        host.hasBeenFull = true;
      },
    };
    const name = this.any(Object.keys(faults));
    this.tell(`${name} ${host.path}${host.running ? '' : ' (down)'} ${faults[name]() ?? ''}`);
  }

  startAll() {
    for (const host of this.fleet.hosts) if (!host.running) this.start(host);
  }

  heal() {
    const { hosts, network } = this.fleet;
    this.isSplit = false;
    network.heal();
    for (const host of hosts) {
      host.storage.full = false;
      for (const other of hosts) if (other !== host) network.shape(host, other, { loss: 0 });
    }
  }

  async gauge() {
    for (const { agent } of this.ready) {
      const { buffered } = await agent.status();
      for (const name of ['repair', 'link'])
        this.mostBuffered[name] = Math.max(this.mostBuffered[name], buffered[name]);
    }
  }
}

export async function runChaos(seed) {
  const fleet = await SimFleet.create({ seed });
  const run = new Run(fleet);
  const lateral = run.any([{}, { datagrams: true }, { datagrams: true, multicast: ['239.1.1.1:7655'] }]);
  for (const [at, path] of run.any(LAYOUTS).entries()) {
    const host = await fleet.add(path, {
      attributes: { tier: at % 3 },
      buffers: BUFFERS,
      join: fleet.hosts.slice(0, 2),
      ...lateral,
    });
    host.tier = at % 3;
  }
  run.startAll();
  await fleet.until(() => run.isIdle);
  await fleet.advance(1000);
  const zone = run.any(['', '/b', '/new']);
  const options = { attributes: { tier: 0 }, buffers: BUFFERS, join: [run.any(fleet.hosts)], ...lateral };
  // It first starts amid the faults.
  Object.assign(await fleet.add(`${zone}/late`, options), { tier: 0, isLate: true });

  for (const endMs = fleet.now + CHAOS_MS; fleet.now < endMs; await fleet.advance(200 * fleet.random())) {
    run.work();
    if (fleet.random() < 0.08) run.fault();
    await run.gauge();
  }

  run.tell('calm');
  run.heal();
  run.startAll();
  await fleet.advance(CALM_MS);
  for (const record of run.streams.filter(({ life, stream }) => stream && life.endedAtMs === undefined)) {
    run.attempt(record.life, async () =>
      Object.assign(record, { end: await record.stream.close({ timeout: 30_000 }) }),
    );
  }
  run.hasSettled = await fleet
    .until(() => run.isIdle, 60_000)
    .then(
      () => true,
      () => false,
    );

  const view = async ({ agent }) => ({
    hosts: (await agent.hosts({ all: true })).map(({ path, state }) => `${path} ${state}`),
    queries: await agent.aggregations(),
    values: Object.entries((await agent.zone('/')).attributes).filter(([name]) => /^(q\d|nmembers)$/.test(name)),
  });
  run.views = await fleet.run(Promise.all(fleet.hosts.map(view)));
  run.logged = [];
  for (const { agent } of fleet.hosts.slice(0, 2)) {
    await fleet.run(
      agent.subscribe('logged', { from: 'oldest', onMessage: (message) => run.logged.push(message.text().trimEnd()) }),
    );
  }
  await fleet.advance(3000);
  return run;
}
