/** Acts on the instances that pass a filter, one batch for each request. The client sets the pace. */
import { digestOf } from '../../../common/digest.js';
import { LockstepError, messageOf } from '../../../common/errors.js';
import type { Change } from '../../../coordinator/entries.js';
import type { Instance } from '../../../coordinator/model.js';
import type { StateView } from '../../../coordinator/state.js';
import type { InputOf } from '../routes.js';
import { pageOfInstances } from '../search.js';
import type { Batch } from '../views.js';
import { perform, refused, type Context, type Handlers } from './context.js';
import { timerChange } from './instances.js';
import { requireCurrent } from './status.js';

type Order = InputOf<'actInBulk'>;

interface Action {
  /** May throw `refused`. */
  changeFor(instance: Instance, order: Order): Change;
  /** Whether the instance shows that there is nothing to do. */
  isDone(instance: Instance): boolean;
  /** For an action that may leave no such sign. The log then remembers, for a day, which instances the run has had. */
  isRemembered?: true;
}

const ACTIONS: Record<Order['action'], Action> = {
  suspend: {
    changeFor: ({ number }) => ({ kind: 'suspendInstance', instance: number }),
    isDone: ({ suspended }) => suspended !== undefined,
  },
  resume: {
    changeFor: ({ number }) => ({ kind: 'resumeInstance', instance: number }),
    isDone: ({ suspended, setAside }) => !suspended && !setAside,
  },
  cancel: {
    changeFor: ({ number }) => ({ kind: 'cancelInstance', instance: number }),
    isDone: ({ cancelled }) => cancelled !== undefined,
    isRemembered: true,
  },
  discard: {
    changeFor: ({ number }) => ({ kind: 'discardInstance', instance: number }),
    isDone: ({ ended }) => ended !== undefined,
  },
  fireTimer: {
    changeFor: (instance, { timer }) => timerChange(instance, timer),
    isDone: () => false,
    isRemembered: true,
  },
};

export const actInBulk: Handlers['actInBulk'] = async (context, order) => {
  const { filter, before, limit, dryRun } = order;
  requireCurrent(context.replica);
  const { numbers, next } = await pageOfInstances(context, { ...filter, show: 'open' }, { before, limit });
  const batch: Batch = { changed: [], unchanged: [], refused: [], next, applied: false };
  const verdicts = await Promise.all(numbers.map((number) => actOn(context, order, number)));
  for (const [index, instance] of numbers.entries()) {
    const verdict = verdicts[index] ?? 'unchanged';
    if (typeof verdict === 'string') batch[verdict].push(instance);
    else batch.refused.push({ instance, ...verdict });
  }
  return { ...batch, applied: !dryRun && batch.changed.length > 0 };
};

async function actOn(context: Context, order: Order, number: number) {
  const { state } = context.replica;
  const action = ACTIONS[order.action];
  const instance = state.instances.get(number);
  const changeId = action.isRemembered ? unusedId(state, order, number) : `${context.changeId}/${number}`;
  if (changeId === undefined || (instance && action.isDone(instance))) return 'unchanged';
  try {
    if (!instance) throw refused(`instance ${number} has finished`);
    await perform({ ...context, changeId }, action.changeFor(instance, order), order.dryRun);
    return 'changed';
  } catch (error) {
    if (!(error instanceof LockstepError) || error.code !== 'refused') throw error;
    return { reason: messageOf(error) };
  }
}

/** Nothing if this run has changed the instance already. An id whose change the fold refused is used up. */
function unusedId(state: StateView, { action, filter, timer, run }: Order, number: number): string | undefined {
  const stem = digestOf(JSON.stringify([action, filter, timer, run, state.group.nonce, number]));
  for (let count = 0; ; count++) {
    const earlier = state.tables.applied.get(`${stem}/${count}`);
    if (!earlier) return `${stem}/${count}`;
    if (earlier.refusal === undefined) return undefined;
  }
}
