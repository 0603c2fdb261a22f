// The build replaces this module with a bundle (scripts/prepare.js), so that users need not install alasql.
import alasql from 'alasql';

interface Engine {
  /** The functions that statements can call. */
  readonly fn: Record<string, (...args: never[]) => unknown>;
  compile(sql: string): (tables: readonly unknown[]) => unknown;
}

export const engine = alasql as unknown as Engine;
