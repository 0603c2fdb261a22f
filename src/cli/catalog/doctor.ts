import { settingFlags } from '../agent/setting-table.js';
import { command } from '../command-line.js';
import { text } from '../parameters.js';
import { agentFlags } from './shared-flags.js';

export const doctor = command({
  name: 'doctor',
  summary: "Check this host's agent, running or not, and say what to put right",
  details:
    'It takes the flags, variables and file of "agent", and changes nothing. ' +
    'It exits with 0 if nothing is wrong, 1 for a problem, and 3 for warnings alone.',
  flags: { config: text("The agent's file of settings (else SELECTCAST_CONFIG)"), ...settingFlags(), ...agentFlags },
  examples: ['doctor', 'doctor --config agent.yaml --json', 'doctor --dir ./web2 --join 10.0.0.1:7654'],
  run: async (values) => (await import('../commands/doctor.js')).runDoctor(values),
});
