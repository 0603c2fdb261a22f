import { build } from 'esbuild';

/** The console's page: src/console/page.ts joins these three files into one document. */
await build({
  entryPoints: ['main.ts', 'style.css', 'index.html'].map((name) => `src/console/browser/${name}`),
  outdir: 'dist/console/browser',
  loader: { '.html': 'copy' },
  bundle: true,
  format: 'esm',
  target: 'es2023',
  minify: true,
});
