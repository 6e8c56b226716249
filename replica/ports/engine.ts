import type { Bundle } from '../../common/manifest.js';
import type { Input, Output, SavedState } from '../../coordinator/messages.js';

/** What runs instances. It holds nothing that a replay of the log cannot give back. */
export interface Engine extends Runner {
  /** Whether one instance affects the next, so that a single wrong output calls for a rebuild. */
  readonly keepsState?: boolean;
  /** Whether a run can affect nothing but through its sink, so that it may be given an input that is not yet logged. */
  readonly isSealed?: boolean;
  /** Whether it has done so much work since it started that it should be restarted, and can be. */
  readonly isWorn?: boolean;
  /** Whether the sidecar has no engine at all, as a standby need not. */
  readonly isAbsent?: boolean;
  /** Starts watching the engine, which counts as down until `up` is called. */
  open(watcher: EngineWatcher): Promise<void>;
  /**
   * Resolves once every service of the version answers. It is called again after each `up`, and for many versions
   * at once. It rejects with code `unit-rejected` and the engine's own reason, or with `engine-down`.
   */
  install(bundle: Bundle): Promise<void>;
  /** Lets the version's runs finish first: a slow engine may still be at an instance that has ended for the group. */
  uninstall(version: string): Promise<void>;
  /** Has the engine replaced by an empty one. False when no way to do that is configured. */
  restart(): Promise<boolean>;
  close(): Promise<void>;
}

export interface Runner {
  /** Begins one run of an instance of an installed version. Nothing happens until its first input. */
  run(instance: RunTarget, sink: RunSink): Run;
}

export interface EngineWatcher {
  up(): void;
  /** Every run is void from here on, and its sink hears no more. A restart between two looks is `down`, then `up`. */
  down(cause: 'gone' | 'hung' | 'restarted'): void;
}

export interface RunTarget {
  id: string;
  /** The same on every replica, and unique in the group. It stands in for the engine's instance id. */
  number: number;
  version: string;
  process: string;
}

/** One execution of an instance, live or as a replay: the two do not differ. */
export interface Run {
  /**
   * Begins from a state that a run of the same instance saved, in place of the inputs that led to it. It is called at
   * most once, before any input. It gives no output, and counts as work: `idle` follows, unless an input does. Only an
   * engine that saves states needs it.
   */
  restore?(saved: SavedState<Buffer>): void;
  /**
   * The state of a run that is idle, for an operator to see. No later output changes, though the run may expire. Nothing
   * when it is at work, or waits where it can save none.
   */
  inspect?(): Promise<Buffer | undefined>;
  /** Reads a large input in slices before it is fed, so that `feed` does not block the sidecar. It never rejects. */
  prepare?(input: Input<Buffer>): Promise<void>;
  /** Inputs come in order, possibly long before the engine asks for them. */
  feed(input: Input<Buffer>): void;
  /** Frees what the engine holds for this run. Its sink hears no more. */
  abandon(): void;
}

export interface RunSink {
  output(output: Output<Buffer>): void;
  /** The engine has used every input that it can, and has nothing to do until the next. */
  idle(): void;
  /** The run is void, and nothing is to blame: as when it has been idle for too long for the engine to keep. */
  expired(): void;
  /** The run broke without an `end`, and is void. */
  failed(reason: string): void;
}
