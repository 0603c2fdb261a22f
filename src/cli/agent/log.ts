import type { Log } from '../../base/world.js';
import { LOG_LEVELS, type LogChoices } from '../../node/config/daemon-options.js';
import { escapeControls, inform } from '../output.js';

/** Peers choose some of the text, so an entry is always one harmless line. `choices` is asked each time. */
export function daemonLog(choices: () => LogChoices): Log {
  return (level, message) => {
    const { logFormat = 'auto', logLevel = 'info' } = choices();
    if (LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(logLevel)) return;
    const time = new Date().toISOString();
    const isText = logFormat === 'auto' ? process.stderr.isTTY : logFormat === 'text';
    inform(escapeControls(isText ? `${time} ${level} ${message}` : JSON.stringify({ time, level, message })));
  };
}
