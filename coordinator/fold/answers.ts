import { isBlob } from '../bodies.js';
import type { FinalAnswer, OpenRequest, Receipt } from '../model.js';
import type { State } from '../state.js';

/** Closes a request. Its receipt is what a repeat finds from now on. */
export function answer(state: State, request: OpenRequest, finalAnswer: FinalAnswer): void {
  const { id, service, operation, repeatable, fingerprint, credentials, origin, at, instance } = request;
  const receipt: Receipt = {
    ...{ id, service, operation, repeatable, fingerprint, credentials, origin, at, instance },
    answeredAt: state.group.clock,
    answer: finalAnswer,
  };
  state.closeRequest(request);
  state.notify({ kind: 'answered', receipt });

  const kept: Receipt =
    repeatable || finalAnswer.kind !== 'reply' ? receipt : { ...receipt, answer: { kind: 'accepted' } };
  state.tables.receipts.create(id, kept, state.retainedUntil);
  if (kept.answer.kind === 'reply' && isBlob(kept.answer.reply.body)) {
    const { keptBlobs, blobSharers } = state.tables;
    const { blob, size } = kept.answer.reply.body;
    // A purge of one receipt must leave the blob to the others.
    if (state.level >= 2 && keptBlobs.get(blob) !== undefined)
      blobSharers.put(blob, (blobSharers.get(blob) ?? 0) + 1, state.retainedUntil);
    keptBlobs.put(blob, size, state.retainedUntil);
  }
}
