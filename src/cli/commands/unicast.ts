import { createReadStream, fstatSync, writeFileSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { Agent, Connection } from '../../agent/api.js';
import { ClosedError, messageOf, StorageError } from '../../base/errors.js';
import { EXIT } from '../exit-codes.js';
import { checkInput } from '../input.js';
import { inform } from '../output.js';
import { type AgentFlags, withAgent } from '../with-agent.js';

type PortFlags = Omit<AgentFlags, 'json'> & { readonly port: string };

export function runAccept(flags: PortFlags): Promise<number> {
  checkInput();
  return withAgent({ ...flags, json: false }, async (agent) => {
    const connection = await firstConnection(agent, flags.port);
    inform(`connection from ${connection.peer}`);
    return converse(connection);
  });
}

export function runConnect(flags: PortFlags & { readonly path: string }): Promise<number> {
  checkInput();
  return withAgent({ ...flags, json: false }, async (agent, call) =>
    converse(await agent.connect(flags.path, flags.port, call)),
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

async function converse(connection: Connection): Promise<number> {
  // Node.js has no stream for a block device: it would read nothing from one, and drop what is written to it.
  const stdin: Readable = fstatSync(0).isBlockDevice() ? createReadStream('', { fd: 0 }) : process.stdin;
  const stopInput = (): void => void stdin.unpipe(connection).destroy();
  stdin.on('error', (error) => connection.destroy(error)).pipe(connection);
  copyToOutput(connection);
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

function copyToOutput(connection: Connection): void {
  const output = fstatSync(1);
  if (!output.isFile() && !output.isBlockDevice()) return void connection.pipe(process.stdout, { end: false });
  // `process.stdout` takes a write that has only partly fitted on the disk for a whole one.
  connection.on('data', (bytes: Buffer) => {
    try {
      writeFileSync(1, bytes);
    } catch (cause) {
      connection.destroy(new StorageError(`cannot write the output: ${messageOf(cause)}`, { cause }));
    }
  });
}
