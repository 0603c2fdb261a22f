// The checks in order. Each goes as far as those before it allow.

import type { Aggregation, Status } from '../../agent/api.js';
import { tellsOfRevocation } from '../../agent/certificate.js';
import type { Examination } from '../../agent/examiner.js';
import { NoAgentError, SocketClient } from '../../api/socket-client.js';
import { messageOf } from '../../base/errors.js';
import { openIdentity } from '../../identity/credentials.js';
import type { Member } from '../../identity/member.js';
import { readIdentity } from '../../node/agent-folder.js';
import { keyOf } from '../../node/config/daemon-options.js';
import { blamingFile, hasKeyFile, keyFilePath } from '../../node/key-file.js';
import { configPathOf, readSettings, type SettingFlags, type Settings } from '../agent/settings.js';
import type { AgentFlags } from '../with-agent.js';
import { probeEntrances, reachOf } from './entrances.js';
import { type Finding, ok, problem, skipped, warning } from './finding.js';
import { judgeAggregations, judgeExamination, judgeFailedZones, type Listing, mendRejection } from './fleet.js';
import { checkFolder, checkPermissions, checkValidity, issueCommand } from './folder.js';
import { rehearse } from './rehearsal.js';

const PROBE_MS = 3000;

export async function diagnose(flags: AgentFlags & SettingFlags): Promise<Finding[]> {
  const findings: Finding[] = [];
  const settings = await checkSettings(flags, findings);
  // With a bad file, only a flag or a variable can say which folder is meant.
  const dir = settings?.dir ?? flags.dir ?? process.env.SELECTCAST_DIR;
  if (!dir) return findings;

  const folder = checkFolder(dir);
  findings.push(folder);
  if (folder.level === 'problem') return findings;
  findings.push(...checkPermissions(dir));
  const member = checkCertificate(dir, findings);

  try {
    findings.push(...(await checkRunning(dir, member, settings, flags.timeout)));
  } catch (error) {
    if (!(error instanceof NoAgentError)) {
      return [...findings, problem('agent', messageOf(error), "look at the agent's log, and restart it if it hangs")];
    }
    findings.push(warning('agent', 'not running', 'start it with "selectcast agent", and run doctor again'));
    if (!settings || !member) return findings;
    if (configPathOf(flags, process.env) === undefined) findings.push(noteDefaults(settings));
    findings.push(...(await rehearse(settings, flags.timeout ?? PROBE_MS)));
  }
  return findings;
}

/** A folder does not record what its agent is started with. */
function noteDefaults(settings: Settings): Finding {
  const isGiven = (value: unknown): boolean => typeof value !== 'object' || Object.keys(value ?? {}).length > 0;
  const given = Object.entries(settings).flatMap(([name, value]) =>
    name !== 'dir' && isGiven(value) ? keyOf(name) : [],
  );
  const assumed = `the default settings are assumed${given.length > 0 ? `, but for ${given.join(', ')}` : ''}`;
  return skipped('config', `${assumed}; give doctor the --config, flags and variables that the agent starts with`);
}

async function checkSettings(flags: SettingFlags, findings: Finding[]): Promise<Settings | undefined> {
  const advice = 'correct that setting; see docs/configuration.md';
  try {
    const settings = await readSettings(flags, process.env, (text) => findings.push(warning('config', text, advice)));
    const file = configPathOf(flags, process.env);
    if (file !== undefined && findings.length === 0) findings.push(ok('config', file));
    return settings;
  } catch (error) {
    findings.push(problem('config', messageOf(error), advice));
    return undefined;
  }
}

function checkCertificate(dir: string, findings: Finding[]): Member | undefined {
  if (hasKeyFile(dir, 'authority') && !hasKeyFile(dir, 'identity')) {
    findings.push(problem('certificate', `${dir} holds an authority`, "give an agent's folder to --dir"));
    return undefined;
  }
  try {
    const identity = readIdentity(dir);
    const { member } = blamingFile(keyFilePath(dir, 'identity'), () => openIdentity(identity)).signer;
    findings.push(checkValidity(member, dir, Date.now()));
    return member;
  } catch (error) {
    findings.push(
      problem('certificate', messageOf(error), `copy this host's identity.pem there, or: ${issueCommand(dir)}`),
    );
    return undefined;
  }
}

async function checkRunning(
  dir: string,
  member: Member | undefined,
  settings: Settings | undefined,
  timeout: number | undefined,
): Promise<Finding[]> {
  const client = new SocketClient(dir);
  try {
    const status = await client.call<Status>('status', {}, { timeout });
    const [examination, failedZones, aggregations] = await Promise.all([
      client.call<Examination>('doctor', {}, { timeout }),
      client
        .call<Listing>('hosts', { all: true }, { timeout })
        .then(judgeFailedZones, (error) => [skipped('zones', `cannot look for failed ones: ${messageOf(error)}`)]),
      client.call<Aggregation[]>('aggregation/list', {}, { timeout }),
    ]);
    // The agent knows only the addresses that it runs with, and these may be for its next start.
    const hasAddresses = member && settings && (settings.join ?? settings.peers) !== undefined;
    const untried = hasAddresses
      ? await probeEntrances(reachOf(settings), examination.entrances, timeout ?? PROBE_MS)
      : [];
    const entrances = [...examination.entrances, ...untried];
    return [
      ...checkLoaded(status, examination, member),
      judgeAgent(status, revocationIn(status.path, examination)),
      ...judgeExamination(status.path, { ...examination, entrances }),
      ...failedZones,
      ...judgeAggregations(aggregations),
    ];
  } finally {
    client.close();
  }
}

function checkLoaded(
  { path, certificate }: Status,
  { fingerprint }: Examination,
  member: Member | undefined,
): Finding[] {
  if (!member || member.id === fingerprint) return [];
  const message = `the agent runs with another than the folder's: for ${path}, until ${certificate.expires_at}`;
  return [
    warning('certificate', message, "a new one loads within 2s; after that, the agent's log says why it has not"),
  ];
}

/** `status` forgets a refusal whenever a link opens, as one does between hosts that were revoked together. */
function revocationIn(self: string, { entrances, failed = [] }: Examination): string | undefined {
  return [...entrances, ...failed].find(
    ({ outcome, detail }) => outcome === 'rejected' && tellsOfRevocation(self, detail),
  )?.detail;
}

function judgeAgent(status: Status, revocation: string | undefined): Finding {
  const { path, hosts, stranded, zones } = status;
  const rejected = status.rejected ?? revocation;
  if (rejected) return problem('agent', `${path} is running, and is turned away: ${rejected}`, mendRejection(rejected));
  if (stranded) return problem('agent', `${path} is running, and has not found its fleet`, 'put a join address right');
  if (hosts <= 1 && zones.some(({ failed }) => failed > 0)) {
    const advice = 'check this host\'s network; if they are gone for good, "selectcast forget" them';
    return warning('agent', `${path} is running, and counts all other hosts as failed`, advice);
  }
  return ok('agent', `${path} is running, in a fleet of ${hosts}`);
}
