import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

const FOLDERS = (process.env.PATH ?? '').split(delimiter);

/** Where the first of `names` that is installed is. */
export const findProgram = (...names: string[]) =>
  names.flatMap((name) => FOLDERS.map((folder) => join(folder, name))).find(existsSync);

/** Skips the rest of a test where one of these programs is missing. `.ci/run` installs them all. */
export function needs({ skip }, ...names: string[]): void {
  for (const name of names) skip(!findProgram(name), `${name} is not installed`);
}
