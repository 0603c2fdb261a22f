// Loaded into each of the demo's agents. Their standard input is a pipe from the demo, which the kernel closes however
// the demo dies, so even SIGKILL leaves nothing behind.
import { rmSync } from 'node:fs';
import { removeDemoFiles } from './files.js';

const { root, socket } = Object.fromEntries(new URL(import.meta.url).searchParams);

process.stdin
  .on('close', () => {
    try {
      if (socket) rmSync(socket, { force: true });
      // Every agent tries, and the last one has nobody writing beside it.
      if (root) removeDemoFiles(root);
    } finally {
      process.exit();
    }
  })
  .resume()
  .unref();
