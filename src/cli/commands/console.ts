import { connect } from '../../api/connect.js';
import { UsageError } from '../../base/errors.js';
import { Reconnection } from '../../console/reconnection.js';
import { ConsoleServer } from '../../console/server.js';
import { EXIT } from '../exit-codes.js';
import { interruption, untilAborted } from '../interruption.js';
import { inform, printResult } from '../output.js';
import type { AgentFlags } from '../with-agent.js';

interface ConsoleFlags extends AgentFlags {
  readonly port?: number;
  readonly allowSend: boolean;
}

export async function runConsole({ dir, timeout, json, port, allowSend }: ConsoleFlags): Promise<number> {
  if (port !== undefined && port > 65_535) throw new UsageError(`--port takes a number up to 65535, not ${port}`);
  const daemon = new Reconnection(() => connect({ dir, timeout }));
  try {
    const { path } = await daemon.agent();
    const server = await ConsoleServer.start({ agent: () => daemon.agent(), port, allowSend, timeout });
    const interrupted = interruption(['SIGINT', 'SIGTERM']);
    inform(`The console of ${path} ${allowSend ? 'can send messages' : 'is read-only'}. Keep its link to yourself:`);
    printResult(json, { url: server.url }, () => server.url);
    await untilAborted(interrupted);
    await server.close();
    return EXIT.done;
  } finally {
    await daemon.close();
  }
}
