import type { Agent } from '../../agent/api.js';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/world.js';
import { type AgentOptions, type Launched, launchAgent } from '../../node/start-agent.js';
import { daemonLog } from '../agent/log.js';
import { Measurements } from '../agent/measurements.js';
import { changedKeys, checkRereadable, Hangups } from '../agent/reload.js';
import { configPathOf, readSettings, type SettingFlags, type Settings } from '../agent/settings.js';
import { watchStageFaults } from '../agent/stage-faults.js';
import { EXIT } from '../exit-codes.js';
import { interruption, untilAborted } from '../interruption.js';
import { outliveOutput, print } from '../output.js';
import type { AgentFlags } from '../with-agent.js';

type DaemonFlags = AgentFlags & SettingFlags;

/** How long what stages have begun may go on after the agent has stopped. */
const STAGE_GRACE_MS = 500;

export async function runAgent(flags: DaemonFlags): Promise<number> {
  outliveOutput();
  const interrupted = interruption(['SIGINT', 'SIGTERM']);
  const hangups = new Hangups();
  // They wait for the settings, which say how to log them.
  const warnings: string[] = [];
  const first = await readSettings(flags, process.env, (warning) => warnings.push(warning));
  let settings = first;
  const log = daemonLog(() => settings);
  for (const warning of warnings) log('warn', warning);
  const measurements = new Measurements(log);
  const fault = first.stages?.length ? watchStageFaults(log) : undefined;
  const signal = fault ? AbortSignal.any([interrupted, fault]) : interrupted;

  const reload = async (launched: Launched): Promise<void> => {
    launched.checkCertificate();
    try {
      checkRereadable(configPathOf(flags, process.env));
      const next = await readSettings(flags, process.env, (warning) => log('warn', warning));
      // The values of a command that is gone must not take up the room of the new attributes.
      await launched.reconfigure(next, next.attributesCommand === undefined ? new Map() : undefined);
      const [changed, waiting] = [changedKeys(settings, next, 'reloading'), changedKeys(first, next, 'fixed')];
      settings = next;
      await measurements.follow(next);
      if (waiting.length > 0) log('warn', `a restart is needed for the change of ${waiting.join(', ')}`);
      log('info', `reloaded the settings${changed.length > 0 ? `; changed: ${changed.join(', ')}` : ''}`);
    } catch (error) {
      log('error', `not reloaded, so the old settings stay: ${messageOf(error)}`);
    }
  };

  let code: number = EXIT.done;
  try {
    // A stage may take for ever to load, as when it waits for a server.
    const loaded = await Promise.race([optionsOf(first), untilAborted(signal)]);
    signal.throwIfAborted();
    const options = { ...loaded, timeout: flags.timeout, log, signal };
    // Or a busy port would have the host join and leave again at each restart.
    if (first.metrics !== undefined) await (await import('../../metrics/server.js')).tryMetricsPort(first.metrics);
    await measurements.follow(first);
    const launched = await launchAgent(options, (measure) => measurements.deliverTo(measure));
    code = await serve(launched.agent, first, log, signal, (metrics) => {
      announce(launched.agent, metrics, flags, log);
      hangups.answerWith(() => reload(launched));
    });
  } catch (error) {
    if (!signal.aborted || error !== signal.reason) throw error;
  } finally {
    await hangups.stop();
    await measurements.stop();
    // A stage's own timer or socket would keep the process, which by now ignores SIGTERM.
    if (first.stages?.length) setTimeout(() => process.exit(), STAGE_GRACE_MS).unref();
  }
  if (!fault?.aborted) return code;
  log('error', fault.reason);
  return EXIT.failed;
}

/** The library's share of the settings. */
async function optionsOf(settings: Settings): Promise<AgentOptions> {
  const { attributesCommand, attributesInterval, attributesTimeout, metrics, logFormat, logLevel, stages, ...options } =
    settings;
  return { ...options, stages: stages && (await (await import('../../node/config/stages.js')).loadStages(stages)) };
}

/** Until the agent stops, by a signal or by itself. */
async function serve(
  agent: Agent,
  settings: Settings,
  log: Log,
  signal: AbortSignal,
  onReady: (metricsAddress: string | undefined) => void,
): Promise<number> {
  let metrics: { readonly address: string; close(): unknown } | undefined;
  try {
    if (settings.metrics !== undefined) {
      metrics = await (await import('../../metrics/server.js')).serveMetrics(agent, settings.metrics, log);
    }
    onReady(metrics?.address);
    await Promise.race([agent.closed, untilAborted(signal)]);
  } finally {
    await agent.close();
    await metrics?.close();
  }
  const cause = await agent.closed;
  if (cause) log('error', cause.message);
  else log('info', `agent ${agent.path} has left the fleet`);
  return cause ? EXIT.failed : EXIT.done;
}

function announce({ path, address, joined }: Agent, metrics: string | undefined, flags: DaemonFlags, log: Log): void {
  if (!joined.complete) log('warn', `could not reach ${joined.unreachable.join(', ')} yet; still trying`);
  if (metrics) log('info', `metrics are at http://${metrics}/metrics`);
  log('info', `agent ${path} is ready${address ? ` at ${address}` : ', outbound-only'}`);
  if (flags.json) print(JSON.stringify({ type: 'ready', path, address, joined, metrics }));
}
