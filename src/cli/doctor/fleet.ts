// What to make of what the fleet has answered.
import type { Aggregation, Host } from '../../agent/api.js';
import { COMFORTABLE_CHILDREN, type Examination, type Testimony } from '../../agent/examiner.js';
import { LIMITS } from '../../base/limits.js';
import { overlaps, zonesAbove } from '../../base/path.js';
import type { Probed } from '../../transport/probe.js';
import { formatSeconds } from '../table.js';
import { type Finding, ok, problem, skipped, warning } from './finding.js';

/** Only certificates and people read the wall clock, so this is generous. */
const MAX_SKEW_MS = 5000;

const ENTRANCE_ADVICE: Record<Exclude<Probed['outcome'], 'member' | 'rejected'>, string> = {
  refused: 'start the agent there, or correct the port',
  silent: 'see that the host is up, that an agent has that port, and that no firewall drops TCP to it',
  foreign: "correct the address, or issue both hosts' certificates from one authority",
  broken: "correct the address: it has to be an agent's, and this host needs a route to it",
};

export function mendRejection(reason: string): string {
  if (reason.includes('of the protocol')) return 'upgrade the older agent';
  const reissue = 'issue a new certificate to the host that it names';
  return /revoked|retired/.test(reason) ? reissue : `${reissue}, or set the clock that is wrong`;
}

export function judgeExamination(self: string, { advertised, entrances, witnesses, zones }: Examination): Finding[] {
  return [
    judgeClock(witnesses),
    ...judgeAddresses(self, advertised, witnesses),
    ...judgeEntrances(
      self,
      entrances,
      witnesses.some(({ clock }) => clock !== null),
    ),
    ...judgeZones(zones),
  ];
}

/** One way in is enough, so the others' faults are then only warnings. */
export function judgeEntrances(self: string, entrances: readonly Probed[], hasJoined: boolean): Finding[] {
  if (entrances.length === 0) return [skipped('join', 'there are no join or peer addresses')];
  const hasWayIn = hasJoined || entrances.some(({ outcome, path }) => outcome === 'member' && path !== self);
  return entrances.map((probed) =>
    probed.outcome === 'member'
      ? ok('join', `${probed.address} is ${probed.path === self ? 'this agent' : probed.path}`)
      : (hasWayIn ? warning : problem)(
          'join',
          `${probed.address}: ${describe(probed)}`,
          probed.outcome === 'rejected' ? mendRejection(probed.detail) : ENTRANCE_ADVICE[probed.outcome],
        ),
  );
}

function describe({ outcome, path, detail }: Probed): string {
  if (outcome === 'member') return `${path} answers there`;
  if (outcome === 'refused') return 'refused, as nothing listens on that port';
  if (outcome === 'foreign') return `not an agent of this fleet (${detail})`;
  return outcome === 'rejected' ? `no link can be made with ${path} (${detail})` : detail;
}

function judgeClock(witnesses: readonly Testimony[]): Finding {
  const readings = witnesses.flatMap(({ path, clock }) => (clock ? [{ path, ...clock }] : []));
  if (readings.length === 0) return skipped('clock', 'no other host has told its time');
  const off = readings.filter(({ ahead, error }) => Math.abs(ahead) - error > MAX_SKEW_MS);
  if (off.length === 0) return ok('clock', `within ${MAX_SKEW_MS / 1000}s of ${pathsOf(readings)}`);
  const gaps = off.map(
    ({ path, ahead }) =>
      `${formatSeconds(Math.round(Math.abs(ahead) / 1000))} ${ahead > 0 ? 'behind' : 'ahead of'} ${path}`,
  );
  const suspect = off.length < readings.length ? pathsOf(off) : off.length > 1 ? 'this host' : 'both hosts';
  return warning(
    'clock',
    `this host is ${gaps.join(', ')}`,
    `run NTP on ${suspect}: certificates are judged by the clock`,
  );
}

