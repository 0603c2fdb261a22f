// Commands that set up, run and simulate a fleet.
import { settingFlags } from '../agent/setting-table.js';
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
  details:
    'Flags win over SELECTCAST_* variables, and those over the config file. A variable is a key in capitals, such as ' +
    'SELECTCAST_JOIN. SIGHUP reloads attributes, handlers and the certificate. SIGTERM or Ctrl-C leaves the fleet cleanly.',
  flags: {
    config: text('A YAML or JSON file of settings (else SELECTCAST_CONFIG); see docs/configuration.md'),
    ...settingFlags(),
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
    'agent --dir ./web5 --join 10.0.0.1:7654 --metrics 127.0.0.1:9654 --attributes-command ./facts.sh',
    'agent --config agent.yaml',
  ],
  async run(values) {
    // While the code loads, a SIGHUP must not kill. Nothing is lost, as the settings are yet to be read.
    process.on('SIGHUP', () => {});
    return (await import('../commands/agent.js')).runAgent(values);
  },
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
    hosts: wholeNumber('The size of a generated fleet: 64 unless told, at most 20,000', 1),
    seed: wholeNumber('The same seed gives the same run; 1 unless told', 0),
    where: text('The predicate of the message that is sent'),
    loss: fraction('The share of packets that is lost: 0.05 or 5%'),
    delay: duration("The network's delay, such as 20ms"),
    crash: wholeNumber('Hosts to kill once the fleet has converged', 0),
    churn: fraction('The share of hosts to replace each minute, from 0.1% to 50%'),
    ricochet: toggle("Repeat the Ricochet paper's experiments on lateral delivery, which takes minutes"),
    case: repeated('With --ricochet, only these: uniform, heavy, bursts, topics or naks'),
    duration: duration('With --ricochet, the simulated time that each case measures, up to 30s'),
    json,
  },
  examples: [
    'simulate --hosts 1000 --churn 1%',
    'simulate --zones fleet.yaml --loss 5% --delay 40ms --crash 2 --seed 7',
    'simulate --ricochet --case naks',
  ],
  run: async ({ delay, case: cases, duration: durationMs, ...values }) =>
    (await import('../commands/simulate.js')).runSimulate({ ...values, delayMs: delay, cases, durationMs }),
});
