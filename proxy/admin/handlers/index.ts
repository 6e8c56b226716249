import { invariant, LockstepError } from '../../../common/errors.js';
import type { Change } from '../../../coordinator/entries.js';
import { openApiDocument } from '../openapi.js';
import { actInBulk } from './bulk.js';
import { callHandlers } from './calls.js';
import { perform, type Context, type Handlers } from './context.js';
import { listEvents } from './events.js';
import { instanceHandlers } from './instances.js';
import { keysOf } from './keys.js';
import { messageHandlers } from './messages.js';
import { partnerHandlers } from './partners.js';
import { purge } from './purge.js';
import { release } from './recovery.js';
import { setSettings, showSettings } from './settings.js';
import { statusOf } from './status.js';
import { showTrace } from './trace.js';
import { unitHandlers } from './units.js';
import { upgrade } from './upgrade.js';

/** For a route whose input is the change itself. */
function changing<Kind extends Change['kind']>(kind: Kind) {
  type Input = Omit<Extract<Change, { kind: Kind }>, 'kind'> & { dryRun: boolean };
  return (context: Context, { dryRun, ...fields }: Input) =>
    perform(context, { kind, ...fields } as unknown as Change, dryRun);
}

export const handlers: Handlers = {
  live: () => ({ ok: true }),
  ready({ replica }) {
    if (replica.ready) return { ok: true };
    throw new LockstepError('unavailable', `${replica.id} takes no requests now. /status shows why.`);
  },
  openApi: openApiDocument,
  status: ({ group, replica }) => statusOf(group, replica),
  metrics: ({ metrics, group, replica }) => metrics.render(statusOf(group, replica)),
  traffic: ({ metrics }) => metrics.traffic(),
  whoAmI({ holder }) {
    invariant(holder, 'the route needs a token');
    return holder;
  },
  events: listEvents,

  addMember: changing('addMember'),
  addStandby: changing('addStandby'),
  drainMember: changing('drainMember'),
  removeMember: changing('removeMember'),
  rebuildMember: changing('rebuildMember'),
  handOver: changing('handOver'),
  upgrade,
  keys: ({ replica }) => keysOf(replica.id, replica.health(), replica.state.level),
  backup: ({ replica, group, stubRules, actor, signal }) => replica.backup({ group, stubRules, actor, signal }),

  ...unitHandlers,
  undeploy: changing('undeploy'),

  settings: showSettings,
  setSettings,

  ...instanceHandlers,
  cancelInstance: changing('cancelInstance'),
  suspendInstance: changing('suspendInstance'),
  resumeInstance: changing('resumeInstance'),
  discardInstance: changing('discardInstance'),
  purge,
  actInBulk,
  trace: showTrace,
  ...messageHandlers,

  ...callHandlers,
  release,
  ...partnerHandlers,
};
