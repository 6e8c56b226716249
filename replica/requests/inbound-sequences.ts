import { uuidOf } from '../../common/digest.js';
import { isAllowed } from '../../coordinator/addresses.js';
import type { EntryOf } from '../../coordinator/entries.js';
import { findSequence, replyNumberOf } from '../../coordinator/fold/sequences.js';
import type { HttpRequest } from '../../coordinator/messages.js';
import type { InboundSequence } from '../../coordinator/model.js';
import type { Appender } from '../log/appender.js';
import type { Partners } from '../ports/partners.js';
import type { Refusal, Sequences } from '../ports/requests.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import type { Admission } from './admission.js';

const STEP_TIMEOUT_MS = 10_000;
const POST_TIMEOUT_MS = 5000;
const MAX_POST_REPLY_BYTES = 64 * 1024;

interface Deps {
  scheduler: Scheduler;
  view: View;
  appender: Appender;
  admission: Admission;
  partners: Partners;
}

/** The gateway's side of reliable sequences. All that it knows comes from the log, so any gateway serves any sequence. */
export class InboundSequences implements Sequences {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  idFor(seed: string): string {
    return uuidOf(`${this.#deps.view.state.group.nonce}/sequence/${seed}`);
  }

  find(id: string): InboundSequence | undefined {
    return findSequence(this.#deps.view.state, id);
  }

  replyNumber(id: string, number: number): number | undefined {
    return replyNumberOf(this.#deps.view.state, { id, number });
  }

  take(id: string, step: EntryOf<'sequence'>['step']): Promise<Refusal | undefined> {
    const { admission, scheduler, appender } = this.#deps;
    const refusal = admission.refusalOfSize(0);
    if (refusal) return Promise.resolve(refusal);
    admission.enter(0);
    return new Promise<Refusal | undefined>((resolve) => {
      let isWanted = true;
      const cancel = scheduler.after(STEP_TIMEOUT_MS, () => {
        isWanted = false;
        resolve('noMajority');
      });
      const appended = appender.append({ kind: 'sequence', id, step }, { wanted: () => isWanted });
      scheduler.spawn(appended.then(cancel).then(() => resolve(undefined)));
    }).finally(() => admission.leave(0));
  }

  async post(address: string, request: HttpRequest<Buffer>): Promise<void> {
    const { view, partners } = this.#deps;
    if (!isAllowed(view.state, address)) return;
    const limits = { timeoutMs: POST_TIMEOUT_MS, maxReplyBytes: MAX_POST_REPLY_BYTES };
    const transport = { proxy: view.state.group.settings.delivery.proxy || undefined };
    await partners.send({
      messageId: '',
      keyed: false,
      address,
      request,
      transport,
      ...limits,
      mayStart: () => true,
    });
  }
}
