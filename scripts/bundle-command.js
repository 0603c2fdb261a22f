import { build } from 'esbuild';

/**
 * Joins the command's modules, in place of dist/cli/main.js. Node.js takes 10 MB less for an agent, and starts it in
 * half the time, than with hundreds of files. Each command still loads only its own part.
 */
await build({
  entryPoints: { 'cli/main': 'dist/cli/main.js' },
  chunkNames: 'command/[name]-[hash]',
  outdir: 'dist',
  allowOverwrite: true,
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  packages: 'external',
});
