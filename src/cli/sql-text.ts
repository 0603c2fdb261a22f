import { UsageError } from '../base/errors.js';
import { readTextFile } from '../node/text-file.js';

/** The SQL that was typed, or that `--file` holds. `wanted` completes "give …". */
export function sqlOf({ sql, file }: { sql?: string; file?: string }, wanted: string): string {
  if (sql !== undefined && file !== undefined) throw new UsageError('give the SQL or --file, not both');
  if (file !== undefined) return readTextFile(file);
  if (sql === undefined) throw new UsageError(`give ${wanted}, or a file that holds it with --file`);
  if (/^\S+\.sql$/i.test(sql)) throw new UsageError(`to read the SQL from a file, write --file ${sql}`);
  return sql;
}

export function onOneLine(sql: string): string {
  const lines = sql.split('\n').map((line) => line.trim());
  return lines.filter((line) => line !== '' && !line.startsWith('--')).join(' ');
}
