import { command } from '../command-line.js';
import { toggle, wholeNumber } from '../parameters.js';
import { agentFlags } from './shared-flags.js';

export const webConsole = command({
  name: 'console',
  summary: 'Watch the fleet in a browser',
  details:
    'Serves one page on loopback until interrupted, and prints its link. Whoever has the link can read all that the ' +
    'agent can.',
  flags: {
    port: wholeNumber('The port on 127.0.0.1 (default: any free one)', 0),
    allowSend: toggle('Let the page send messages, as this agent'),
    ...agentFlags,
  },
  examples: ['console', 'console --port 7680 --allow-send'],
  run: async (values) => (await import('../commands/console.js')).runConsole(values),
});
