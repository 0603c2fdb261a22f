/** The ids of more packets would not leave room for 1 KiB of message in a repair. */
export const MAX_R = 12;

/** Ricochet's rate of fire is (r, c): a repair is made of r packets, and each packet goes into c repairs. */
export interface Tuning {
  readonly r: number;
  readonly c: number;
  readonly cByPattern: ReadonlyMap<string, number>;
  readonly stagger: number;
  readonly nakDelayMs: number;
  readonly bufferDatagrams: number;
}
