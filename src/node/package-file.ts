import { fileURLToPath } from 'node:url';

/** The path of a file that comes with the package. This module is two folders down in the source, the build and the bundle. */
export function packageFile(name: string): string {
  return fileURLToPath(new URL(`../../${name}`, import.meta.url));
}
