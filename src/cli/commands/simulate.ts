import { LimitError, UsageError } from '../../base/errors.js';
import { type PlannedHost, readZonesFile } from '../../node/zones-file.js';
import { heapFor, tuneCollector } from '../../sim/collector.js';
import { SimFleet } from '../../sim/fleet.js';
import { balancedTree } from '../../sim/layout.js';
import type { Loads } from '../../sim/loads.js';
import { type ChurnResult, type CrashResult, type PublishResult, type SendResult, Survey } from '../../sim/survey.js';
import { compilePredicate } from '../../sql/index.js';
import { EXIT } from '../exit-codes.js';
import { inform, plural, printResult, warn } from '../output.js';
import { handedOver, rerunWith } from '../rerun.js';
import { formatTable } from '../table.js';
import { runRicochet } from './simulate-ricochet.js';

export interface SimulateOptions {
  readonly zones?: string;
  readonly hosts?: number;
  readonly seed?: number;
  readonly where?: string;
  readonly loss?: number;
  readonly delayMs?: number;
  readonly crash?: number;
  readonly churn?: number;
  readonly ricochet?: boolean;
  readonly cases?: readonly string[];
  readonly durationMs?: number;
  readonly json: boolean;
}

/** Times are simulated milliseconds. */
interface Findings {
  readonly seed: number;
  readonly hosts: number;
  readonly converged_ms: number | null;
  readonly send: SendResult;
  readonly publish: PublishResult;
  readonly idle: Loads;
  readonly churn: ChurnResult | null;
  readonly crash: (CrashResult & { readonly send: SendResult }) | null;
  /** Equal for two runs that went the same way. */
  readonly digest: string;
}

const DEFAULT_HOSTS = 64;
const MAX_HOSTS = 20_000;
const [MIN_CHURN, MAX_CHURN] = [0.001, 0.5];
const MIN_CHURNED_HOSTS = 10;
const PROGRESS_MS = 5000;

export async function runSimulate(options: SimulateOptions): Promise<number> {
  const { seed = 1, where, loss, delayMs, crash = 0, churn = 0, cases = [], durationMs, json } = options;
  checkWholeNumber('--seed', seed, 0);
  checkMode(options);
  tuneCollector();
  if (options.ricochet) return runRicochet({ seed, cases, durationMs, json });
  const layout = (handedOver as PlannedHost[] | undefined) ?? layoutOf(options);
  checkWholeNumber('--crash', crash, 0);
  if (crash >= layout.length) throw new UsageError(`--crash ${crash} would leave none of the ${layout.length} hosts`);
  if (churn > 0 && (churn < MIN_CHURN || churn > MAX_CHURN)) throw new UsageError('--churn is from 0.1% to 50%');
  if (churn > 0 && layout.length < crash + MIN_CHURNED_HOSTS) {
    throw new UsageError(`--churn needs ${MIN_CHURNED_HOSTS} hosts${crash > 0 ? ' more than --crash kills' : ''}`);
  }
  if (loss === 1) throw new UsageError('--loss must be below 100%, or no packet would ever arrive');
  if (where !== undefined) compilePredicate(where);
  const heap = heapFor(layout.length);
  if (heap && !handedOver) return rerunWith(heap, layout);
  const jitterMs = delayMs === undefined ? undefined : delayMs / 4;
  const fleet = await SimFleet.create({ seed, network: { loss, delayMs, jitterMs } });

  const findings = await measure(fleet, layout, where, crash, churn);
  for (const warning of warningsOf(findings)) warn(warning);
  printResult(json, findings, () => describe(findings));
  return exitCodeOf(findings);
}

function checkMode({
  ricochet,
  cases,
  durationMs,
  zones,
  hosts,
  where,
  loss,
  delayMs,
  crash,
  churn,
}: SimulateOptions): void {
  const foreign = ricochet
    ? { zones, hosts, where, loss, delay: delayMs, crash, churn }
    : { case: cases?.[0], duration: durationMs };
  const [flag] = Object.entries(foreign).find(([, value]) => value !== undefined) ?? [];
  if (flag === undefined) return;
  throw new UsageError(
    ricochet ? `--ricochet has the paper's set-up, and takes no --${flag}` : `--${flag} needs --ricochet`,
  );
}

function layoutOf({ zones, hosts }: SimulateOptions): PlannedHost[] {
  if (zones !== undefined && hosts !== undefined) throw new UsageError('give either --zones or --hosts, not both');
  const layout = zones === undefined ? undefined : readZonesFile(zones);
  const size = layout?.length ?? hosts ?? DEFAULT_HOSTS;
  checkWholeNumber('--hosts', size, 1);
  if (size > MAX_HOSTS) throw new LimitError(`a simulation has at most ${MAX_HOSTS} hosts, and this one has ${size}`);
  return layout ?? balancedTree(size);
}

function checkWholeNumber(flag: string, value: number, least: number): void {
  if (!Number.isSafeInteger(value) || value < least) throw new UsageError(`${flag} is a whole number from ${least} up`);
}

