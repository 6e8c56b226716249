import type { Body } from '../../coordinator/messages.js';
import type { HistoryRow, ServiceProgress } from '../../coordinator/model.js';
import type { Settings } from '../../coordinator/settings.js';

export interface OpenInstance {
  number: number;
  /** How often an operator has had it run again. */
  resumes: number;
  isSetAside: boolean;
}

/**
 * What an engine may know of the log besides its runs. One that keeps state needs it, because it must also apply the
 * requests that faster replicas have answered. Every answer is of this moment, and may not be kept across a wait.
 */
export interface History {
  limits(): Pick<Settings, 'maxPayloadBytes' | 'maxNesting'>;
  progress(): ServiceProgress & { nextInstance: number };
  /** What started an instance, for as long as the history has it. */
  row(instance: number): HistoryRow | undefined;
  open(instance: number): OpenInstance | undefined;
  allOpen(): OpenInstance[];
  load(body: Body): Promise<Buffer>;
}
