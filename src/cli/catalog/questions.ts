// Commands that put a question or a job to the fleet.
import { command } from '../command-line.js';
import { anyText, countOrShare, repeated, required, text, timeout, toggle } from '../parameters.js';
import { agentFlags, targetFlags } from './shared-flags.js';

export const ask = command({
  name: 'ask',
  summary: 'Run a handler on the hosts that match, and print their replies',
  details:
    'Hosts offer handlers with "agent --handler". Exits with 3 if a handler failed, a host given to --to does not ' +
    'exist, or a host that may match did not answer (it may still have run the handler), and with 4 if no live host ' +
    'matched. With --batch, nobody is asked if a host is unreachable at the start (with --strict, or absent). ' +
    'Ctrl-C stops further batches, but no handler that has started.',
  positionals: {
    handler: required(text("The handler's name")),
    payload: anyText("The handler's standard input; without it, what is piped in"),
  },
  flags: {
    ...targetFlags,
    batch: countOrShare('Ask N or P% of the hosts at a time, and stop after a batch in which any fails'),
    dryRun: toggle('Find who would be asked, and in which batches, and run nothing'),
    ...agentFlags,
    timeout: timeout('How long to wait for the replies of each batch, up to 24h (default 1m)', '24h'),
  },
  examples: [
    `ask version --where "role = 'db'"`,
    'ask deploy v1.4.2 --zone /eu --batch 10% --timeout 5m',
    'ask configure --to /eu/ams/web1 --json < web.json',
  ],
  run: async (values) => (await import('../commands/ask.js')).runAsk(values),
});

export const query = command({
  name: 'query',
  summary: 'Run one live SQL query over the fleet',
  details: 'Exits with 3 if the result lacks a host or zone that did not answer.',
  positionals: { sql: text('The query') },
  flags: { file: text('Read the query from this file'), zone: text('Only hosts in this zone'), ...agentFlags },
  examples: [
    'query "SELECT zone, COUNT(*), AVG(load) FROM hosts GROUP BY zone"',
    'query "SELECT path, load FROM hosts ORDER BY load DESC LIMIT 5" --zone /eu --json',
    'query --file capacity.sql',
  ],
  run: async (values) => (await import('../commands/query.js')).runQuery(values),
});

export const report = command({
  name: 'report',
  summary: 'Run SQL with joins, here, over hosts, zones and JSON files',
  details: 'It fetches every host first. For one table, "query" does the work in the fleet.',
  positionals: { sql: text('The query') },
  flags: {
    file: text('Read the query from this file'),
    table: repeated('NAME=FILE.json, a list of objects as a table; may be repeated'),
    ...agentFlags,
  },
  examples: [
    'report "SELECT h.path, i.owner FROM hosts h JOIN inventory i ON LOWER(i.path) = h.path" --table inventory=inv.json',
    'report --file missing.sql --table inventory=inventory.json --json',
  ],
  run: async (values) => (await import('../commands/report.js')).runReport(values),
});
