// Commands that send and receive messages.
import { command } from '../command-line.js';
import {
  anyText,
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
    'live host matched.',
  positionals: { message: anyText('The message; without it, what is piped in') },
  flags: {
    ...targetFlags,
    topic: text('Only subscribers of this topic'),
    paths,
    dryRun: toggle('Find who would get it, and deliver nothing'),
    ...agentFlags,
  },
  examples: [
    'send reload --where "uptime < 180"',
    `send --dry-run --zone /eu --where "role = 'db'"`,
    'send shed-load --filter busy',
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
    'changes of layers and silent publishers are warnings there or, with --json, lines among the messages.',
  positionals: { topics: repeated('With none, the messages that were sent without a topic') },
  flags: {
    match: text('Only JSON or MessagePack messages for whose fields this SQL is true'),
    xpath: text('Only XML messages for which this XPath expression is true'),
    order: oneOf('Within a stream: global (as written; the default), layer (within each layer) or none', [
      'global',
      'layer',
      'none',
    ]),
    count: wholeNumber('End after this many messages', 1),
    ...agentFlags,
  },
  examples: [
    'subscribe',
    "subscribe 'alerts.>' 'deploy.*.done' --json",
    'subscribe jobs --count 1',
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
    'The lines are one stream. The command ends when its subscribers have all of it, and else exits with 3 and names ' +
    'them. Ctrl-C closes the stream.',
  positionals: { topic: required(text('Words joined by dots')) },
  flags: {
    delivery: oneOf('reliable (the default), ordered (losses are reported, not repaired) or best-effort', [
      'reliable',
      'ordered',
      'best-effort',
    ]),
    pace: oneOf('live (the default) never waits for a slow subscriber; slowest does, and sheds nothing', [
      'live',
      'slowest',
    ]),
    rate: positiveNumber('At most this many messages a second'),
    paths,
    where: targetFlags.where,
    zone: targetFlags.zone,
    routers: targetFlags.routers,
    compress: toggle('Deflate each batch that gets shorter by it'),
    layers: wholeNumber(
      'The stream has this many layers, and each line starts with its own and a space or tab, as in "0 IBM 141.20". Layer 0 matters most',
      1,
    ),
    feed: text('Publishers with this name are one stream to subscribers. Serials count lines from 0'),
    serials: toggle('With --feed: each line starts with its own serial and a space or tab'),
    repairTimeout: duration('How long subscribers wait for a missing message of an upper layer (default 500ms)'),
    heartbeatMin: duration('From a message to the first heartbeat (default 250ms)'),
    heartbeatMax: duration('The longest time between heartbeats (default 32s)'),
    heartbeatBackoff: positiveNumber('Each time between heartbeats is this many times the last (default 2)'),
    ...agentFlags,
    timeout: timeout('How long to wait for subscribers (default 5s; with --pace slowest, no limit)'),
  },
  examples: [
    'publish alerts.disk <<< full',
    'publish logs.web --rate 100 --compress < access.log',
    'publish backup --pace slowest --zone /eu < dump.sql',
    'publish quotes --layers 2 --paths 2 < layer-and-quote.txt',
    'publish trades --feed nyse --serials < serial-and-trade.txt',
  ],
  run: async (values) => (await import('../commands/publish.js')).runPublish(values),
});
