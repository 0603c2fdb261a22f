// For an agent that is not running: goes through its start, without changing its folder or joining the fleet.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { assemble } from '../../agent/assembly.js';
import { NO_ADDRESS } from '../../base/address.js';
import { CertificateError, messageOf } from '../../base/errors.js';
import type { Log, Storage, World } from '../../base/world.js';
import { tryMetricsPort } from '../../metrics/server.js';
import { chooseAdvertisement } from '../../node/advertise.js';
import type { AgentSettings } from '../../node/agent-options.js';
import { builtinQueries } from '../../node/builtin-queries.js';
import { SystemClock } from '../../node/clock.js';
import { readIfPresent } from '../../node/files.js';
import { hostFacts } from '../../node/host-facts.js';
import { hostNetwork } from '../../node/host-network.js';
import { Listener } from '../../node/listener.js';
import { TlsNetwork } from '../../node/tls-network.js';
import { UdpPort } from '../../node/udp-port.js';
import type { Settings } from '../agent/settings.js';
import { probeEntrances, reachOf } from './entrances.js';
import { type Finding, problem, skipped, warning } from './finding.js';
import { judgeEntrances } from './fleet.js';
import { issueCommand } from './folder.js';

const CANNOT_START = 'put that right: the agent cannot start until then';
const TWIN_ADVICE = 'stop it, or issue this host a path of its own: of two agents with one path, one stops';

export async function rehearse(given: Settings, timeoutMs: number): Promise<Finding[]> {
  const { dir } = given;
  let settings: AgentSettings;
  try {
    settings = reachOf(given);
  } catch (error) {
    return [problem('folder', messageOf(error), CANNOT_START)];
  }
  const { credentials, identity, attributes } = settings;
  const findings: Finding[] = [];
  const log: Log = (level, message) => {
    if (level !== 'info')
      findings.push(warning('folder', `at its start the agent would say: ${message}`, 'check the disk'));
  };
  const clock = new SystemClock();
  const network = new TlsNetwork(undefined, NO_ADDRESS, identity);
  const world: World = { clock, network, log, hostFacts, random: Math.random, storage: readOnly(join(dir, 'state')) };
  try {
    // A certificate that is out of date has been reported already.
    const isInDate = !credentials.trust.objectionTo(credentials.signer.member, clock.wallMs());
    if (isInDate) assemble(world, { credentials, attributes, join: [], builtinQueries: builtinQueries() }, () => {});
  } catch (error) {
    findings.push(
      error instanceof CertificateError
        ? problem('certificate', error.message, issueCommand(dir, identity.path))
        : problem('folder', messageOf(error), CANNOT_START),
    );
  }
  findings.push(skipped('clock', "only a running agent can ask for other hosts' time"), ...(await checkPort(settings)));
  findings.push(...(await checkExtras(given)));
  clock.close();
  await network.close();
  const entrances = await probeEntrances(settings, [], timeoutMs);
  const twins = entrances.filter(({ outcome, path }) => outcome === 'member' && path === identity.path);
  const others = entrances.filter((entrance) => !twins.includes(entrance));
  return [
    ...findings,
    ...twins.map(({ address, path }) => problem('join', `another agent runs as ${path}, at ${address}`, TWIN_ADVICE)),
    ...(twins.length > 0 && others.length === 0 ? [] : judgeEntrances(identity.path, others, false)),
    skipped('zones', 'only a running agent can read them'),
    skipped('aggregations', 'only a running agent can read them'),
  ];
}

function readOnly(folder: string): Storage {
  return { read: (name) => readIfPresent(join(folder, name)), write() {}, append() {}, sync() {} };
}

async function checkExtras({ metrics, stages = [] }: Settings): Promise<Finding[]> {
  const findings = stages
    .filter(({ file }) => !existsSync(file))
    .map(({ file }) => problem('config', `there is no stage ${file}`, CANNOT_START));
  try {
    if (metrics !== undefined) await tryMetricsPort(metrics);
  } catch (error) {
    findings.push(problem('address', messageOf(error), CANNOT_START));
  }
  return findings;
}

async function checkPort({ listen, advertise, join, peers, datagrams }: AgentSettings): Promise<Finding[]> {
  if (!listen) return [skipped('address', 'none: this agent is outbound-only')];
  try {
    const listener = await Listener.bind(listen, () => {});
    listener.close();
    if (datagrams) await (await UdpPort.bind(listener.bound, new SystemClock(), () => {})).close();
    const placement = { listenHost: listen.host, bound: listener.bound, join: [...join, ...peers] };
    const stated = advertise.length > 0 ? advertise : [undefined];
    const chosen = await Promise.all(
      stated.map((one) => chooseAdvertisement({ ...placement, advertise: one }, hostNetwork)),
    );
    return chosen.map(({ address, warning: doubt }) =>
      doubt
        ? warning('address', doubt, 'leave it so only if the whole fleet is on this host')
        : skipped('address', `the port is free; peers can try ${address} once the agent runs`),
    );
  } catch (error) {
    return [problem('address', messageOf(error), CANNOT_START)];
  }
}
