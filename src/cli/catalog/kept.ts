// Commands about what is kept for those who are away.
import { type CommandGroup, command } from '../command-line.js';
import { required, text } from '../parameters.js';
import { agentFlags } from './shared-flags.js';

export const durable: CommandGroup = {
  name: 'durable',
  summary: "List or remove this agent's durable subscriptions",
  details: '"subscribe --durable NAME" makes one.',
  examples: ['durable list', 'durable remove billing'],
  commands: [
    command({
      name: 'list',
      summary: 'List the durable subscriptions',
      flags: agentFlags,
      examples: ['durable list --json'],
      run: async (values) => (await import('../commands/durable.js')).runList(values),
    }),
    command({
      name: 'remove',
      summary: 'Forget a durable subscription and its place; the log keeps its messages',
      positionals: { name: required(text("The subscription's name")) },
      flags: agentFlags,
      examples: ['durable remove billing'],
      run: async (values) => (await import('../commands/durable.js')).runRemove(values),
    }),
  ],
};

const id = required(text('The id that "send --retain" printed'));

export const retained: CommandGroup = {
  name: 'retained',
  summary: 'List, show or cancel sends that are waiting for absent hosts',
  details: '"send --retain DURATION" makes one.',
  examples: ['retained list', 'retained show ID', 'retained cancel ID'],
  commands: [
    command({
      name: 'list',
      summary: "List the fleet's retained sends",
      flags: agentFlags,
      examples: ['retained list --json'],
      run: async (values) => (await import('../commands/retained.js')).runList(values),
    }),
    command({
      name: 'show',
      summary: 'Ask which hosts have had a retained send by now',
      details: 'Exits with 3 if a host that may match did not answer.',
      positionals: { id },
      flags: agentFlags,
      examples: ['retained show ID'],
      run: async (values) => (await import('../commands/retained.js')).runShow(values),
    }),
    command({
      name: 'cancel',
      summary: 'Keep a retained send from reaching any more hosts (for its sender, or an admin)',
      positionals: { id },
      flags: agentFlags,
      examples: ['retained cancel ID'],
      run: async (values) => (await import('../commands/retained.js')).runCancel(values),
    }),
  ],
};
