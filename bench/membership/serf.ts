import { randomBytes } from 'node:crypto';
import { freePorts, LOOPBACK } from '../children.js';
import { eventually, inTurn, within } from '../waiting.js';
import type { Observer, StartCluster } from './cluster.js';
import { SerfRpc } from './serf-rpc.js';

/** Far beyond Serf's own timeout for a query, which ends a trial that lacks acknowledgements. */
const QUERY_LIMIT_MS = 60_000;

/** Serf with its default profile, and encryption. */
export function serfCluster(program: string): StartCluster {
  return (children, paths) => {
    const key = randomBytes(32).toString('base64');
    let seed: string | undefined;
    return inTurn(paths, async (name) => {
      const [gossipPort, rpcPort] = (await freePorts(2)) as [number, number];
      const address = `${LOOPBACK}:${gossipPort}`;
      const flags = [`-node=${name}`, `-bind=${address}`, `-rpc-addr=${LOOPBACK}:${rpcPort}`, `-encrypt=${key}`];
      const process = children.start(program, ['agent', ...flags, ...(seed ? [`-join=${seed}`] : [])]);
      seed ??= address;
      (await eventually(`starting Serf as ${name}`, () => SerfRpc.open(rpcPort))).close();
      return { name, process, observe: async () => observerOf(await SerfRpc.open(rpcPort)) };
    });
  };
}

/**
 * Membership is asked for, not streamed: the agent holds member events back for a second or more to coalesce them,
 * and that would count against Serf.
 */
function observerOf(rpc: SerfRpc): Observer {
  const countMembers = async (filter: object) =>
    (await rpc.query<{ Members: unknown[] | null }>('members-filtered', filter)).Members?.length ?? 0;
  const onMessage: Observer['onMessage'] = async (listener) => {
    await rpc.stream<{ Payload: string | Buffer }>('stream', { Type: 'user' }, ({ Payload }) =>
      listener(String(Payload)),
    );
  };
  const broadcast = (text: string) => rpc.command('event', { Name: 'bench', Payload: text, Coalesce: false });
  return {
    count: () => countMembers({ Status: 'alive' }),
    knowsOfFailure: async (victim) => (await countMembers({ Name: victim, Status: 'failed' })) === 1,
    onMessage,
    broadcast,
    onBurst: onMessage,
    burst: async (texts) => void (await inTurn(texts, broadcast)),
    setWave: (value) => rpc.command('tags', { Tags: { wave: String(value) } }),
    findsWave: async (value, name) => (await countMembers({ Name: name, Tags: { wave: String(value) } })) === 1,
    // The agent acknowledges a query by itself: Serf is spared running a handler.
    takeQuestions: async () => {},
    ask: (text, names) => within(QUERY_LIMIT_MS, 'serf query', acknowledgements(rpc, text, names)),
    routers: async () => [],
    close: async () => rpc.close(),
  };
}

/** What `serf query` sends. That command always waits out its timeout; this stops at the last acknowledgement. */
function acknowledgements(rpc: SerfRpc, text: string, names: readonly string[]): Promise<number> {
  const silent = new Set(names);
  return new Promise((resolve, reject) => {
    const onRecord = ({ Type, From }: { Type: string; From: string }) => {
      if (Type === 'ack') silent.delete(From);
      if (Type === 'done' || silent.size === 0) resolve(names.length - silent.size);
    };
    rpc.stream('query', { Name: 'echo', Payload: text, RequestAck: true }, onRecord).catch(reject);
  });
}
