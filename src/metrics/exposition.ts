// Prometheus's text format, version 0.0.4.
export const CONTENT_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

export type Sample = readonly [value: number, labels?: Readonly<Record<string, string>>];

export interface Family {
  readonly name: string;
  readonly type: 'counter' | 'gauge';
  readonly help: string;
  readonly samples: readonly Sample[];
}

export function expose(families: readonly Family[]): string {
  return families
    .filter(({ samples }) => samples.length > 0)
    .flatMap(({ name, type, help, samples }) => [
      `# HELP ${name} ${help}\n`,
      `# TYPE ${name} ${type}\n`,
      ...samples.map(([value, labels = {}]) => `${name}${formatLabels(labels)} ${value}\n`),
    ])
    .join('');
}

function formatLabels(labels: Readonly<Record<string, string>>): string {
  const pairs = Object.entries(labels).map(([name, value]) => `${name}="${escapeLabel(value)}"`);
  return pairs.length > 0 ? `{${pairs.join(',')}}` : '';
}

/** The format has no escape for controls but the newline. The others are spelt out, since people read this with curl. */
function escapeLabel(value: string): string {
  return value
    .replace(/(?!\n)\p{Cc}/gu, (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`)
    .replace(/["\\]/g, '\\$&')
    .replaceAll('\n', '\\n');
}
