// One seeded run of retained sends under faults. It only records; `retained-checks.ts` judges.
import { SelectCastError } from '../../src/base/errors.js';
import { HOUR_MS } from '../../src/base/time.js';
import { SimFleet } from '../../src/sim/fleet.js';
import { LAYOUTS, Scenario } from './scenario.js';

const TIERS = [0, 1, 2];
/** More than fits in a record. */
const LARGE_BYTES = 5000;
/** A running agent notes a step of its clock within 5 s, unless it is paused. */
const NOTED_MS = 14_000;
const CHAOS_MS = 30_000;
const CALM_MS = 25_000;

class Run extends Scenario {
  sends = [];
  /** Every message that a subscriber was given. */
  deliveries = [];
  shows = [];
  /** When hosts started whose wall clocks may have been set since they last saved their records. */
  unnotedStepsAtMs = [];

  /** A call may be refused, and one at an agent that is killed never ends. Any other failure is a bug. */
  attempt(work) {
    void work().catch((error) => error instanceof SelectCastError || this.story.push(`BUG ${error.stack}`));
  }

  get ready() {
    return this.fleet.running.filter(({ isReady }) => isReady);
  }

  /** Its program subscribes a while later, so that some messages have to wait for it. */
  start(host) {
    if (host.steppedAtMs > host.endedAtMs - NOTED_MS) this.unnotedStepsAtMs.push(this.fleet.now);
    Object.assign(host, { isReady: false, isListening: false, isEnding: false });
    this.attempt(async () => {
      const starting = host.start();
      const { agent } = host;
      await starting;
      if (!host.isEnding && host.agent === agent) host.isReady = true;
    });
  }

  listen(host) {
    if (host.isListening) return;
    host.isListening = true;
    this.tell(`listen ${host.path}`);
    const onMessage = (message) => {
      const { id, from, topic } = message;
      this.deliveries.push({ host, id, from, topic, text: message.text(), atMs: this.fleet.now });
    };
    for (const topics of [[], 't']) this.attempt(() => host.agent.subscribe(topics, { onMessage }));
  }

  work() {
    const host = this.any(this.ready);
    if (!host) return;
    const send = this.any(this.sends.filter(({ receipt }) => receipt));
    const dice = this.fleet.random();
    if (dice < 0.2) this.attempt(() => this.#send(host));
    else if (dice < 0.28) this.attempt(() => this.#set(host));
    else if (dice < 0.36 && send?.host.running && send.host.isReady) this.attempt(() => this.#cancel(send));
    else if (dice < 0.5 && send) this.attempt(() => this.show(host, send));
    else this.listen(host);
  }

  async #send(host) {
    const name = `m${this.sends.length}`;
    const text = name.padEnd(this.any([0, LARGE_BYTES]));
    const [tier, topic] = [this.any(TIERS), this.any([undefined, 't'])];
    const retain = this.any([3000, 12_000, HOUR_MS, HOUR_MS]);
    const send = { name, host, text, tier, topic, retain, atMs: this.fleet.now };
    this.sends.push(send);
    this.tell(`send ${name} from ${host.path}: ${text.length} bytes on ${topic} for ${retain} ms, but to tier ${tier}`);
    try {
      send.receipt = await host.agent.send(text, { where: `tier <> ${tier}`, topic, retain });
    } catch (error) {
      // A call that is cut short by the agent's end may have done its work.
      send.isRefused = error.code === 'unreachable';
      throw error;
    } finally {
      send.endedAtMs = this.fleet.now;
    }
  }

  async #set(host) {
    const tier = this.any(TIERS);
    this.tell(`set ${host.path} to tier ${tier}`);
    host.tiers.at(-1).toMs = this.fleet.now;
    host.tiers.push({ tier, fromMs: this.fleet.now, toMs: Number.POSITIVE_INFINITY });
    await host.agent.set({ tier });
  }

  async #cancel(send) {
    const { id } = send.receipt;
    this.tell(`cancel ${send.name}`);
    send.mayBeCancelled = true;
    const { complete } = await send.host.agent.cancelRetained(id);
    this.tell(`cancelled ${send.name}${complete ? '' : ', not complete'}`);
    send.cancelled = { complete, atMs: this.fleet.now, knownTo: [] };
    for (const host of this.ready) {
      const note = ({ message }) => /been cancelled/.test(message) && send.cancelled.knownTo.push(host);
      host.agent.showRetained(id).catch(note);
    }
  }

