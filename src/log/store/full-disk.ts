// How retention gets through on a disk that the log has filled.
import type { Change } from '../../base/world.js';
import { isHoldingKey, isPacketKey } from './format.js';

/** Even a delete needs room, for a copy of each page that it touches. This many fit in what the store keeps free. */
const CHANGES_AT_ONCE = 64;

/**
 * If a trim is refused, it is made in small steps: first the packets go, which makes room for the holdings, and last
 * the certificates that those named. If that ends midway, the next trim puts the rest right.
 */
export async function commitOrMakeRoom(
  changes: readonly Change[],
  commit: (changes: readonly Change[]) => Promise<void>,
): Promise<void> {
  try {
    await commit(changes);
  } catch (error) {
    const isAddition = changes.some(([key, value]) => value !== null && !isHoldingKey(key));
    if (isAddition) throw error;
    const stages = [
      changes.filter(([key]) => isPacketKey(key)),
      changes.filter(([key, value]) => isHoldingKey(key) && value === null),
      changes.filter(([key, value]) => isHoldingKey(key) && value !== null),
      changes.filter(([key]) => !isPacketKey(key) && !isHoldingKey(key)),
    ];
    for (const stage of stages)
      for (let at = 0; at < stage.length; at += CHANGES_AT_ONCE) await commit(stage.slice(at, at + CHANGES_AT_ONCE));
  }
}
