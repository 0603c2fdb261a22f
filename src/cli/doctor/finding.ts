export type Check =
  | 'config'
  | 'folder'
  | 'permissions'
  | 'certificate'
  | 'clock'
  | 'agent'
  | 'address'
  | 'join'
  | 'zones'
  | 'aggregations';

export interface Finding {
  readonly check: Check;
  readonly level: 'ok' | 'skipped' | 'warning' | 'problem';
  readonly message: string;
  /** What to do about a warning or a problem. */
  readonly advice: string | null;
}

export function ok(check: Check, message: string): Finding {
  return { check, level: 'ok', message, advice: null };
}

export function skipped(check: Check, message: string): Finding {
  return { check, level: 'skipped', message, advice: null };
}

export function warning(check: Check, message: string, advice: string): Finding {
  return { check, level: 'warning', message, advice };
}

export function problem(check: Check, message: string, advice: string): Finding {
  return { check, level: 'problem', message, advice };
}

/** For a command that the reader will paste into a shell. */
export function quoted(word: string): string {
  return /^[\w./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