function judgeAddresses(self: string, advertised: readonly string[], witnesses: readonly Testimony[]): Finding[] {
  if (advertised.length === 0) return [ok('address', 'none: this agent is outbound-only')];
  if (witnesses.length === 0)
    return [skipped('address', `there is no other live host to dial ${advertised.join(', ')}`)];
  const tries = witnesses.flatMap(({ path: by, dialled }) =>
    (dialled ?? []).map((probed) => ({ by, probed, isReached: probed.outcome === 'member' && probed.path === self })),
  );
  if (tries.length === 0) {
    const advice = 'try again with a longer --timeout, and run doctor on those hosts';
    return [warning('address', `asked to dial back, ${pathsOf(witnesses)} did not answer`, advice)];
  }
  const served = new Set(tries.filter(({ isReached }) => isReached).map(({ by }) => by));
  return advertised.map((address) => {
    const own = tries.filter(({ probed }) => probed.address === address);
    const reachedBy = own.filter(({ isReached }) => isReached).map(({ by }) => by);
    const failures = own.filter(({ isReached }) => !isReached);
    const message = [
      `${address} is reached by ${reachedBy.join(', ') || 'none of those asked'}`,
      ...failures.map(({ by, probed }) => `from ${by}: ${describe(probed)}`),
    ].join('; ');
    // An address for each network is as it should be, so long as each witness has one that works.
    if (reachedBy.length > 0 && failures.every(({ by }) => served.has(by))) return ok('address', message);
    const [first] = failures;
    if (first && failures.every(({ probed }) => probed.outcome === 'rejected' && probed.path === self)) {
      return (served.size > 0 ? warning : problem)('address', message, mendRejection(first.probed.detail));
    }
    const advice = 'open or forward the port, or give --advertise an address that they can dial';
    return served.size > 0
      ? warning('address', message, advice)
      : problem('address', message, `${advice}; if there is none, use --outbound-only`);
  });
}

function judgeZones(zones: Examination['zones']): Finding[] {
  const findings = zones.flatMap(({ path, children }) => {
    if (children === null) return [warning('zones', `${path} did not answer`, 'run doctor on a host in that zone')];
    if (children <= COMFORTABLE_CHILDREN) return [];
    const advice = `split it: issue its hosts paths in zones of up to ${COMFORTABLE_CHILDREN} children`;
    const isFull = children >= LIMITS.zoneChildren;
    return [
      (isFull ? problem : warning)('zones', `${path} has ${children} children${isFull ? ', and is full' : ''}`, advice),
    ];
  });
  return findings.length > 0 ? findings : [ok('zones', `none has more than ${COMFORTABLE_CHILDREN} children`)];
}

/** The reply to `hosts --all`. */
export interface Listing {
  readonly hosts: readonly Host[];
  readonly unreachable: readonly string[];
}

/** A zone that has failed as a whole is listed in place of its hosts, with no certificate. */
export function judgeFailedZones({ hosts, unreachable }: Listing): Finding[] {
  const zones = new Set(hosts.filter(({ certificate }) => certificate === null).map(({ path }) => path));
  // A failed row for a zone can also stand beside a live one that another of its hosts has signed.
  const living = [...hosts.filter(({ state }) => state === 'alive').map(({ path }) => path), ...unreachable];
  for (const path of living) for (const zone of [...zonesAbove(path), path]) zones.delete(zone);
  return [...zones].map((zone) =>
    warning(
      'zones',
      `all hosts of ${zone} have failed`,
      `check them, and the network to them; if they are gone for good: selectcast forget ${zone}`,
    ),
  );
}

/** An install refuses a clash that it knows of, but two admins can install before either hears of the other. */
export function judgeAggregations(aggregations: readonly Aggregation[]): Finding[] {
  const findings = aggregations.flatMap((one, at) =>
    aggregations.slice(at + 1).flatMap((other) => {
      if (one.name === other.name || !overlaps(one.zone, other.zone)) return [];
      const output = one.outputs.find((name) => other.outputs.includes(name));
      if (output === undefined) return [];
      return warning(
        'aggregations',
        `"${one.name}" and "${other.name}" both have an output named "${output}", so one hides the other`,
        'remove one with "selectcast aggregation remove", or install it again with another name after AS',
      );
    }),
  );
  return findings.length > 0 ? findings : [ok('aggregations', 'none hides an output of another')];
}

function pathsOf(hosts: readonly { path: string }[]): string {
  return hosts.map(({ path }) => path).join(', ');
}
