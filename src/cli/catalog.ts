import { type Command, type CommandGroup, command } from './command-line.js';
import {
  anyText,
  duration,
  fraction,
  oneOf,
  positiveNumber,
  repeated,
  required,
  text,
  timeout,
  toggle,
  wholeNumber,
} from './parameters.js';

// Each command's code is imported when it runs: `status` stays quick, and `agent` small.

const json = toggle('Print JSON');
const agentFlags = {
  dir: text("The agent's folder (else SELECTCAST_DIR, else ~/.local/state/selectcast)"),
  timeout: timeout('How long to wait for the fleet, such as 500ms or 10s (default 5s)'),
  json,
};

const demo = command({
  name: 'demo',
  summary: 'Start a small fleet on this machine, and give a tour',
  flags: {
    zones: text('A zones file with the hosts to start'),
    keep: toggle('Leave the fleet up until Ctrl-C; the other commands reach it with no flag'),
  },
  examples: ['demo', 'demo --keep', 'demo --zones fleet.yaml'],
  run: async (values) => (await import('./commands/demo.js')).runDemo(values),
});

const init = command({
  name: 'init',
  summary: "Create a fleet's authority",
  details: 'Whoever holds the folder can admit hosts. Agents never need it, so keep it offline.',
  positionals: { authority: required(text('The folder to create it in')) },
  flags: { json },
  examples: ['init ./authority'],
  run: async (values) => (await import('./commands/certificates.js')).runInit(values),
});

const issue = command({
  name: 'issue',
  summary: "Make an agent's folder, with its key and certificate",
  positionals: { path: text("The host's path, such as /eu/ams/web1") },
  flags: {
    authority: required(text("The authority's folder")),
    out: required(text('The folder to make; with --zones, the folder to make them in')),
    rights: text('send (the default), admin, send,admin or none'),
    attr: repeated('k=v that the host cannot change; may be repeated'),
    zones: text('A zones file, in place of PATH: one folder for each of its hosts'),
    json,
  },
  examples: [
    'issue /eu/ams/web1 --authority ./authority --out ./web1 --attr role=web',
    'issue /ops/laptop --authority ./authority --out ./laptop --rights admin',
    'issue --zones fleet.yaml --authority ./authority --out ./hosts',
  ],
  run: async (values) => (await import('./commands/certificates.js')).runIssue(values),
});

const agent = command({
  name: 'agent',
  summary: "Run this host's agent",
  details: 'SIGTERM or Ctrl-C leaves the fleet cleanly. Flags win over the config file.',
  flags: {
    listen: text('HOST:PORT to listen on (default :7654, all interfaces); port 0 picks a free one'),
    advertise: text('The address at which other agents reach this one'),
    join: repeated('The address of any member; may be repeated'),
    set: repeated('k=v, an attribute of this host; may be repeated'),
    config: text('A YAML or JSON file with dir, listen, advertise, join and attributes'),
    ...agentFlags,
  },
  examples: [
    'agent --dir ./web1 --listen 10.0.0.1:7654 --set role=web',
    'agent --dir ./web2 --listen 10.0.0.2:7654 --join 10.0.0.1:7654',
    'agent --config agent.yaml',
  ],
  run: async (values) => (await import('./commands/agent.js')).runAgent(values),
});

const status = command({
  name: 'status',
  summary: "Show this agent's path, address and counters",
  flags: agentFlags,
  examples: ['status', 'status --dir ./web1 --json'],
  run: async (values) => (await import('./commands/directory.js')).runStatus(values),
});

const zones = command({
  name: 'zones',
  summary: "Show a zone's attributes and its children",
  positionals: { path: text('The zone (default /)') },
  flags: agentFlags,
  examples: ['zones', 'zones /eu/ams --json'],
  run: async (values) => (await import('./commands/directory.js')).runZones(values),
});

const hosts = command({
  name: 'hosts',
  summary: "List the fleet's hosts",
  flags: { where: text('Only hosts for which this SQL is true'), all: toggle('Also list failed hosts'), ...agentFlags },
  examples: ['hosts --all', `hosts --where "role = 'web' AND cpus >= 8" --json`],
  run: async (values) => (await import('./commands/directory.js')).runHosts(values),
});

const set = command({
  name: 'set',
  summary: "Change this host's attributes",
  details: 'A JSON value is taken as such, and anything else as text. Attributes survive a restart.',
  positionals: { attributes: required(repeated('k=v')) },
  flags: agentFlags,
  examples: ['set role=web draining=true', `set weight=8 version='"8"' disks='["ssd","hdd"]'`],
  run: async (values) => (await import('./commands/changes.js')).runSet(values),
});

const unset = command({
  name: 'unset',
  summary: 'Remove attributes of this host',
  positionals: { names: required(repeated("The attributes' names")) },
  flags: agentFlags,
  examples: ['unset draining weight'],
  run: async (values) => (await import('./commands/changes.js')).runUnset(values),
});

const queryName = required(text("The query's name"));
const queryZone = text('The zone that the query applies to, with all below it (default /)');

