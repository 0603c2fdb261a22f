/** A job that can be given in any size. */
export interface Task {
  /** Says what the sizes count. */
  readonly what: string;
  /** The usual one. */
  readonly size: number;
  /** How often the large job is done for one figure, so that it stands out from the noise. */
  readonly copies: number;
  /** Whether the figures are divided by the size, which is then a number of agents. */
  readonly isPerAgent?: boolean;
  /** Is not measured. Gives the work, which throws if it comes out wrong, and whose result is kept. */
  prepare(size: number): Work | Promise<Work>;
}

export type Work = () => unknown;
