/** The requests that no instance has taken. */
import { sizeOf } from '../../../coordinator/bodies.js';
import { expiryOf } from '../../../coordinator/fold/requests.js';
import { valuesOf } from '../../../coordinator/instances/terms.js';
import type { Request } from '../../../coordinator/messages.js';
import type { OpenRequest } from '../../../coordinator/model.js';
import { asTyped, storedIdOf } from '../../../coordinator/request-ids.js';
import type { StateView } from '../../../coordinator/state.js';
import { keeperOf } from '../../../coordinator/suspensions.js';
import { shownPayload } from '../payloads.js';
import type { InputOf } from '../routes.js';
import type { MessageView } from '../views.js';
import { earlierResult, notFound, perform, type Handlers } from './context.js';
import { valuesByKey } from './instances.js';

type Unmatched = OpenRequest & { queued: Request };

function isUnmatched(open: OpenRequest | undefined): open is Unmatched {
  return open?.queued !== undefined;
}

/** Oldest first. */
export function unmatchedWith(state: StateView, filter: Omit<InputOf<'messages'>, 'limit'>): Unmatched[] {
  const { service, operation, correlation } = filter;
  return [...state.queued].filter(isUnmatched).filter((open) => {
    if ((service ?? open.service) !== open.service || (operation ?? open.operation) !== open.operation) return false;
    return correlation === undefined || valuesOf([open.queued]).includes(correlation);
  });
}

function unmatchedNamed(state: StateView, id: string): Unmatched {
  const open = state.requests.get(storedIdOf(state, id));
  if (isUnmatched(open)) return open;
  throw notFound(`No message "${id}" waits for an instance. "lockstep trace" tells whether one has taken it.`);
}

export function messageView(state: StateView, open: Unmatched): MessageView {
  const { id, service, operation, at, queued } = open;
  const [wanting] = state.instances.subscribersOf(queued);
  const keeper = keeperOf(state, open);
  return {
    ...{ id: asTyped(id), service, operation, at, oneWay: queued.oneWay },
    keys: valuesByKey(queued.keys),
    sizeBytes: sizeOf(queued.message.body),
    expectedBy: keeper ?? wanting?.number,
    expiresAt: keeper === undefined ? expiryOf(state, open) : undefined,
  };
}

export const messageHandlers: Pick<Handlers, 'messages' | 'message' | 'dropMessage'> = {
  messages({ replica: { state } }, { limit, after = 0, ...filter }) {
    const all = unmatchedWith(state, filter);
    const later = all.filter(({ order }) => order > after);
    const messages = later.slice(0, limit).map((open) => messageView(state, open));
    return { messages, total: all.length, next: later.length > limit ? later[limit - 1]?.order : undefined };
  },

  async message(context, { id }) {
    const { replica } = context;
    const open = unmatchedNamed(replica.state, id);
    const [view, { message }] = [messageView(replica.state, open), open.queued];
    const body = await replica.load(message.body);
    await context.recordLook(`The message ${view.id}`);
    return { ...view, ...shownPayload({ ...message, body }) };
  },

  dropMessage(context, { id, dryRun }) {
    const earlier = dryRun ? undefined : earlierResult(context);
    if (earlier) return earlier;
    const { id: request, order } = unmatchedNamed(context.replica.state, id);
    return perform(context, { kind: 'dropRequest', request, order }, dryRun);
  },
};
