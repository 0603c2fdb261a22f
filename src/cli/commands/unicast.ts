import type { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { Agent, Connection } from '../../agent/api.js';
import { ClosedError } from '../../base/errors.js';
import { EXIT } from '../exit-codes.js';
import { inform, stdout } from '../output.js';
import { openInput } from '../standard-streams.js';
import { type AgentFlags, withAgent } from '../with-agent.js';

type PortFlags = Omit<AgentFlags, 'json'> & { readonly port: string };

export function runAccept(flags: PortFlags): Promise<number> {
  const stdin = openInput();
  return withAgent({ ...flags, json: false }, async (agent) => {
    const connection = await firstConnection(agent, flags.port);
    inform(`connection from ${connection.peer}`);
    return converse(stdin, connection);
  });
}

export function runConnect(flags: PortFlags & { readonly path: string }): Promise<number> {
  const stdin = openInput();
  return withAgent({ ...flags, json: false }, async (agent, call) =>
    converse(stdin, await agent.connect(flags.path, flags.port, call)),
  );
}

async function firstConnection(agent: Agent, port: string): Promise<Connection> {
  let take: ((connection: Connection) => void) | undefined;
  const first = new Promise<Connection>((resolve) => {
    take = resolve;
  });
  const binding = await agent.bind(port, {
    onConnection(connection) {
      if (take) take(connection);
      else connection.destroy();
      take = undefined;
    },
  });
  inform(`listening on ${agent.path} port ${binding.port}`);
  const outcome = await Promise.race([first, agent.closed]);
  if (!outcome || outcome instanceof Error) throw outcome ?? new ClosedError(`the agent ${agent.path} has stopped`);
  await binding.close();
  return outcome;
}

async function converse(stdin: Readable, connection: Connection): Promise<number> {
  const stopInput = (): void => void stdin.unpipe(connection).destroy();
  stdin.on('error', (error) => connection.destroy(error)).pipe(connection);
  connection.pipe(stdout, { end: false });
  // Nobody who receives a file expects to have to press Ctrl-D.
  const hangUp = (): void => {
    stopInput();
    connection.end();
  };
  if (process.stdin.isTTY) finished(connection, { writable: false }).then(hangUp, () => {});
  try {
    await finished(connection);
  } finally {
    stopInput();
  }
  return EXIT.done;
}
