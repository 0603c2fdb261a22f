// Installs and builds whatever is missing or stale, so that `npm start` and `npm test` work on a fresh clone.
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const COMPILER = 'node_modules/typescript/bin/tsc';
const BUILT = 'dist/.built';

const modifiedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(command, args) {
  const { status } = spawnSync(command, args, { stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

/**
 * Installed by users, alasql would bring React Native with it. (In a clone, `overrides` in package.json prevents
 * that, with a version of react-native-fs that has no peers.) Its browser build needs no other package.
 */
async function bundleAlasql() {
  const { build } = await import('esbuild');
  await build({
    entryPoints: ['src/report/alasql.ts'],
    outfile: 'dist/report/alasql.js',
    bundle: true,
    format: 'esm',
    platform: 'browser',
    minify: true,
    banner: { js: `/*! Includes AlaSQL.\n\n${readFileSync('node_modules/alasql/LICENSE', 'utf8')}*/` },
  });
}

// npm leaves out the build's tools there, and then links the command to a clone that it deletes.
if (process.env.npm_config_global === 'true' && process.cwd().includes('git-clone') && !existsSync(COMPILER)) {
  console.error('npm cannot install this globally from a git URL. Run "npm pack URL", and install the file it makes.');
  process.exit(1);
}

const installed =
  process.argv.includes('--installed') ||
  (existsSync(COMPILER) && modifiedAt('node_modules/.package-lock.json') >= modifiedAt('package-lock.json'));
if (!installed) {
  console.error('Installing dependencies…');
  run('npm', ['ci', '--include=dev', '--ignore-scripts']);
}

const sources = readdirSync('src', { recursive: true }).map((name) => join('src', name));
if ([...sources, 'src', 'tsconfig.json', 'package-lock.json'].some((path) => modifiedAt(path) > modifiedAt(BUILT))) {
  console.error('Building…');
  rmSync('dist', { recursive: true, force: true });
  run(process.execPath, [COMPILER]);
  await bundleAlasql();
  await import('./bundle-console.js');
  await import('./bundle-command.js');
  chmodSync('dist/cli/main.js', 0o755);
  writeFileSync(BUILT, '');
}
