import type { Plan } from '../membership/measure.js';
import { GROUPED_QUERY } from '../membership/selectcast.js';
import type { Delivery, Round } from '../membership/trials.js';
import { atLeast, atMost, fractionOfPeer, median, type Row, type Section, type Target } from '../report.js';

/** `query` against a plain `send`, and `ask` against `serf query`. */
export function questionsSection(plan: Plan, ours: Round[] = [], peer: Round[] = []): Section {
  const size = plan.fanOut ** 3;
  const row = (
    what: string,
    unit: string,
    kind: keyof Round,
    pick: (trials: Delivery[]) => number,
    target?: Target,
  ): Row => {
    const of = (rounds: Round[]) => {
      const trials = trialsOf(rounds, kind);
      return trials.length > 0 ? pick(trials) : undefined;
    };
    return { what, unit, ours: of(ours), peer: of(peer), ...(target && { target }) };
  };
  const completed = (kind: keyof Round) =>
    row(`  trials with all ${size}`, '%', kind, completePercent, atLeast(100, '%'));
  const send = row(`Message to the last of ${size}`, 'ms', 'message', medianMs);
  const query = row('Grouped query', 'ms', 'query', medianMs);
  // Against a send that never arrives, any query would look quick.
  const times = send.ours === Number.POSITIVE_INFINITY ? send.ours : query.ours && send.ours && query.ours / send.ours;

  return {
    title: `Questions to ${size} agent processes`,
    peerName: 'Serf',
    rows: [
      send,
      completed('message'),
      query,
      { what: '  as a multiple of the message', unit: '×', ours: times, target: atMost(2.5, '×') },
      completed('query'),
      row(`Ask, until all ${size} have answered`, 'ms', 'ask', medianMs, fractionOfPeer(2)),
      completed('ask'),
      row('  fewest answers in a trial', '', 'ask', (trials) => Math.min(...trials.map(({ arrived }) => arrived))),
    ],
    notes: [
      `${plan.messages} rounds of a message, a query and an ask, each at another agent, after ${plan.warmUps} to warm ` +
        'up. Times are medians of the trials that reached every host, at the local API.',
      `The query is ${GROUPED_QUERY}. Every host matches, and each zone's count is checked.`,
      'An ask has 100 bytes. Function handlers, attached through connect(), echo them with their own path; the clock ' +
        'stops when the asker has every verified reply and the receipt.',
      "Serf's agents only acknowledge, and run no handler. Its clock stops at the last acknowledgement. A trial that " +
        "lacks one at Serf's default timeout is counted, and left out of the median.",
    ],
  };
}

function trialsOf(rounds: readonly Round[], kind: keyof Round): Delivery[] {
  return rounds.flatMap((round) => round[kind] ?? []);
}

function completeTimesMs(trials: readonly Delivery[]): number[] {
  return trials.map(({ lastMs }) => lastMs).filter(Number.isFinite);
}

function medianMs(trials: readonly Delivery[]): number {
  const timesMs = completeTimesMs(trials);
  return timesMs.length > 0 ? median(timesMs) : Number.POSITIVE_INFINITY;
}

function completePercent(trials: readonly Delivery[]): number {
  return (100 * completeTimesMs(trials).length) / trials.length;
}
