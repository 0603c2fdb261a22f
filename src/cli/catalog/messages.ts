// Commands that send and receive messages.
import { command } from '../command-line.js';
import { anyText, oneOf, positiveNumber, repeated, required, text, toggle, wholeNumber } from '../parameters.js';
import { agentFlags, targetFlags } from './shared-flags.js';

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
    dryRun: toggle('Find who would get it, and deliver nothing'),
    ...agentFlags,
  },
  examples: [
    'send reload --where "uptime < 180"',
    `send --dry-run --zone /eu --where "role = 'db'"`,
    'send shed-load --filter busy',
    'send --topic config.web < web.json',
    'send --to /eu/ams/web1 -- --starts-with-dashes',
  ],
  run: async (values) => (await import('../commands/send.js')).runSend(values),
});

export const subscribe = command({
  name: 'subscribe',
  summary: 'Print messages as they arrive',
  details: 'In a topic, * is one word and a final > is the rest. Writes "subscribed" to standard error when ready.',
  positionals: { topics: repeated('With none, the messages that were sent without a topic') },
  flags: {
    match: text('Only JSON or MessagePack messages for whose fields this SQL is true'),
    xpath: text('Only XML messages for which this XPath expression is true'),
    count: wholeNumber('End after this many messages', 1),
    ...agentFlags,
  },
  examples: [
    'subscribe',
    "subscribe 'alerts.>' 'deploy.*.done' --json",
    'subscribe jobs --count 1',
    `subscribe quotes --match "symbol = 'ACME' AND price > 100"`,
    'subscribe flights --xpath "/flight[altitude < 3000]"',
  ],
  run: async (values) => (await import('../commands/subscribe.js')).runSubscribe(values),
});

export const publish = command({
  name: 'publish',
  summary: 'Publish each line of standard input to a topic',
  positionals: { topic: required(text('Words joined by dots')) },
  flags: {
    delivery: oneOf('best-effort: at most once', ['best-effort']),
    rate: positiveNumber('At most this many messages a second'),
    ...agentFlags,
  },
  examples: ['publish alerts.disk <<< full', 'publish logs.web --rate 100 < access.log'],
  run: async (values) => (await import('../commands/publish.js')).runPublish(values),
});
