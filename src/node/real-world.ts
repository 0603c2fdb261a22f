import { throttledLog } from '../base/throttled-log.js';
import type { Clock, LogDisk, Network, Storage, World } from '../base/world.js';
import { chooseAdvertisement } from './advertise.js';
import { claimState, exposedKeyWarning, ownerOf } from './agent-folder.js';
import type { AgentSettings } from './agent-options.js';
import { SystemClock } from './clock.js';
import { makePrivateFolder } from './files.js';
import { lockFolder } from './folder-lock.js';
import { canKeepLog, FolderLogDisk } from './folder-log-disk.js';
import { FolderStorage } from './folder-storage.js';
import { hostFacts } from './host-facts.js';
import { hostNetwork } from './host-network.js';
import { Listener } from './listener.js';
import { MemoryStorage } from './memory-storage.js';
import type { Resources } from './resources.js';
import { TlsNetwork } from './tls-network.js';

/** Takes what an agent needs of this machine. Whether it succeeds or not, all that it took is in `resources`. */
export async function openWorld(settings: AgentSettings, resources: Resources): Promise<World> {
  // The folder comes first: a second agent on it should hear that, and not that the first one's port is in use.
  const storage = await openStorage(settings, resources);
  const logDisk = logDiskOf(settings, resources);
  const clock = new SystemClock();
  const network = await openNetwork(settings, clock, resources);
  resources.defer(() => clock.close());
  return { clock, random: Math.random, network, storage, logDisk, log: settings.log, hostFacts };
}

async function openStorage({ dir, identity, log }: AgentSettings, resources: Resources): Promise<Storage> {
  if (dir === undefined) return new MemoryStorage();
  makePrivateFolder(dir);
  const lock = await lockFolder(dir);
  resources.defer(() => lock.release());
  const warning = exposedKeyWarning(dir);
  if (warning) log('warn', warning);
  const storage = new FolderStorage(claimState(dir, ownerOf(identity)));
  resources.defer(() => storage.close());
  return storage;
}

function logDiskOf({ dir, log }: AgentSettings, resources: Resources): LogDisk | undefined {
  if (dir === undefined || !canKeepLog) return undefined;
  const logDisk = new FolderLogDisk(dir, log);
  resources.defer(() => logDisk.close());
  return logDisk;
}

async function openNetwork(settings: AgentSettings, clock: Clock, resources: Resources): Promise<Network> {
  const { listen, advertise, join, identity, log } = settings;
  const listener = await Listener.bind(listen, throttledLog(clock, log));
  resources.defer(() => listener.close());
  const placement = { listenHost: listen.host, bound: listener.bound, advertise, join };
  const { address, warning } = await chooseAdvertisement(placement, hostNetwork);
  if (warning) log('warn', warning);
  const network = new TlsNetwork(listener, address, identity);
  resources.defer(() => network.close());
  return network;
}
