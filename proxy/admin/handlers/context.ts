import { LockstepError } from '../../../common/errors.js';
import type { Change } from '../../../coordinator/entries.js';
import type { Replica } from '../../../replica/replica.js';
import type { StubRules } from '../../config/stub-rules.js';
import type { Metrics } from '../metrics.js';
import type { InputOf, OutputOf, RouteName } from '../routes.js';
import type { Holder } from '../tokens.js';
import type { Changed } from '../views.js';

/** What the admin API needs of its replica. */
export type AdminReplica = Pick<
  Replica,
  | 'id'
  | 'state'
  | 'ready'
  | 'logProblem'
  | 'health'
  | 'preview'
  | 'change'
  | 'deploy'
  | 'activation'
  | 'bundle'
  | 'load'
  | 'share'
  | 'backup'
  | 'record'
>;

/** One admin request. */
export interface Context {
  group: string;
  /** Present when this sidecar simulates its partners. */
  stubRules?: StubRules;
  replica: AdminReplica;
  metrics: Metrics;
  /** Absent when the route needs no token, and got none. */
  holder?: Holder;
  actor: string;
  /** To be awaited before a payload is shown. `what` begins a sentence, and holds no payload itself. */
  recordLook(what: string, instance?: number): Promise<void>;
  /** The same for a repeat of the request, at any replica. */
  changeId: string;
  upload: Buffer;
  /** Aborted when the caller hangs up, or has been answered. */
  signal: AbortSignal;
}

export type Handlers = {
  [Name in RouteName]: (context: Context, input: InputOf<Name>) => OutputOf<Name> | Promise<OutputOf<Name>>;
};

export function refused(reason: string): LockstepError {
  return new LockstepError('refused', `Refused: ${reason}.`);
}

export function notFound(message: string): LockstepError {
  return new LockstepError('not-found', message);
}

export function preview({ replica }: Context, change: Change): Changed {
  const plan = replica.preview(change);
  if ('refusal' in plan) throw refused(plan.refusal);
  return { summary: plan.summary, applied: false };
}

/** What came of this request before, if it is a repeat. */
export function earlierResult({ replica, changeId }: Context): Changed | undefined {
  const earlier = replica.state.tables.applied.get(changeId);
  if (earlier?.refusal) throw refused(earlier.refusal);
  return earlier && { summary: 'The change has been made', applied: true };
}

export async function perform(context: Context, change: Change, dryRun: boolean): Promise<Changed> {
  if (dryRun) return preview(context, change);
  const { replica, actor, changeId } = context;
  return earlierResult(context) ?? { summary: (await replica.change(change, actor, changeId)).summary, applied: true };
}
