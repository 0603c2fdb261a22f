// What must hold of any run of retained sends. Each check yields a line for each violation.
import { HOUR_MS } from '../../src/base/time.js';
import { CHECKS } from './checks.js';

/** Clocks drift, and a record's age does not grow while it travels. */
const AGE_SLACK_MS = 100;

const deliveriesOf = (run, { text }) => run.deliveries.filter((delivery) => delivery.text === text);
const hasMatched = (host, send, fromMs, toMs) =>
  host.tiers.some((span) => span.tier !== send.tier && span.fromMs <= toMs && span.toMs >= fromMs);
const lasts = ({ receipt, retain, mayBeCancelled }) => receipt && retain === HOUR_MS && !mayBeCancelled;

/** Only its wall clock tells a host how long it was down, and others may learn of a send from that host. */
const isAgeKnown = ({ unnotedStepsAtMs }, send) => !unnotedStepsAtMs.some((atMs) => atMs > send.atMs);

function* pairs(run) {
  for (const send of run.sends) for (const delivery of deliveriesOf(run, send)) yield { send, ...delivery };
}

export const RETAINED_CHECKS = {
  *'no delivery to a host that does not match'(run) {
    for (const { send, host, atMs } of pairs(run)) {
      // With no topic, a host takes the message when it matches, and keeps it for its first subscriber.
      if (!hasMatched(host, send, send.topic ? atMs : send.atMs, atMs))
        yield `${host.path} had ${send.name} at ${atMs}`;
      if (send.isRefused) yield `${host.path} had ${send.name}, which was refused`;
    }
  },

  *'none twice'(run) {
    for (const send of run.sends) {
      const paths = deliveriesOf(run, send).map(({ host }) => host.path);
      for (const path of paths.filter((one, at) => paths.indexOf(one) !== at)) yield `${path} had ${send.name} twice`;
    }
  },

  *'every matching host has it in the end'(run) {
    const { now, running } = run.fleet;
    for (const send of run.sends.filter(lasts)) {
      for (const host of running.filter((one) => hasMatched(one, send, now, now))) {
        const had = deliveriesOf(run, send).find((delivery) => delivery.host === host);
        if (had?.id !== send.receipt.id || had.from !== send.host.path || had.topic !== (send.topic ?? null))
          yield `${host.path} lacks ${send.name}`;
      }
    }
  },

  *'none after its end'(run) {
    for (const { send, host, atMs } of pairs(run)) {
      if (isAgeKnown(run, send) && atMs > send.endedAtMs + send.retain + AGE_SLACK_MS)
        yield `${host.path} had ${send.name} at ${atMs}, when it had expired`;
    }
  },

  *'none after a complete cancellation'(run) {
    for (const { send, host, atMs } of pairs(run)) {
      if (!send.cancelled?.complete || atMs <= send.cancelled.atMs) continue;
      // Hosts that have missed it vouch for each other.
      const unaware = run.fleet.hosts.filter((one) => !send.cancelled.knownTo.includes(one) && one.path !== '/last/1');
      if (!unaware.includes(host) || unaware.length < 2) yield `${host.path} had ${send.name} at ${atMs}, cancelled`;
    }
  },

  *'no host shown that has not had it'(run) {
    const receipts = run.sends.map((send) => ({ send, progress: send.receipt, atMs: send.endedAtMs }));
    for (const { send, progress, atMs } of [...run.shows, ...receipts]) {
      for (const host of run.fleet.hosts.filter(({ path }) => progress?.hosts.includes(path))) {
        const hasHad = send.topic
          ? deliveriesOf(run, send).some((delivery) => delivery.host === host && delivery.atMs <= atMs)
          : hasMatched(host, send, send.atMs, atMs);
        if (!hasHad) yield `${host.path} is shown at ${atMs} to have had ${send.name}`;
      }
    }
  },

  *'all agree after healing'(run) {
    const { running } = run.fleet;
    for (const send of run.sends.filter(({ receipt }) => receipt)) {
      const listing = run.lists.filter((list) => list.some(({ id }) => id === send.receipt.id)).length;
      const isOver = send.cancelled || (send.retain < HOUR_MS && isAgeKnown(run, send));
      const allowed = lasts(send)
        ? [running.length]
        : isOver
          ? [0]
          : send.retain < HOUR_MS
            ? [listing]
            : [0, running.length];
      if (!allowed.includes(listing)) yield `${listing} hosts list ${send.name}`;
      const had = running.filter((host) => deliveriesOf(run, send).some((delivery) => delivery.host === host));
      const paths = had.map(({ path }) => path).sort();
      if (send.lastShown && `${send.lastShown.hosts}` !== `${paths}`)
        yield `${send.name} is shown at ${send.lastShown.hosts}, and was had at ${paths}`;
    }
  },

  'no internal error': CHECKS['no internal error'],
};
