/** A job that can be given in any size. */
export interface Task {
  /** Says what the sizes count. */
  readonly what: string;
  /** The usual one. */
  readonly size: number;
  /** How often the large job is done for one figure, so that it stands out from the noise. */
  readonly copies: number;
  /** What the work's cost is multiplied by, where it is more than the job or only a sample of it. */
  scale?(size: number): number;
  /** A sample keeps too little for its memory to be told from noise. */
  readonly isSample?: boolean;
  /** Is not measured. Gives the work, which throws if it comes out wrong, and whose result is kept. */
  prepare(size: number): Work | Promise<Work>;
}

export type Work = () => unknown;
