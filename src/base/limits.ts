const KiB = 1024;

/** The limits that users can run into. Bounds on internal queues stand next to those queues. */
export const LIMITS = {
  messageBytes: 1024 * KiB,
  attributes: 256,
  attributeBytes: 16 * KiB,
  pathLevels: 16,
  nameLength: 64,
  zoneChildren: 1024,
  sqlBytes: 64 * KiB,
  sqlNesting: 64,
  aggregations: 256,
  subscriptions: 100_000,
  topicBytes: 255,
  layers: 256,
  paths: 8,
  multicastGroups: 8,
  addresses: 4,
  revocations: 4096,
  streams: 4096,
  durables: 1024,
  retained: 1024,
  retainedPerSender: 256,
  retainMs: 24 * 60 * 60_000,
  receiptEntries: 10_000,
  callMs: 10 * 60_000,
  askMs: 24 * 60 * 60_000,
} as const;
