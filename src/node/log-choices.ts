export const LOG_FORMATS = ['auto', 'text', 'json'] as const;
/** From the least grave up. */
export const LOG_LEVELS = ['info', 'warn', 'error'] as const;

export interface LogChoices {
  logFormat?: (typeof LOG_FORMATS)[number];
  logLevel?: (typeof LOG_LEVELS)[number];
}
