import type { Input } from '../../../coordinator/messages.js';
import type { RunSink } from '../../../replica/ports/engine.js';

/** The service as a feed sees it, from one `up` to the next `down`. */
export interface Session {
  readonly isOver: boolean;
  /** Ends the session. The next begins once the service is found again. */
  end(cause: 'gone' | 'hung'): void;
  /** Resolves once it is known whether a failed exchange means that the service has died. */
  verify(): Promise<void>;
}

export interface FedRun {
  number: number;
  input: Extract<Input<Buffer>, { kind: 'request' }>;
  sink: RunSink;
}

/** How requests get to the service. `Runs` begins an open instance again whenever it likes, which a feed absorbs. */
export interface Feed {
  /** Resolves once the service can take new requests. Rejects as `Engine.install` does. */
  prepare(session: Session): Promise<void>;
  run(run: FedRun, session: Session): void;
  /** Nothing listens, so the next service to be found has just started. */
  emptied(): void;
  /** Called every so often, since requests that others have answered already get no run here. */
  tick(session: Session): void;
}
