import { SimDisk } from '../../src/sim/disk.js';
import { SimNetwork } from '../../src/sim/network.js';
import { seededRandom } from '../../src/sim/random.js';
import { Scheduler } from '../../src/sim/scheduler.js';
import { spawnWorld } from '../../src/sim/world.js';

/** A network of machines that run no agents, and record what happens on their connections. */
export function wires(shape = {}, seed = 1) {
  const scheduler = new Scheduler();
  const network = new SimNetwork(scheduler, seededRandom(seed, 'network'), { delayMs: 10, jitterMs: 0, ...shape });

  function recorder() {
    const end = { connection: undefined, chain: undefined, openedAt: undefined, pieces: [], lastAt: 0, closed: [] };
    const events = {
      opened: (chain) => Object.assign(end, { chain, openedAt: scheduler.nowMs }),
      data: (bytes) => {
        end.pieces.push(bytes);
        end.lastAt = scheduler.nowMs;
      },
      closed: (cause) => end.closed.push({ cause, at: scheduler.nowMs }),
    };
    return Object.assign(end, { events, text: () => Buffer.concat(end.pieces).toString() });
  }

  function host(name, { drift = 0, listens = true } = {}) {
    const random = seededRandom(seed, name);
    const self = {
      machine: network.addMachine(),
      storage: new SimDisk(random),
      accepted: [],
      logs: [],
      world: undefined,
      boot() {
        const { machine, storage } = self;
        const log = (_level, message) => self.logs.push(message);
        self.world = spawnWorld({
          name,
          network,
          machine,
          addresses: [machine.address],
          storage,
          random,
          drift,
          log,
          chain: [Buffer.from(name)],
        });
        if (!listens) return;
        self.world.network.listen((connection) => {
          const end = Object.assign(recorder(), { connection });
          self.accepted.push(end);
          return end.events;
        });
      },
      dial(address) {
        const end = recorder();
        return Object.assign(end, { connection: self.world.network.dial(address, end.events) });
      },
    };
    self.boot();
    return self;
  }

  const advance = (ms) => scheduler.run(scheduler.sleep(ms), ms + 1);

  async function connected() {
    const [a, b] = [host('a'), host('b')];
    const caller = a.dial(b.machine.address);
    for (let second = 0; second < 200 && !b.accepted[0]?.chain; second++) await advance(1000);
    return { a, b, caller, callee: b.accepted[0] };
  }

  return { scheduler, network, host, advance, connected };
}

export function say(end, text) {
  end.connection.write([Buffer.from(text)]);
}
