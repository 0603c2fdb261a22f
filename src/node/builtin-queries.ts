import { readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { onDisk } from './files.js';
import { packageFile } from './package-file.js';
import { readTextFile } from './text-file.js';

const FOLDER = packageFile('aggregations');

let queries: ReadonlyMap<string, string> | undefined;

/** The SQL that every agent starts with, by name. Examples in folders below `aggregations/` are not among it. */
export function builtinQueries(): ReadonlyMap<string, string> {
  queries ??= new Map(
    onDisk(`read ${FOLDER}`, () => readdirSync(FOLDER))
      .filter((file) => file.endsWith('.sql') && !file.startsWith('.'))
      .sort()
      .map((file) => [basename(file, '.sql'), readTextFile(join(FOLDER, file))]),
  );
  return queries;
}
