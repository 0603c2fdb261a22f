import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../base/errors.js';
import type { Attributes } from '../../base/value.js';
import type { Log } from '../../base/world.js';
import type { DaemonConfig } from '../../node/config/config-file.js';
import type { AttributeCommand } from './attribute-command.js';

/** How long a start waits for the first run, so that the host is never seen without its attributes. */
const FIRST_RUN_MS = 2000;

/** The attributes command across a start and reloads: it begins before there is an agent to give its values to. */
export class Measurements {
  readonly #log: Log;
  #command: AttributeCommand | undefined;
  #early: Attributes = new Map();
  #apply = (attributes: Attributes): void => {
    this.#early = attributes;
  };

  constructor(log: Log) {
    this.#log = log;
  }

  /** The values of an earlier command stay until this one has given its own. */
  async follow(config: DaemonConfig): Promise<void> {
    await this.stop();
    const apply = (attributes: Attributes): void => this.#apply(attributes);
    if (config.attributesCommand === undefined) return apply(new Map());
    const { AttributeCommand } = await import('./attribute-command.js');
    this.#command = new AttributeCommand(config.attributesCommand, config, apply, this.#log);
    await Promise.race([this.#command.firstRun, sleep(FIRST_RUN_MS, undefined, { ref: false })]);
  }

  deliverTo(apply: (attributes: Attributes) => void): void {
    this.#apply = apply;
    try {
      apply(this.#early);
    } catch (error) {
      this.#log('warn', `the values of the attributes command are left out: ${messageOf(error)}`);
    }
  }

  async stop(): Promise<void> {
    await this.#command?.stop();
  }
}
