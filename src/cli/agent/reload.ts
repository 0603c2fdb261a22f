import { statSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { UsageError } from '../../base/errors.js';
import type { DaemonConfig } from '../../node/config/config-file.js';
import { keyOf } from '../../node/config/daemon-options.js';
import { SETTING_NAMES, SETTINGS, type SettingName } from './setting-table.js';

/** Turns SIGHUPs into reloads, one at a time. Those that come during the start or a reload make one more. */
export class Hangups {
  #reload: (() => Promise<void>) | undefined;
  #running: Promise<void> | undefined;
  #isPending = false;

  constructor() {
    process.on('SIGHUP', () => {
      this.#isPending = true;
      this.#next();
    });
  }

  /** `reload` must not reject. */
  answerWith(reload: () => Promise<void>): void {
    this.#reload = reload;
    this.#next();
  }

  async stop(): Promise<void> {
    this.#reload = undefined;
    await this.#running;
  }

  #next(): void {
    if (!this.#isPending || !this.#reload || this.#running) return;
    this.#isPending = false;
    this.#running = this.#reload().finally(() => {
      this.#running = undefined;
      this.#next();
    });
  }
}

/** A pipe would now read as an empty file, or keep the agent waiting. */
export function checkRereadable(path: string | undefined): void {
  if (path === undefined || statSync(path, { throwIfNoEntry: false })?.isFile() !== false) return;
  throw new UsageError(`${path} is not a regular file, so it cannot be read again`);
}

/** The keys of the settings that differ, of those that reload or of those that do not. */
export function changedKeys(before: DaemonConfig, after: DaemonConfig, kind: 'reloading' | 'fixed'): string[] {
  return SETTING_NAMES.filter((name) => (SETTINGS[name].reloads ? 'reloading' : 'fixed') === kind)
    .filter((name) => !isDeepStrictEqual(meaningOf(before, name), meaningOf(after, name)))
    .map(keyOf);
}

/** A stage that has only moved to another line is the same stage. */
function meaningOf(config: DaemonConfig, name: SettingName): unknown {
  return name === 'stages' ? config.stages?.map(({ file, options }) => [file, options]) : config[name];
}
