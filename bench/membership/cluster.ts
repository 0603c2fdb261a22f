import type { ChildProcess } from 'node:child_process';
import type { Children } from '../children.js';

/** One agent's process. */
export interface Daemon {
  readonly name: string;
  readonly process: ChildProcess;
  observe(): Promise<Observer>;
}

/** A client of one agent's own local API. */
export interface Observer {
  /** How many live hosts the agent counts. */
  count(): Promise<number>;
  /** Whether the agent has learnt that `victim` is gone, which leaves `survivors`. */
  knowsOfFailure(victim: string, survivors: number): Promise<boolean>;
  onMessage(listener: (text: string) => void): Promise<void>;
  /** To every host. */
  broadcast(text: string): Promise<void>;
  onBurst(listener: (text: string) => void): Promise<void>;
  /** To every host, the quickest way that the product has for many. */
  burst(texts: readonly string[]): Promise<void>;
  setWave(value: number): Promise<void>;
  /** Whether the agent, asked for the hosts with this wave, finds `name`. */
  findsWave(value: number, name: string): Promise<boolean>;
  /** Makes this host one that `ask` and `query` get an answer from. */
  takeQuestions(): Promise<void>;
  /** Asks every host. Resolves once all of `names` have answered, or the product gives up, with how many have. */
  ask(text: string, names: readonly string[]): Promise<number>;
  /** Runs a grouped query, if the product has such a thing. Resolves with how many of `names` it counted rightly. */
  query?(names: readonly string[]): Promise<number>;
  /** The hosts that forward for others at the top of the fleet, if there is such a thing. */
  routers(): Promise<string[]>;
  close(): Promise<void>;
}

/** Starts an agent for each path, joined through the first. */
export type StartCluster = (children: Children, paths: readonly string[]) => Promise<Daemon[]>;
