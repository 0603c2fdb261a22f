// The XML libraries take megabytes, so an agent loads them only when it first meets XPath.
// biome-ignore lint/style/noRestrictedImports: filters are compiled synchronously, and this loads nothing but code.
import { createRequire } from 'node:module';
import type * as Fontoxpath from 'fontoxpath';
import type * as Slimdom from 'slimdom';

let loaded: typeof Slimdom | undefined;

export function slimdom(): typeof Slimdom {
  loaded ??= createRequire(import.meta.url)('slimdom') as typeof Slimdom;
  return loaded;
}

/** A copy that nothing else holds. It remembers every expression for good: to make it forget, let go of it. */
export function loadFontoxpath(): typeof Fontoxpath {
  const require = createRequire(import.meta.url);
  const library = require('fontoxpath');
  delete require.cache[require.resolve('fontoxpath')];
  return library;
}
