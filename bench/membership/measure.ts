import { Children } from '../children.js';
import { progress } from '../report.js';
import type { Part } from '../settings.js';
import { inTurn, range, sleep } from '../waiting.js';
import type { StartCluster } from './cluster.js';
import { type IdleCost, loopbackRate, measureIdle } from './idle.js';
import { type Delivery, type Round, type Spread, Trials } from './trials.js';

export const FULL = { fanOut: 4, settleMs: 30_000, idleMs: 60_000, warmUps: 5, messages: 21, changes: 21, victims: 3 };
export const QUICK = { fanOut: 2, settleMs: 2000, idleMs: 4000, warmUps: 1, messages: 3, changes: 3, victims: 1 };
const BACKGROUND_WINDOW_MS = 2000;

export type Plan = typeof FULL;

export interface Results {
  readonly backgroundBytesPerSecond: number;
  readonly idle: IdleCost;
  readonly messages: Delivery[];
  readonly changes: Spread[];
  readonly kills: Spread[];
  readonly stops: Spread[];
}

interface Measured {
  readonly membership?: Results;
  readonly questions: Round[];
}

export function pathsOf({ fanOut }: Plan): string[] {
  const levels = range(fanOut);
  return levels.flatMap((a) => levels.flatMap((b) => levels.map((c) => `/region${a}/rack${b}/host${c}`)));
}

/** Starts one product's fleet, and runs on it the trials of the parts that are wanted. */
export function measure(
  product: string,
  startCluster: StartCluster,
  plan: Plan,
  parts: ReadonlySet<Part>,
): Promise<Measured> {
  const paths = pathsOf(plan);
  const withMembership = parts.has('membership');
  return Children.during(async (children) => {
    const backgroundBytesPerSecond = withMembership ? await loopbackRate(BACKGROUND_WINDOW_MS) : 0;
    progress(`${product}: starting ${paths.length} agents`);
    const daemons = await startCluster(children, paths);
    await (await Trials.open(children, daemons)).close();

    progress(`${product}: idle`);
    await sleep(plan.settleMs);
    const pids = daemons.map(({ process }) => process.pid as number);
    const idle = withMembership ? await measureIdle(pids, plan.idleMs) : undefined;

    const trials = await Trials.open(children, daemons);
    await trials.listen();
    const putQuestions = async () => {
      progress(`${product}: questions`);
      return (await trials.questions(plan.warmUps + plan.messages)).slice(plan.warmUps);
    };
    if (!idle) {
      const questions = await putQuestions();
      await trials.close();
      return { questions };
    }

    progress(`${product}: messages`);
    const messages = (await inTurn(range(plan.warmUps + plan.messages), () => trials.message())).slice(plan.warmUps);
    progress(`${product}: attribute changes`);
    const changes = await inTurn(range(plan.changes), () => trials.attributeChange());
    // Before the failures, which leave the fleet smaller.
    const questions = parts.has('questions') ? await putQuestions() : [];
    progress(`${product}: failures`);
    const kills = await inTurn(range(plan.victims), (turn) => trials.failure('SIGKILL', turn === 0));
    const stops = await inTurn(range(plan.victims), (turn) => trials.failure('SIGSTOP', turn === 0));
    await trials.close();
    return { membership: { backgroundBytesPerSecond, idle, messages, changes, kills, stops }, questions };
  });
}
