import { LimitError } from '../../base/errors.js';
import { packageFile } from '../../node/package-file.js';
import { readZonesFile } from '../../node/zones-file.js';
import { DEMO_HANDLER } from '../demo/agent-process.js';
import { DemoFleet } from '../demo/fleet.js';
import { bold, dim, shellCommand } from '../demo/style.js';
import { giveTour, TOUR_QUERY } from '../demo/tour.js';
import { EXIT } from '../exit-codes.js';
import { interruption, untilAborted } from '../interruption.js';
import { print } from '../output.js';

const DEMO_ZONES = packageFile('zones/demo.yaml');
/** Each host is a process of some 70 MB. */
const MAX_HOSTS = 64;
/** What a shell reports for a command that Ctrl-C has ended. */
const EXIT_INTERRUPTED = 130;

export async function runDemo({ zones = DEMO_ZONES, keep }: { zones?: string; keep: boolean }): Promise<number> {
  const hosts = readZonesFile(zones);
  if (hosts.length > MAX_HOSTS) {
    throw new LimitError(
      `the demo starts at most ${MAX_HOSTS} agents, and ${zones} has ${hosts.length}; try "selectcast simulate --zones"`,
    );
  }
  const signal = interruption(['SIGINT', 'SIGTERM', 'SIGHUP']);
  const fleet = new DemoFleet(hosts, signal);
  try {
    const where = await giveTour(fleet);
    if (keep) await keepUp(fleet, where, signal);
  } catch (error) {
    if (signal.aborted) return EXIT_INTERRUPTED;
    throw error;
  } finally {
    await fleet.stop();
  }
  print(`\nEvery agent is stopped.${keep ? '' : ` To try the commands yourself: ${bold('selectcast demo --keep')}`}`);
  return EXIT.done;
}

async function keepUp(fleet: DemoFleet, where: string, signal: AbortSignal): Promise<void> {
  await fleet.revive();
  const dirFlag = (await fleet.becomeDefault()) ? [] : ['--dir', fleet.dirOf(fleet.operator)];
  print(`\n${bold('The fleet is whole again, and stays up until Ctrl-C.')} In another terminal, try:\n`);
  for (const words of [
    ['hosts'],
    ['zones'],
    ['query', TOUR_QUERY],
    ['ask', DEMO_HANDLER.name, '--batch', '25%'],
    ['send', 'hello', '--where', where],
    ['subscribe', 'alerts.>'],
  ]) {
    print(`  ${shellCommand([...words, ...dirFlag])}`);
  }
  print(dim(`\n  Each host has a folder like ${fleet.dirOf(fleet.operator)}; --dir acts as that host.`));
  await untilAborted(signal);
}