  async show(host, send) {
    const progress = await host.agent.showRetained(send.receipt.id);
    this.shows.push({ send, progress, atMs: this.fleet.now });
    return progress;
  }

  fault() {
    const { fleet } = this;
    const host = this.any(fleet.hosts);
    const side = fleet.hosts.filter(() => fleet.random() < 0.3);
    const rest = fleet.hosts.filter((other) => !side.includes(other));
    const cut = (oneWay) => fleet.network.partition(side, rest, { oneWay }) ?? `${side.map(({ path }) => path)}`;
    const end = (how) => () => {
      if (!host.running) return this.start(host);
      Object.assign(host, { isReady: false, isEnding: true, endedAtMs: fleet.now });
      return how();
    };
    const faults = {
      'kill or start': end(() => host.kill()),
      'power off or start': end(() => host.powerOff()),
      'leave or start': end(() => this.attempt(() => host.agent.close())),
      'start all': () => this.startAll(),
      partition: () => cut(false),
      'one-way partition': () => cut(true),
      heal: () => fleet.network.heal(),
      'heal too': () => fleet.network.heal(),
      pause: () => {
        const durationMs = this.any([300, 3000, 8000]);
        host.pause(durationMs);
        return durationMs;
      },
      'clock step': () => {
        host.steppedAtMs = fleet.now;
        host.stepWallClock(this.any([-1, 1]) * 600_000);
      },
    };
    const name = this.any(Object.keys(faults));
    this.tell(`${name} ${host.path}${host.running ? '' : ' (down)'} ${faults[name]() ?? ''}`);
  }

  startAll() {
    for (const host of this.fleet.hosts) if (!host.running) this.start(host);
  }
}

export async function runRetained(seed) {
  const fleet = await SimFleet.create({ seed });
  const run = new Run(fleet);
  const add = async (path, join) => {
    const tier = fleet.hosts.length % TIERS.length;
    const host = await fleet.add(path, { attributes: { tier }, join });
    host.tiers = [{ tier, fromMs: 0, toMs: Number.POSITIVE_INFINITY }];
  };
  for (const path of run.any(LAYOUTS)) await add(path, fleet.hosts.slice(0, 2));
  run.startAll();
  await fleet.until(() => run.ready.length === fleet.hosts.length);
  await fleet.advance(1000);
  // It first starts amid the faults.
  await add(`${run.any(['', '/b', '/new'])}/late`, fleet.hosts.slice(0, 2));

  for (const endMs = fleet.now + CHAOS_MS; fleet.now < endMs; await fleet.advance(400 * fleet.random() ** 2)) {
    run.work();
    if (fleet.random() < 0.1) run.fault();
  }

  run.tell('calm');
  fleet.network.heal();
  await fleet.until(() => {
    run.startAll();
    return run.ready.length === fleet.hosts.length;
  });
  for (const host of fleet.hosts) run.listen(host);
  await fleet.advance(CALM_MS);

  // A sender goes for good, and then a host joins that has seen nothing.
  const gone = run.any(fleet.hosts);
  run.tell(`gone ${gone.path}`);
  await fleet.run(run.any([() => gone.powerOff(), () => gone.agent.close()])());
  await add('/last/1', [run.any(fleet.running)]);
  run.start(fleet.hosts.at(-1));
  await fleet.until(() => fleet.hosts.at(-1).isReady);
  run.listen(fleet.hosts.at(-1));
  await fleet.advance(CALM_MS);

  run.lists = await fleet.run(Promise.all(fleet.running.map(({ agent }) => agent.retained())));
  const isListed = ({ receipt, cancelled }) => !cancelled && run.lists[0].some(({ id }) => id === receipt?.id);
  for (const send of run.sends.filter(isListed)) send.lastShown = await fleet.run(run.show(fleet.running[0], send));
  return run;
}
