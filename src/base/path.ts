import { LimitError, UsageError } from './errors.js';
import { LIMITS } from './limits.js';

export const ROOT = '/';

const SEGMENT = /^[a-z0-9_][a-z0-9_.-]*$/;
const CANONICAL = new RegExp(`^(/[a-z0-9_][a-z0-9_.-]{0,${LIMITS.nameLength - 1}}){1,${LIMITS.pathLevels}}$`);

/** Turns what a person typed into the canonical form that every other function here expects. */
export function parsePath(text: string): string {
  if (typeof text !== 'string' || !text.startsWith('/')) {
    throw new UsageError(`${JSON.stringify(text)} is not a path: a path starts with a slash, as in /eu/ams/web1`);
  }
  if (text === ROOT) return ROOT;
  const segments = text.toLowerCase().replace(/\/$/, '').slice(1).split('/');
  if (segments.length > LIMITS.pathLevels) {
    throw new LimitError(`a path has at most ${LIMITS.pathLevels} levels, and this one has ${segments.length}`);
  }
  for (const segment of segments) {
    if (segment.length > LIMITS.nameLength) {
      throw new LimitError(`each level of a path has at most ${LIMITS.nameLength} characters`);
    }
    if (!SEGMENT.test(segment)) {
      throw new UsageError(
        `${JSON.stringify(text)} is not a path: each level is letters, digits and "_", with "-" or "." after the first`,
      );
    }
  }
  return `/${segments.join('/')}`;
}

export function isCanonicalPath(text: string): boolean {
  return text === ROOT || CANONICAL.test(text);
}

/** The root has depth 0. */
export function depthOf(path: string): number {
  return path === ROOT ? 0 : path.split('/').length - 1;
}

export function parentOf(path: string): string {
  return path.slice(0, path.lastIndexOf('/')) || ROOT;
}

export function nameOf(path: string): string {
  return path.slice(path.lastIndexOf('/') + 1);
}

/** The zones that hold `path`, from the root down to its parent. */
export function zonesAbove(path: string): string[] {
  return path === ROOT ? [] : [...zonesAbove(parentOf(path)), parentOf(path)];
}

/** Whether `path` is `zone` or lies below it. */
export function isWithin(path: string, zone: string): boolean {
  return zone === ROOT || path === zone || (path.startsWith(zone) && path[zone.length] === '/');
}

/** Whether one of the two lies within the other. */
export function overlaps(a: string, b: string): boolean {
  return isWithin(a, b) || isWithin(b, a);
}

/** The child of `zone` that is, or holds, `path`. */
export function childToward(zone: string, path: string): string {
  const end = path.indexOf('/', zone.length + 1);
  return end < 0 ? path : path.slice(0, end);
}
