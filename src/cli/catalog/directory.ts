// Commands that read and change what the fleet knows of itself.
import { type CommandGroup, command } from '../command-line.js';
import { oneOf, repeated, required, text, toggle } from '../parameters.js';
import { agentFlags } from './shared-flags.js';

export const status = command({
  name: 'status',
  summary: "Show this agent's path, address and counters",
  flags: agentFlags,
  examples: ['status', 'status --dir ./web1 --json'],
  run: async (values) => (await import('../commands/status.js')).runStatus(values),
});

export const zones = command({
  name: 'zones',
  summary: "Show a zone's attributes and its children",
  positionals: { path: text('The zone (default /)') },
  flags: agentFlags,
  examples: ['zones', 'zones /eu/ams --json'],
  run: async (values) => (await import('../commands/directory.js')).runZones(values),
});

export const hosts = command({
  name: 'hosts',
  summary: "List the fleet's hosts",
  flags: {
    where: text('Only hosts for which this SQL is true'),
    all: toggle('Also list failed hosts'),
    format: oneOf('Print an inventory: prometheus-sd or ansible', ['prometheus-sd', 'ansible']),
    port: text('For prometheus-sd: the port to scrape, or the attribute that holds it'),
    ...agentFlags,
  },
  examples: [
    'hosts --all',
    `hosts --where "role = 'web' AND cpus >= 8" --json`,
    'hosts --format prometheus-sd --port 9654',
    'hosts --format ansible',
  ],
  run: async (values) => (await import('../commands/directory.js')).runHosts(values),
});

export const set = command({
  name: 'set',
  summary: "Change this host's attributes",
  details: 'A JSON value is taken as such, and anything else as text. Attributes survive a restart.',
  positionals: { attributes: required(repeated('k=v')) },
  flags: agentFlags,
  examples: ['set role=web draining=true', `set weight=8 version='"8"' disks='["ssd","hdd"]'`],
  run: async (values) => (await import('../commands/changes.js')).runSet(values),
});

export const unset = command({
  name: 'unset',
  summary: 'Remove attributes of this host',
  positionals: { names: required(repeated("The attributes' names")) },
  flags: agentFlags,
  examples: ['unset draining weight'],
  run: async (values) => (await import('../commands/changes.js')).runUnset(values),
});

const queryName = required(text("The query's name"));
const queryZone = text('The zone that the query applies to, with all below it (default /)');

export const aggregation: CommandGroup = {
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
      run: async (values) => (await import('../commands/aggregation.js')).runInstall(values),
    }),
    command({
      name: 'list',
      summary: 'List the queries in force',
      flags: agentFlags,
      examples: ['aggregation list --json'],
      run: async (values) => (await import('../commands/aggregation.js')).runList(values),
    }),
    command({
      name: 'remove',
      summary: 'Remove a query (needs admin)',
      details: 'Removing a query that replaced a built-in one, such as routers, brings that one back.',
      positionals: { name: queryName },
      flags: { zone: text('The zone that it was installed for (default /, or its only zone)'), ...agentFlags },
      examples: ['aggregation remove load', 'aggregation remove disks --zone /eu'],
      run: async (values) => (await import('../commands/aggregation.js')).runRemove(values),
    }),
  ],
};

const filterName = required(text("The filter's name"));

export const filter: CommandGroup = {
  name: 'filter',
  summary: 'Install, list or remove named predicates, for send --filter',
  details: 'Each host keeps a bit set while a filter holds for it, so that a message goes only toward those hosts.',
  examples: ['filter install busy "load > cpus"', 'filter list', 'filter remove busy'],
  commands: [
    command({
      name: 'install',
      summary: 'Install a filter, or replace the one of that name (needs admin)',
      positionals: { name: filterName, sql: text('The predicate') },
      flags: { file: text('Read the predicate from this file'), ...agentFlags },
      examples: ['filter install busy "load > cpus"', 'filter install canary --file canary.sql'],
      run: async (values) => (await import('../commands/filter.js')).runInstall(values),
    }),
    command({
      name: 'list',
      summary: 'List the installed filters',
      flags: agentFlags,
      examples: ['filter list --json'],
      run: async (values) => (await import('../commands/filter.js')).runList(values),
    }),
    command({
      name: 'remove',
      summary: 'Remove a filter (needs admin)',
      positionals: { name: filterName },
      flags: agentFlags,
      examples: ['filter remove busy'],
      run: async (values) => (await import('../commands/filter.js')).runRemove(values),
    }),
  ],
};
