import { uuidOf } from '../../common/digest.js';
import type { EntryOf } from '../../coordinator/entries.js';
import { findSequence, replyNumberOf } from '../../coordinator/fold/sequences.js';
import type { HttpRequest } from '../../coordinator/messages.js';
import type { InboundSequence } from '../../coordinator/model.js';
import type { Partners } from '../ports/partners.js';
import type { Refusal, Sequences } from '../ports/requests.js';
import { isAllowed } from '../calls/addresses.js';
import type { Admission } from './admission.js';
import type { Appender } from '../log/appender.js';
import type { Context } from '../context.js';

const STEP_TIMEOUT_MS = 10_000;
const POST_TIMEOUT_MS = 5000;
const MAX_POST_REPLY_BYTES = 64 * 1024;

/** The gateway's side of reliable sequences. All that it knows comes from the log, so any gateway serves any sequence. */
export class SequenceDesk implements Sequences {
  constructor(
    private readonly context: Context,
    private readonly appender: Appender,
    private readonly admission: Admission,
    private readonly partners: Partners,
  ) {}

  idFor(seed: string): string {
    return uuidOf(`${this.context.state.group.nonce}/sequence/${seed}`);
  }

  find(id: string): InboundSequence | undefined {
    return findSequence(this.context.state, id);
  }

  replyNumber(id: string, number: number): number | undefined {
    return replyNumberOf(this.context.state, { id, number });
  }

  take(id: string, step: EntryOf<'sequence'>['step']): Promise<Refusal | undefined> {
    const refusal = this.admission.refusalOfSize(0);
    if (refusal) return Promise.resolve(refusal);
    this.admission.enter(0);
    return new Promise<Refusal | undefined>((resolve) => {
      let isWanted = true;
      const cancel = this.context.after(STEP_TIMEOUT_MS, () => {
        isWanted = false;
        resolve('noMajority');
      });
      const appended = this.appender.append({ kind: 'sequence', id, step }, { wanted: () => isWanted });
      this.context.spawn(appended.then(cancel).then(() => resolve(undefined)));
    }).finally(() => this.admission.leave(0));
  }

  async post(address: string, request: HttpRequest<Buffer>): Promise<void> {
    if (!isAllowed(this.context.state, address)) return;
    const limits = { timeoutMs: POST_TIMEOUT_MS, maxReplyBytes: MAX_POST_REPLY_BYTES };
    const transport = { proxy: this.context.state.group.settings.delivery.proxy || undefined };
    await this.partners.send({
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
