// What must hold of any run. Each check yields a line for each violation.
import { BUFFERS } from './run.js';

const ORDERED = ['reliable', 'ordered', 'logged'];

const isUnder = (path, zone) => zone === '/' || path === zone || path.startsWith(`${zone}/`);
const named = (path, ...lists) => lists.flat().some((zone) => isUnder(path, zone));
const sentTo = ({ events }) =>
  events.flatMap(({ type, topic, text }) => (type === 'message' && topic === null ? text : []));
const repeatsIn = (items) => items.filter((item, at) => items.indexOf(item) !== at);

/** The indexes that a life's subscriber has had of a stream, in order of arrival. */
function indexesOf({ events }, { name }) {
  const prefix = `${name} `;
  return events.filter(({ text }) => text?.startsWith(prefix)).map(({ text }) => Number(text.slice(prefix.length)));
}

/** A change is not promised to such a host, nor from it. */
function wasDeclaredFailed({ fleet }, { path, startedAtMs }, untilMs) {
  return fleet.hosts
    .flatMap(({ logs }) => logs.filter(({ atMs }) => atMs >= startedAtMs && atMs <= untilMs))
    .some(({ message }) => isUnder(path, /^(\S+) has failed$/.exec(message)?.[1]));
}

function* pairs(run, deliveries) {
  for (const stream of run.streams.filter(({ delivery }) => deliveries?.includes(delivery) ?? true)) {
    for (const life of run.lives) yield { stream, life, indexes: indexesOf(life, stream) };
  }
}

export const CHECKS = {
  *'no delivery to a host that does not match'(run) {
    for (const life of run.lives) {
      const had = [...sentTo(life), ...life.handled];
      for (const { text, tier } of [...run.sends, ...run.asks])
        if (tier === life.tier && had.includes(text)) yield `${life.path} had ${text}`;
    }
    for (const { stream, life, indexes } of pairs(run))
      if (stream.tier === life.tier && indexes.length > 0) yield `${life.path} had ${stream.name}`;
  },

  *'none twice'(run) {
    for (const { stream, life, indexes } of pairs(run)) {
      for (const index of repeatsIn(indexes)) yield `${life.path} had ${stream.name} ${index} twice`;
    }
    for (const host of run.fleet.hosts) {
      const lives = run.lives.filter((life) => life.host === host);
      // What has been delivered is remembered on disk, but not through a power cut or on a full one.
      const remembers = !host.hasBeenFull && !lives.some(({ mayForget }) => mayForget);
      const sent = remembers ? [lives.flatMap(sentTo)] : lives.map(sentTo);
      for (const text of [...sent, lives.flatMap(({ handled }) => handled)].flatMap(repeatsIn))
        yield `${host.path} had ${text} twice`;
    }
  },

  *'order kept'(run) {
    for (const { stream, life, indexes } of pairs(run, ORDERED)) {
      if (indexes.some((index, at) => index < indexes[at - 1])) yield `${life.path} had ${stream.name} as ${indexes}`;
    }
  },

  *'no loss that is not reported'(run) {
    for (const { text, tier, result } of [...run.sends, ...run.asks].filter(({ result }) => result)) {
      const silent = run.fleet.hosts.filter(
        (host) =>
          !host.isLate && host.tier !== tier && !named(host.path, result.hosts, result.unreachable, result.absent),
      );
      for (const { path } of silent) yield `the receipt of ${text} does not name ${path}`;
    }
    for (const { mark, life, sender, result, endedAtMs } of run.searches) {
      const isOwed = [life, sender].every((one) => one.isKnownToAll && !wasDeclaredFailed(run, one, endedAtMs));
      if (isOwed && !named(life.path, result.hosts, result.unreachable, result.absent))
        yield `${sender.path} has not found ${life.path} by its mark ${mark}`;
    }
    for (const { stream, life, indexes } of pairs(run, [...ORDERED, 'lateral'])) {
      const { end, written, delivery } = stream;
      const told = life.events.filter(
        ({ type, from, topic }) => type === 'gap' && from === stream.life.path && topic === delivery,
      );
      const isOwedAll =
        end &&
        life.endedAtMs === undefined &&
        life.isKnownToAll &&
        life.readyAtMs < stream.openedAtMs &&
        life.tier !== stream.tier;
      const mustHaveAll = isOwedAll && !named(life.path, end.unreachable, end.absent);
      // A lateral stream's holes may be open when its subscriber dies, since nothing waits behind them.
      const between = indexes.length > 0 && delivery !== 'lateral' ? indexes.at(-1) - indexes[0] + 1 : 0;
      const missing = (mustHaveAll ? written : between) - indexes.length;
      const reported = told.reduce((sum, { count }) => sum + count, 0);
      if (missing > reported)
        yield `${life.path} lacks ${missing} of ${delivery} ${stream.name} of ${stream.life.path}, and was told of ${reported}`;
    }
  },

  *'no receipt that claims too much'(run) {
    const livesAt = (path) => run.lives.filter((life) => life.path === path);
    for (const { text, atMs, result } of run.sends) {
      for (const path of result?.hosts ?? []) {
        // A host counts whether or not anything is listening there.
        const lives = livesAt(path).filter(({ endedAtMs = Number.POSITIVE_INFINITY }) => endedAtMs >= atMs);
        if (lives.every(({ readyAtMs }) => readyAtMs <= atMs) && !lives.flatMap(sentTo).includes(text))
          yield `${path} never had ${text}`;
      }
    }
    for (const { text, result } of run.asks) {
      for (const { path } of result?.replies.filter(({ ok }) => ok) ?? []) {
        if (!livesAt(path).some(({ handled }) => handled.includes(text))) yield `${path} never ran ${text}`;
      }
    }
    for (const { text, tier, result } of run.queries) {
      const { n = 0, paths } = result?.rows[0] ?? {};
      const matching = run.fleet.hosts.filter((host) => host.tier !== tier && paths?.includes(host.path));
      if (n !== matching.length) yield `query ${text} counts ${n} for ${paths}`;
    }
  },

  *'no confirmed logged message lost'(run) {
    for (const { name, confirmed } of run.streams) {
      for (let index = 0; index < confirmed; index++)
        if (!run.logged.includes(`${name} ${index}`)) yield `the log lacks ${name} ${index}`;
    }
  },

  *'bounded queues'({ mostBuffered, hasSettled }) {
    for (const [name, bytes] of Object.entries(mostBuffered))
      if (bytes > BUFFERS[name]) yield `${bytes} bytes in the buffer ${name}`;
    if (!hasSettled) yield 'a call has never ended';
  },

  *'all tables agree after healing'({ views, fleet }) {
    const hosts = fleet.hosts.map(({ path }) => `${path} alive`).sort();
    const expected = JSON.stringify({ ...views[0], hosts });
    for (const [at, view] of views.entries())
      if (JSON.stringify(view) !== expected)
        yield `${fleet.hosts[at].path} sees ${JSON.stringify({ ...view, queries: view.queries.length })}`;
  },

  *'no internal error'({ fleet, story }) {
    yield* story.filter((line) => line.startsWith('BUG'));
    for (const { path, logs } of fleet.hosts)
      for (const { message } of logs) if (message.startsWith('internal error')) yield `${path}: ${message}`;
  },
};

/** By check, leaving out those that hold. */
export function violationsOf(run, checks = CHECKS) {
  const found = Object.entries(checks).map(([name, check]) => [name, [...check(run)].slice(0, 5)]);
  return Object.fromEntries(found.filter(([, lines]) => lines.length > 0));
}
