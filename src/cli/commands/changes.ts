import { parseAttributeName } from '../../base/attributes.js';
import { parsePath } from '../../base/path.js';
import { parseAssignments } from '../assignments.js';
import { escapeControls, warn } from '../output.js';
import { shorten } from '../table.js';
import { type AgentFlags, reportChange, withAgent } from '../with-agent.js';

export function runSet(flags: AgentFlags & { attributes: string[] }): Promise<number> {
  const attributes = parseAssignments(flags.attributes, warn);
  // As JSON, so that 8 and "8" can be told apart.
  const shown = Object.entries(attributes).map(([name, value]) => `${name}=${shorten(JSON.stringify(value))}`);
  return withAgent(flags, async (agent, call) =>
    reportChange(flags, await agent.set(attributes, call), escapeControls(`set ${shown.join(' ')} on ${agent.path}`)),
  );
}

export function runUnset(flags: AgentFlags & { names: string[] }): Promise<number> {
  const names = flags.names.map(parseAttributeName);
  return withAgent(flags, async (agent, call) =>
    reportChange(flags, await agent.unset(names, call), `unset ${names.join(' ')} on ${agent.path}`),
  );
}

export function runForget(flags: AgentFlags & { path: string }): Promise<number> {
  const path = parsePath(flags.path);
  return withAgent(flags, async (agent, call) => reportChange(flags, await agent.forget(path, call), `forgot ${path}`));
}

export function runLeave(flags: AgentFlags): Promise<number> {
  return withAgent(flags, async (agent, call) =>
    reportChange(flags, await agent.leave(call), `${agent.path} has left the fleet`),
  );
}
