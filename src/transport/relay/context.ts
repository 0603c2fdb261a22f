import type { World } from '../../base/world.js';
import type { Credentials } from '../../identity/member.js';
import type { Links } from '../links.js';

export interface RelaySettings {
  /** Addresses to keep a link to. */
  readonly standing: readonly string[];
  /** How many levels of another zone this agent tells apart. */
  readonly depth: number;
  /** Whether it relays for others. */
  readonly carries: boolean;
}

export interface RelayContext extends RelaySettings {
  readonly world: World;
  readonly credentials: Credentials;
  readonly links: Links;
  /** This host's path. */
  readonly self: string;
}
