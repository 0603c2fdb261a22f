import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';

/** Every agent loads these, and needs only a part of each. */
const INLINED = ['bloom-filters', 'msgpackr', 'valibot'];

const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));

/**
 * Joins the command's modules, in place of dist/cli/main.js. Node.js takes less memory for an agent, and starts it
 * sooner, than with hundreds of files. Each command still loads only its own part.
 */
const { metafile } = await build({
  entryPoints: { 'cli/main': 'dist/cli/main.js' },
  chunkNames: 'command/[name]-[hash]',
  outdir: 'dist',
  allowOverwrite: true,
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  external: Object.keys(dependencies).filter((name) => !INLINED.includes(name)),
  minifyWhitespace: true,
  lineLimit: 200,
  metafile: true,
});

const folders = new Set(Object.keys(metafile.inputs).flatMap((file) => /.*node_modules\/[^/]+/.exec(file) ?? []));
writeFileSync('dist/command/LICENSES.txt', [...folders].sort().map(noticeOf).join('\n\n'));

function noticeOf(folder) {
  const { name, license, author } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
  const file = readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
  return `${name}\n\n${file ? readFileSync(`${folder}/${file}`, 'utf8') : `${license} licence, by ${author}\n`}`;
}
