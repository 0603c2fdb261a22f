// Commands that set up, run and simulate a fleet.
import { command } from '../command-line.js';
import { duration, fraction, repeated, required, text, toggle, wholeNumber } from '../parameters.js';
import { agentFlags, json } from './shared-flags.js';

export const demo = command({
  name: 'demo',
  summary: 'Start a small fleet on this machine, and give a tour',
  flags: {
    zones: text('A zones file with the hosts to start'),
    keep: toggle('Leave the fleet up until Ctrl-C; the other commands reach it with no flag'),
  },
  examples: ['demo', 'demo --keep', 'demo --zones fleet.yaml'],
  run: async (values) => (await import('../commands/demo.js')).runDemo(values),
});

export const agent = command({
  name: 'agent',
  summary: "Run this host's agent",
  details: 'SIGTERM or Ctrl-C leaves the fleet cleanly. Flags win over the config file.',
  flags: {
    listen: text('HOST:PORT to listen on (default :7654, all interfaces); port 0 picks a free one'),
    advertise: repeated('An address at which other agents reach this one; up to 4, which they try in order'),
    outboundOnly: toggle('Listen on nothing, as behind NAT; needs --join or --peer'),
    join: repeated('The address of any member; may be repeated'),
    peer: repeated("An address to keep a link to and to join through, such as another site's gateway; may be repeated"),
    noRelay: toggle('Carry nothing for other agents'),
    routeDepth: wholeNumber('Levels of other zones that the routing table tells apart, from 1 (default) to 16', 1),
    set: repeated('k=v, an attribute of this host; may be repeated'),
    handler: repeated('NAME=COMMAND, a shell command that admins may run with "ask NAME"; may be repeated'),
    logServer: toggle('Make this agent the first choice for keeping logged streams'),
    datagrams: toggle('Carry lateral streams as UDP inside the zone, on the port number of --listen'),
    multicast: repeated('GROUP:PORT, an IP multicast group for lateral streams; implies --datagrams; may be repeated'),
    config: text(
      'A YAML or JSON file with dir, listen, advertise, outbound_only, join, peers, relay, route_depth, attributes, handlers, buffers, stages, log_server, retention, datagrams, multicast and lateral',
    ),
    ...agentFlags,
  },
  examples: [
    'agent --dir ./web1 --listen 10.0.0.1:7654 --set role=web',
    'agent --dir ./web2 --listen 10.0.0.2:7654 --join 10.0.0.1:7654',
    'agent --dir ./web3 --join 10.0.0.1:7654 --handler "reload=nginx -s reload"',
    'agent --dir ./log1 --join 10.0.0.1:7654 --log-server',
    'agent --dir ./web4 --join 10.0.0.1:7654 --multicast 239.1.2.3:7655',
    'agent --dir ./laptop --outbound-only --join gw.example.com',
    'agent --dir ./gw --join 10.0.0.1:7654 --peer gw.example.com',
    'agent --config agent.yaml',
  ],
  run: async (values) => (await import('../commands/agent.js')).runAgent(values),
});

export const leave = command({
  name: 'leave',
  summary: 'Make this agent leave the fleet and stop',
  flags: agentFlags,
  examples: ['leave --dir ./web1'],
  run: async (values) => (await import('../commands/changes.js')).runLeave(values),
});

export const forget = command({
  name: 'forget',
  summary: 'Drop a failed host or zone from the directory (needs admin)',
  positionals: { path: required(text('The host or zone')) },
  flags: agentFlags,
  examples: ['forget /eu/ams/web3'],
  run: async (values) => (await import('../commands/changes.js')).runForget(values),
});

export const simulate = command({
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
    ricochet: toggle("Repeat the Ricochet paper's experiments on lateral delivery, which takes minutes"),
    case: repeated('With --ricochet, only these: uniform, heavy, bursts, topics or naks'),
    duration: duration('With --ricochet, the simulated time that each case measures, up to 30s'),
    json,
  },
  examples: [
    'simulate --hosts 1000',
    'simulate --zones fleet.yaml --loss 5% --delay 40ms --crash 2 --seed 7',
    'simulate --ricochet --case naks',
  ],
  run: async ({ delay, case: cases, duration: durationMs, ...values }) =>
    (await import('../commands/simulate.js')).runSimulate({ ...values, delayMs: delay, cases, durationMs }),
});