const aggregation: CommandGroup = {
  name: 'aggregation',
  summary: 'Install, list or remove the queries that zones compute',
  examples: ['aggregation install cores "SELECT SUM(cpus) AS cores"', 'aggregation list', 'aggregation remove cores'],
  commands: [
    command({
      name: 'install',
      summary: 'Install a query, or replace the one of that name (needs admin)',
      positionals: { name: queryName, sql: text('The query') },
      flags: { file: text('Read the query from this file'), zone: queryZone, ...agentFlags },
      examples: [
        'aggregation install load "SELECT AVG(load) AS avg_load, MAX(load) AS max_load"',
        'aggregation install disks --file disks.sql --zone /eu',
      ],
      run: async (values) => (await import('./commands/aggregation.js')).runInstall(values),
    }),
    command({
      name: 'list',
      summary: 'List the queries in force',
      flags: agentFlags,
      examples: ['aggregation list --json'],
      run: async (values) => (await import('./commands/aggregation.js')).runList(values),
    }),
    command({
      name: 'remove',
      summary: 'Remove a query (needs admin)',
      details: 'Removing a query that replaced a built-in one, such as routers, brings that one back.',
      positionals: { name: queryName },
      flags: { zone: text('The zone that it was installed for (default /, or its only zone)'), ...agentFlags },
      examples: ['aggregation remove load', 'aggregation remove disks --zone /eu'],
      run: async (values) => (await import('./commands/aggregation.js')).runRemove(values),
    }),
  ],
};

const send = command({
  name: 'send',
  summary: 'Send a message to the hosts that match, and print the receipt',
  details: 'Exits with 3 if a host that may match did not answer, and with 4 if no live host matched.',
  positionals: { message: anyText('The message; without it, what is piped in') },
  flags: {
    where: text('Only hosts for which this SQL is true'),
    zone: text('Only hosts in this zone'),
    to: repeated('Only this host; may be repeated'),
    topic: text('Only subscribers of this topic'),
    dryRun: toggle('Find who would get it, and deliver nothing'),
    strict: toggle('Also exit with 3 if a host that matches is known to be down'),
    ...agentFlags,
  },
  examples: [
    'send reload --where "uptime < 180"',
    `send --dry-run --zone /eu --where "role = 'db'"`,
    'send --topic config.web < web.json',
    'send --to /eu/ams/web1 -- --starts-with-dashes',
  ],
  run: async (values) => (await import('./commands/send.js')).runSend(values),
});

const subscribe = command({
  name: 'subscribe',
  summary: 'Print messages as they arrive',
  details: 'In a topic, * is one word and a final > is the rest. Writes "subscribed" to standard error when ready.',
  positionals: { topics: repeated('With none, the messages that were sent without a topic') },
  flags: { count: wholeNumber('End after this many messages', 1), ...agentFlags },
  examples: ['subscribe', "subscribe 'alerts.>' 'deploy.*.done' --json", 'subscribe jobs --count 1'],
  run: async (values) => (await import('./commands/subscribe.js')).runSubscribe(values),
});

const publish = command({
  name: 'publish',
  summary: 'Publish each line of standard input to a topic',
  positionals: { topic: required(text('Words joined by dots')) },
  flags: {
    delivery: oneOf('best-effort: at most once', ['best-effort']),
    rate: positiveNumber('At most this many messages a second'),
    ...agentFlags,
  },
  examples: ['publish alerts.disk <<< full', 'publish logs.web --rate 100 < access.log'],
  run: async (values) => (await import('./commands/publish.js')).runPublish(values),
});

const leave = command({
  name: 'leave',
  summary: 'Make this agent leave the fleet and stop',
  flags: agentFlags,
  examples: ['leave --dir ./web1'],
  run: async (values) => (await import('./commands/changes.js')).runLeave(values),
});

const forget = command({
  name: 'forget',
  summary: 'Drop a failed host or zone from the directory (needs admin)',
  positionals: { path: required(text('The host or zone')) },
  flags: agentFlags,
  examples: ['forget /eu/ams/web3'],
  run: async (values) => (await import('./commands/changes.js')).runForget(values),
});

const simulate = command({
  name: 'simulate',
  summary: 'Run a fleet on a virtual clock and a seeded network',
  flags: {
    zones: text('A zones file with the hosts'),
    hosts: wholeNumber('The size of a generated fleet', 1),
    seed: wholeNumber('The same seed gives the same run', 0),
    where: text('The predicate of the message that is sent'),
    loss: fraction('The share of packets that is lost: 0.05 or 5%'),
    delay: duration("The network's delay, such as 20ms"),
    crash: wholeNumber('Hosts to kill once the fleet has converged', 0),
    json,
  },
  examples: ['simulate --hosts 1000', 'simulate --zones fleet.yaml --loss 5% --delay 40ms --crash 2 --seed 7'],
  run: async ({ delay, ...values }) =>
    (await import('./commands/simulate.js')).runSimulate({ ...values, delayMs: delay }),
});

export const COMMANDS: readonly (Command | CommandGroup)[] = [
  demo,
  init,
  issue,
  agent,
  status,
  zones,
  hosts,
  set,
  unset,
  aggregation,
  send,
  subscribe,
  publish,
  leave,
  forget,
  simulate,
];
