import { joinAddresses, mainAddressOf, NO_ADDRESS } from '../base/address.js';
import { ConflictError } from '../base/errors.js';
import { throttledLog } from '../base/throttled-log.js';
import type { Clock, LogDisk, Storage, World } from '../base/world.js';
import type { Address, ListenAddress } from './address.js';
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
import type { UdpPort } from './udp-port.js';

const MAX_PORT_ATTEMPTS = 16;

export interface RealWorld extends World {
  readonly network: TlsNetwork;
}

/** Takes what an agent needs of this machine. Whether it succeeds or not, all that it took is in `resources`. */
export async function openWorld(settings: AgentSettings, resources: Resources): Promise<RealWorld> {
  // The folder comes first: a second agent on it should hear that, and not that the first one's port is in use.
  const storage = await openStorage(settings, resources);
  const logDisk = logDiskOf(settings, resources);
  const clock = new SystemClock();
  const { network, datagrams } = await openNetwork(settings, clock, resources);
  resources.defer(() => clock.close());
  return { clock, random: Math.random, network, datagrams, storage, logDisk, log: settings.log, hostFacts };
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

async function openNetwork(
  settings: AgentSettings,
  clock: Clock,
  resources: Resources,
): Promise<Pick<RealWorld, 'network' | 'datagrams'>> {
  const { listen, identity } = settings;
  const { listener, datagrams } = listen ? await bindPorts(listen, settings, clock) : {};
  resources.defer(() => listener?.close());
  resources.defer(() => datagrams?.close());
  const address = listener ? await advertisedAddress(settings, listener.bound) : NO_ADDRESS;
  await datagrams?.join(settings.datagrams?.groups ?? [], mainAddressOf(address));
  const network = new TlsNetwork(listener, address, identity);
  resources.defer(() => network.close());
  return { network, datagrams };
}

async function advertisedAddress(settings: AgentSettings, bound: Address): Promise<string> {
  const { listen, join, peers, log } = settings;
  const placement = { listenHost: listen?.host, bound, join: [...join, ...peers] };
  const stated = settings.advertise.length > 0 ? settings.advertise : [undefined];
  const chosen = await Promise.all(
    stated.map((advertise) => chooseAdvertisement({ ...placement, advertise }, hostNetwork)),
  );
  for (const { warning } of chosen) if (warning) log('warn', warning);
  return joinAddresses([...new Set(chosen.map(({ address }) => address))]);
}

/** TCP and UDP share a number. When the system picks it, it knows only that TCP's is free. */
async function bindPorts(
  listen: ListenAddress,
  settings: AgentSettings,
  clock: Clock,
): Promise<{ listener: Listener; datagrams?: UdpPort }> {
  const { log } = settings;
  const udp = settings.datagrams && (await import('./udp-port.js'));
  for (let attempt = 1; ; attempt++) {
    const listener = await Listener.bind(listen, throttledLog(clock, log));
    if (!udp) return { listener };
    try {
      return { listener, datagrams: await udp.UdpPort.bind(listener.bound, clock, log) };
    } catch (error) {
      listener.close();
      if (listen.port !== 0 || !(error instanceof ConflictError) || attempt === MAX_PORT_ATTEMPTS) throw error;
    }
  }
}
