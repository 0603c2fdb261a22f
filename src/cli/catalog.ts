// Each command's code is imported when it runs: `status` stays quick, and `agent` small.
import { authority, init, issue, revoke } from './catalog/certificates.js';
import { completion } from './catalog/completion.js';
import { webConsole } from './catalog/console.js';
import { aggregation, filter, hosts, set, status, unset, zones } from './catalog/directory.js';
import { doctor } from './catalog/doctor.js';
import { agent, demo, forget, leave, simulate } from './catalog/fleet.js';
import { durable, retained } from './catalog/kept.js';
import { publish, send, subscribe } from './catalog/messages.js';
import { ask, query, report } from './catalog/questions.js';
import { accept, connect, route } from './catalog/unicast.js';
import type { Command, CommandGroup } from './command-line.js';

export const COMMANDS: readonly (Command | CommandGroup)[] = [
  demo,
  init,
  issue,
  revoke,
  authority,
  agent,
  status,
  doctor,
  zones,
  hosts,
  set,
  unset,
  aggregation,
  filter,
  query,
  report,
  ask,
  send,
  retained,
  subscribe,
  durable,
  publish,
  accept,
  connect,
  route,
  leave,
  forget,
  webConsole,
  simulate,
  completion,
];
