// Commands that send and receive messages.
import { command } from '../command-line.js';
import {
  anyText,
  beginning,
  duration,
  oneOf,
  positiveNumber,
  repeated,
  required,
  text,
  timeout,
  toggle,
  wholeNumber,
} from '../parameters.js';
import { agentFlags, targetFlags } from './shared-flags.js';

const paths = wholeNumber('Feed each zone through this many of its routers at once, up to 8 (default 1)', 1);

export const send = command({
  name: 'send',
  summary: 'Send a message to the hosts that match, and print the receipt',
  details:
    'Exits with 3 if a host that may match did not answer or a host given to --to does not exist, and with 4 if no ' +
    'live host matched, unless the message is retained.',
  positionals: { message: anyText('The message; without it, what is piped in') },
  flags: {
    ...targetFlags,
    topic: text('Only subscribers of this topic'),
    paths,
    retain: timeout('Also reach each host that returns, joins or comes to match within this time, up to 24h', '24h'),
    dryRun: toggle('Find who would get it, and deliver nothing'),
    ...agentFlags,
  },
  examples: [
    'send reload --where "uptime < 180"',
    `send --dry-run --zone /eu --where "role = 'db'"`,
    'send shed-load --filter busy',
    `send rotate-keys --retain 1h --where "role = 'db'"`,
    'send failover --paths 2',
    'send --topic config.web < web.json',
    'send --to /eu/ams/web1 -- --starts-with-dashes',
  ],
  run: async (values) => (await import('../commands/send.js')).runSend(values),
});

export const subscribe = command({
  name: 'subscribe',
  summary: 'Print messages as they arrive',
  details:
    'In a topic, * is one word and a final > is the rest. Writes "subscribed" to standard error when ready. Gaps, ' +
    'changes of layers and silent publishers are warnings there or, with --json, lines among the messages. With ' +
    '--durable, a logged message counts as handled once it has been written to standard output.',
  positionals: { topics: repeated('With none, the messages that were sent without a topic') },
  flags: {
    match: text('Only JSON or MessagePack messages for whose fields this SQL is true'),
    xpath: text('Only XML messages for which this XPath expression is true'),
    order: oneOf('Within a stream: global (as written; the default), layer (within each layer) or none', [
      'global',
      'layer',
      'none',
    ]),
    durable: text('The agent keeps the place in logged streams under this name, and the next run resumes there'),
    from: beginning(
      'Where in the log to begin, unless --durable resumes: now (the default), oldest, an ISO 8601 time, or a duration ago such as 2h',
    ),
    freshness: timeout('This often, tell how fresh each open stream is', '24h'),
    count: wholeNumber('End after this many messages', 1),
    ...agentFlags,
  },
  examples: [
    'subscribe',
    "subscribe 'alerts.>' 'deploy.*.done' --json",
    'subscribe jobs --count 1',
    'subscribe orders --durable billing --from oldest',
    'subscribe orders --from 2h',
    'subscribe quotes --freshness 5s',
    'subscribe quotes --order layer',
    `subscribe quotes --match "symbol = 'ACME' AND price > 100"`,
    'subscribe flights --xpath "/flight[altitude < 3000]"',
  ],
  run: async (values) => (await import('../commands/subscribe.js')).runSubscribe(values),
});

export const publish = command({
  name: 'publish',
  summary: 'Publish each line of standard input to a topic',
  details:
    'The lines are one stream. The command ends when those who still subscribe have all of it, and else exits with 3 ' +
    'and names them. One who has unsubscribed or left the fleet is not named. A logged stream also waits until it is ' +
    'on disk, and exits with 1 if it cannot be. Ctrl-C closes the stream.',
  positionals: { topic: required(text('Words joined by dots')) },
  flags: {
    delivery: oneOf(
      'reliable (the default), logged (also kept on two disks), ordered (losses are reported, not repaired), best-effort or lateral (unordered, with the quickest repair)',
      ['reliable', 'logged', 'ordered', 'best-effort', 'lateral'],
    ),
    pace: oneOf('live (the default) never waits for a slow subscriber; slowest does, and sheds nothing', [
      'live',
      'slowest',
    ]),
    rate: positiveNumber('At most this many messages a second'),
    paths,
    where: targetFlags.where,
    zone: targetFlags.zone,
    routers: targetFlags.routers,
    strict: toggle("Also exit with 3 if a subscriber's host is known to be down"),
    compress: toggle('Deflate each batch that gets shorter by it'),
    layers: wholeNumber(
      'The stream has this many layers, and each line starts with its own and a space or tab, as in "0 IBM 141.20". Layer 0 matters most',
      1,
    ),
    feed: text('Publishers with this name are one stream to subscribers. Serials count lines from 0'),
    serials: toggle('With --feed: each line starts with its own serial and a space or tab. One that all skip is a gap'),
    repairTimeout: duration('How long subscribers wait for a missing message of an upper layer (default 400ms)'),
    heartbeatMin: duration('From a message to the first heartbeat (default 250ms, or 8s if lateral)'),
    heartbeatMax: duration('The longest time between heartbeats (default 32s)'),
    heartbeatBackoff: positiveNumber('Each time between heartbeats is this many times the last (default 2)'),
    ...agentFlags,
    timeout: timeout('How long to wait for subscribers (default 5s; with --pace slowest, and for the log, no limit)'),
  },
  examples: [
    'publish alerts.disk <<< full',
    'publish orders --delivery logged < orders.jsonl',
    'publish ticks --delivery lateral < ticks.txt',
    'publish logs.web --rate 100 --compress < access.log',
    'publish backup --pace slowest --zone /eu < dump.sql',
    'publish quotes --layers 2 --paths 2 < layer-and-quote.txt',
    'publish trades --feed nyse --serials < serial-and-trade.txt',
  ],
  run: async (values) => (await import('../commands/publish.js')).runPublish(values),
});
