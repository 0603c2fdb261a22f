import { statSync } from 'node:fs';
import type { AgentCore } from '../agent/agent.js';
import { messageOf, StorageError } from '../base/errors.js';
import { type Identity, openIdentity } from '../identity/credentials.js';
import { claimState, ownerOf, readIdentity } from './agent-folder.js';
import { keyFilePath } from './key-file.js';
import type { RealWorld } from './real-world.js';

/** Looking is the one way that also works for a file behind a link that is swapped, as Kubernetes does with a secret. */
const LOOK_EVERY_MS = 2000;

/** Has the agent load each new certificate that appears in its folder. Returns a way to look at once. */
export function watchIdentity(dir: string, first: Identity, agent: AgentCore, world: RealWorld): () => void {
  const file = keyFilePath(dir, 'identity');
  let { certificate } = first;
  let seen: string | undefined;
  /** The disk was at fault, and not the file, so it is tried at each look. */
  let isPending = false;

  const load = (isRetry = false): void => {
    isPending = false;
    try {
      const identity = readIdentity(dir);
      if (identity.certificate === certificate) return;
      agent.renew(openIdentity(identity), () => {
        // Which also refuses a certificate of another fleet.
        claimState(dir, ownerOf(identity));
        world.network.present(identity);
      });
      ({ certificate } = identity);
    } catch (error) {
      isPending = error instanceof StorageError;
      if (isRetry && isPending) return;
      world.log('warn', `keeping the present certificate, and not loading ${file}: ${messageOf(error)}`);
    }
  };
  const look = (): void => {
    const [before, now] = [seen, stampOf(file)];
    seen = now;
    if (now !== before) load();
    else if (isPending) load(true);
    world.clock.after(LOOK_EVERY_MS, look);
  };
  world.clock.after(LOOK_EVERY_MS, look);
  return load;
}

function stampOf(file: string): string {
  try {
    const { ino, ctimeMs, size } = statSync(file);
    return `${ino} ${ctimeMs} ${size}`;
  } catch (error) {
    return messageOf(error);
  }
}
