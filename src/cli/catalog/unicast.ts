// Commands that deal with one other host.
import { command } from '../command-line.js';
import { required, text } from '../parameters.js';
import { agentFlags } from './shared-flags.js';

const path = required(text("The host's path"));
const port = required(text("The port's name"));
const { dir, timeout } = agentFlags;

const LIKE_NETCAT =
  'Standard input goes to the other end, and what comes from there goes to standard output. The end of the input ' +
  'closes that direction; input from a terminal also ends when the other end has. Exits with 0 once each end has ' +
  'read all that the other sent, and with 1 if the connection is refused, reset or lost.';

export const accept = command({
  name: 'accept',
  summary: 'Wait for one connection on a port of this host',
  details: `It names the caller on standard error. ${LIKE_NETCAT}`,
  positionals: { port },
  flags: { dir },
  examples: ['accept backup', 'accept report < report.pdf'],
  run: async (values) => (await import('../commands/unicast.js')).runAccept(values),
});

export const connect = command({
  name: 'connect',
  summary: 'Open a connection to a port of a host',
  details: LIKE_NETCAT,
  positionals: { path, port },
  flags: { dir, timeout },
  examples: ['connect /eu/ams/db1 backup < backup.tar', 'connect /eu/ams/db1 report < /dev/null'],
  run: async (values) => (await import('../commands/unicast.js')).runConnect(values),
});

export const route = command({
  name: 'route',
  summary: 'Show the hops to a host, and the delay of each',
  details: 'A delay is half a round trip from the hop before. A direct link has one hop.',
  positionals: { path },
  flags: agentFlags,
  examples: ['route /us/nyc/db1', 'route /us/nyc/db1 --json'],
  run: async (values) => (await import('../commands/route.js')).runRoute(values),
});
