import type { Missed } from '../directory/context.js';
import type { Installed, Settled } from './api.js';

export function settled(missed: Missed): Settled {
  return { complete: missed.length === 0, unreachable: [...missed] };
}

export function installed({ missed, warnings }: { missed: Missed; warnings: string[] }): Installed {
  return { ...settled(missed), warnings };
}
