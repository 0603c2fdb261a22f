/** Whether its keys are all that it holds. A Map or a promise has none, and would pass for an empty object. */
export function isObject(value: unknown): value is Record<string, unknown> {
  const tag = Object.prototype.toString.call(value);
  return tag === '[object Object]' || tag === '[object Module]';
}
