import { type Batch, messageIdOf } from '../transport/batch.js';
import type { Envelope } from './batch-message.js';

export function batchId({ origin, header }: Batch): string {
  return messageIdOf(origin, header);
}

export function envelopeOf(batch: Batch): Envelope {
  const { origin, header } = batch;
  return {
    id: batchId(batch),
    from: origin.path,
    topic: header.topic,
    delivery: header.retained ? 'retained' : header.delivery,
    layer: header.place?.layer ?? 0,
    serial: header.place?.feed?.serial,
    isFromAdmin: origin.rights.has('admin'),
  };
}
