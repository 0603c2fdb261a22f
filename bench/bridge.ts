// Workers on one Ethernet segment with no way out. Each has a network namespace, which ends with its process.
import { execFileSync } from 'node:child_process';
import { type Children, findProgram } from './children.js';
import { startWorker, type WorkerOf } from './workers.js';

const PROGRAMS = ['unshare', 'nsenter', 'ip', 'nft'];

type Ready = { ready(): boolean };
type Running = Pick<WorkerOf<Ready>, 'child'>;

/** Why this machine cannot build a bridge, if it cannot. */
export function obstacle(): string | undefined {
  if (process.platform !== 'linux' || process.getuid?.() !== 0) return 'network namespaces need root on Linux';
  const missing = PROGRAMS.find((name) => !findProgram(name));
  return missing && `${missing} is not installed: apt-get install util-linux iproute2 nftables`;
}

/** Gives a function that plugs in one more worker, by its `eth0`. `script` has to serve the job `ready`. */
export async function startBridge<Jobs extends Ready>(
  children: Children,
  script: URL,
): Promise<() => Promise<{ host: WorkerOf<Jobs>; ip: string }>> {
  const isolated = async () => {
    const worker = startWorker<Jobs>(children, script, [], [findProgram('unshare') as string, '--net']);
    await (worker as WorkerOf<Ready>).do('ready');
    return worker;
  };
  const bridge = await isolated();
  runAt(bridge, 'ip', 'link add switch up type bridge mcast_snooping 0');
  let ports = 0;
  return async () => {
    const port = ++ports;
    const [host, ip] = [await isolated(), `10.77.0.${port}`];
    runAt(bridge, 'ip', `link add port${port} master switch up type veth peer name eth0 netns ${host.child.pid}`);
    runAt(host, 'ip', `address add ${ip}/24 dev eth0`);
    // One frame to a packet, so that TCP loses frames as UDP does.
    runAt(host, 'ip', 'link set eth0 gso_max_segs 1 up');
    runAt(host, 'ip', 'route add 224.0.0.0/4 dev eth0');
    return { host, ip };
  };
}

/** Silently drops what matches, on its way in or out. */
export function dropAt(host: Running, hook: 'input' | 'output', match: string): void {
  runAt(host, 'nft', `table inet loss { chain ${hook} { type filter hook ${hook} priority 0; ${match} drop; }; }`);
}

function runAt({ child }: Running, program: string, words: string): void {
  const command = [findProgram(program) as string, ...words.split(' ')];
  execFileSync(findProgram('nsenter') as string, ['--target', String(child.pid), '--net', '--', ...command]);
}
