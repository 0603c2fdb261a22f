import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { packageFile } from '../node/package-file.js';

export interface Page {
  readonly html: string;
  /** Its Content-Security-Policy. */
  readonly policy: string;
}

/** One document with its script and style inside, so that no asset has to be served without the token. */
export function loadPage(): Page {
  const script = built('main.js');
  const style = built('style.css');
  return {
    html: built('index.html')
      .replace('</head>', () => `<style>${style}</style></head>`)
      .replace('</body>', () => `<script type="module">${script}</script></body>`),
    policy: [
      "default-src 'none'",
      `script-src ${hashOf(script)}`,
      `style-src ${hashOf(style)}`,
      "connect-src 'self'",
      'img-src data:',
      "base-uri 'none'",
      "form-action 'none'",
      "frame-ancestors 'none'",
      // With no policy to make them, the browser refuses to turn any string into markup.
      "require-trusted-types-for 'script'",
      "trusted-types 'none'",
    ].join('; '),
  };
}

function built(name: string): string {
  return readFileSync(packageFile(`dist/console/browser/${name}`), 'utf8');
}

function hashOf(source: string): string {
  return `'sha256-${createHash('sha256').update(source).digest('base64')}'`;
}
