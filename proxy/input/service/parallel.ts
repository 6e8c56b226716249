import type { Delivered, ServiceClient } from './client.js';
import type { History } from '../../../replica/ports/history.js';
import type { FedRun, Feed, Session } from './feed.js';

/**
 * Sends requests as they come. A stateless service gets one again after a failure. One behind a `filter` keeps its own
 * state, so a request that may have reached it is set aside, and is sent again only when an operator resumes it.
 */
export class ParallelFeed implements Feed {
  readonly #client: ServiceClient;
  readonly #history: History;
  readonly #isFilter: boolean;
  /** By instance, for as long as that is open. */
  readonly #sent = new Map<number, { resumes: number; result: Promise<Delivered> }>();
  #hasBegun = false;

  constructor(client: ServiceClient, history: History, isFilter: boolean) {
    this.#client = client;
    this.#history = history;
    this.#isFilter = isFilter;
  }

  prepare(): Promise<void> {
    const inherited = this.#isFilter && !this.#hasBegun ? this.#history.allOpen() : [];
    const result = Promise.resolve<Delivered>({ kind: 'noAnswer', reason: 'the sidecar restarted' });
    for (const { number, resumes } of inherited) this.#sent.set(number, { resumes, result });
    this.#hasBegun = true;
    return Promise.resolve();
  }

  run({ number, input, sink }: FedRun, session: Session): void {
    const resumes = this.#history.open(number)?.resumes ?? 0;
    let sending = this.#sent.get(number);
    if (sending?.resumes !== resumes) {
      sending = { resumes, result: this.#client.deliver(input.request.message, input.at, () => true) };
      this.#sent.set(number, sending);
    }
    void sending.result.then(async (result) => {
      if (result.kind === 'output') return sink.output(result.output);
      const mustNotRepeat = this.#isFilter && result.kind === 'noAnswer';
      if (!mustNotRepeat && this.#sent.get(number) === sending) this.#sent.delete(number);
      if (result.kind === 'neverReached') return session.end('gone');
      await session.verify();
      sink.failed(`the service ${mustNotRepeat ? 'may have run it' : 'gave no reply'}: ${result.reason}`);
    });
  }

  emptied(): void {}

  tick(): void {
    for (const number of this.#sent.keys()) if (!this.#history.open(number)) this.#sent.delete(number);
  }
}
