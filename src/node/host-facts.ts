import * as os from 'node:os';
import type { HostFacts } from '../base/world.js';

let cpus: number | undefined;

export function hostFacts(): HostFacts {
  // Listing the processors reads a file for each, and some sandboxes list none.
  cpus ??= os.cpus().length || os.availableParallelism();
  return {
    hostname: os.hostname(),
    os: os.platform(),
    arch: os.arch(),
    cpus,
    load: os.loadavg()[0] ?? 0,
    mem_total: os.totalmem(),
    // On Linux this is MemAvailable, which counts the caches that the kernel would give up.
    mem_free: os.freemem(),
    host_uptime: os.uptime(),
  };
}