async function measure(
  fleet: SimFleet,
  layout: readonly PlannedHost[],
  where: string | undefined,
  victims: number,
  churn: number,
): Promise<Findings> {
  async function step<T>(doing: string, work: () => Promise<T>): Promise<T> {
    inform(doing);
    const size = () => fleet.running.length || fleet.hosts.length;
    const report = () => inform(`  ${plural(size(), 'host')}, at ${duration(fleet.now)} of simulated time`);
    const ticker = setInterval(report, PROGRESS_MS);
    return work().finally(() => clearInterval(ticker));
  }

  await step(`issuing ${plural(layout.length, 'certificate')}`, async () => {
    for (const { path, attributes } of layout) await fleet.add(path, { attributes });
  });
  const survey = new Survey(fleet);
  return {
    seed: fleet.seed,
    hosts: layout.length,
    converged_ms: await step('starting every agent at once', () => survey.start()),
    send: await step('sending', () => survey.send(where)),
    publish: await step('publishing', () => survey.publish()),
    idle: await step('idling', () => survey.idle()),
    churn: churn === 0 ? null : await step('replacing hosts', () => survey.churn(layout, churn, where)),
    crash:
      victims === 0
        ? null
        : {
            ...(await step(`killing ${plural(victims, 'host')}`, () => survey.crash(victims))),
            send: await step('sending again', () => survey.send(where)),
          },
    digest: fleet.digest,
  };
}

function warningsOf({ send, publish, churn }: Findings): string[] {
  const gaveUp = (count: number, call: string): string[] =>
    count === 0
      ? []
      : [`${plural(count, call)} gave up waiting for part of the fleet, whose messages may miss that host`];
  return [
    ...send.receipt.warnings,
    ...gaveUp(publish.incomplete, 'subscription'),
    ...gaveUp(churn?.incomplete ?? 0, 'start'),
  ];
}

function exitCodeOf({ converged_ms, send, publish, churn, crash }: Findings): number {
  const sends = [send, churn?.send ?? [], crash?.send ?? []].flat();
  const flawless =
    converged_ms !== null &&
    churn?.counted_before_ms !== null &&
    churn?.counted_ms !== null &&
    crash?.known_ms !== null &&
    publish.received === publish.subscribers &&
    publish.duplicates === 0 &&
    sends.every(({ receipt, duplicates, misreported }) => receipt.complete && duplicates + misreported.length === 0);
  if (!flawless) return EXIT.partial;
  return send.receipt.delivered > 0 ? EXIT.done : EXIT.noMatch;
}

function describe({ seed, hosts, converged_ms, send, publish, idle, churn, crash, digest }: Findings): string {
  const agreement = (ms: number | null) => (ms === null ? 'not within 5 minutes' : `after ${duration(ms)}`);
  const known = (ms: number | null) =>
    ms === null ? 'not known to all within 5 minutes' : `known to all ${agreement(ms)}`;
  const reached = `reached ${publish.received} of ${plural(publish.subscribers, 'subscriber')}`;
  const rows = [
    ['fleet', `${plural(hosts, 'host')}, seed ${seed}, trace ${digest}`],
    ['converged', agreement(converged_ms)],
    ['send', describeSend(send)],
    ['publish', `${reached} in ${duration(publish.last_ms)}, with ${plural(publish.duplicates, 'duplicate')}`],
    ...describeLoads('idle', idle),
  ];
  if (churn) {
    const joins = `${churn.incomplete === 0 ? 'joined' : 'started'} in ${duration(churn.median_join_ms)} (median), at most ${duration(churn.longest_join_ms)}`;
    rows.push(['one death', `not replaced; ${known(churn.counted_before_ms)}`]);
    rows.push(['churn', `${plural(churn.replaced, 'host')} killed, and as many new ones ${joins}`]);
    rows.push(['one more death', `not replaced; ${known(churn.counted_ms)}`]);
    rows.push(['churn watched', `for ${duration(churn.window_ms)}`]);
    rows.push(...describeLoads('churn', churn), ['send after churn', describeSend(churn.send)]);
  }
  if (crash) {
    rows.push(['crash', `${plural(crash.hosts.length, 'host')} killed, ${known(crash.known_ms)}`]);
    rows.push(['send after it', describeSend(crash.send)]);
  }
  return formatTable(rows);
}

function describeLoads(when: string, loads: Loads): string[][] {
  const busiest = `${loads.busiest_bytes_per_second} B/s (${loads.busiest})`;
  const state = (bytes: number, links: number) => `${Math.round(bytes / 1000)} KB on disk and ${links} links`;
  const [mean, most] = [
    state(loads.mean_state_bytes, loads.mean_links),
    state(loads.most_state_bytes, loads.most_links),
  ];
  return [
    [`${when} traffic`, `mean ${loads.mean_bytes_per_second} B/s, busiest ${busiest}, before TLS and TCP`],
    [`${when} state`, `mean ${mean}, at most ${most}`],
  ];
}

function describeSend({ receipt, receipt_ms, most_hops, received, duplicates, misreported }: SendResult): string {
  return [
    `receipt for ${plural(receipt.delivered, 'host')} in ${duration(receipt_ms)}, over ${plural(most_hops, 'hop')} at most`,
    `${received} really got it, with ${plural(duplicates, 'duplicate')}`,
    receipt.skipped.length > 0 && `${plural(receipt.skipped.length, 'zone')} skipped`,
    receipt.absent.length > 0 && `${receipt.absent.length} absent`,
    receipt.unreachable.length > 0 && `${receipt.unreachable.length} unreachable`,
    misreported.length > 0 && `the receipt is wrong about ${misreported.join(', ')}`,
  ]
    .filter(Boolean)
    .join('; ');
}

function duration(ms: number): string {
  return ms < 1000 ? `${ms.toFixed(ms < 10 ? 1 : 0)} ms` : `${(ms / 1000).toFixed(1)} s`;
}
