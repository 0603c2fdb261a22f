import { setFlagsFromString } from 'node:v8';

/**
 * For a process that only simulates. The V8 of Node.js 20 frees dead buffers in the background, and counts them as alive until
 * then. So a busy process keeps passing the mark at which the whole heap is collected.
 */
export function freeBuffersPromptly(): void {
  if (process.versions.v8.startsWith('11.')) setFlagsFromString('--no-concurrent-array-buffer-sweeping');
}
