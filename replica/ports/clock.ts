export interface Clock {
  /** Wall time in milliseconds. It may jump. */
  now(): number;
  /** Milliseconds that never go back, and that go on while the process is stopped. */
  elapsed(): number;
  /**
   * Never fires early by `elapsed`, and returns the function that cancels it. A delay of 0 means "once the work at hand
   * is done".
   */
  after(delayMs: number, task: () => void): () => void;
}
