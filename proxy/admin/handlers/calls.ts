import { LockstepError, messageOf } from '../../../common/errors.js';
import { maskAddresses } from '../../../common/masking.js';
import { deliveryOf, messageIdOf, partnerOf } from '../../../coordinator/delivery.js';
import type { ChangeOf } from '../../../coordinator/entries.js';
import { findCall, type PlacedCall } from '../../../coordinator/calls.js';
import type { Reply } from '../../../coordinator/messages.js';
import { asTyped } from '../../../coordinator/request-ids.js';
import type { StateView } from '../../../coordinator/state.js';
import { badRequest } from '../input.js';
import { MAX_PAGE, type InputOf } from '../routes.js';
import type { CallView } from '../views.js';
import { earlierResult, notFound, perform, preview, refused, type Context, type Handlers } from './context.js';

const MAX_SHOWN_PAYLOAD_BYTES = 64 * 1024;
const ONE_WAY_ACCEPTED: Reply<Buffer> = { status: 202, headers: {}, body: Buffer.alloc(0) };

/** Oldest first. */
function selectCalls(state: StateView, query: Omit<InputOf<'calls'>, 'limit'>): PlacedCall[] {
  const { show, partner } = query;
  const stages = show === 'stuck' ? (['doubt', 'held'] as const) : [show === 'open' ? undefined : show];
  return stages
    .flatMap((stage) => state.openCalls.inOrder({ partner, state: stage }))
    .filter(({ instance }) => query.instance === undefined || instance.number === query.instance)
    .sort((a, b) => a.call.madeAt - b.call.madeAt || a.instance.number - b.instance.number);
}

function idOf({ instance, call }: PlacedCall): string {
  return `${instance.number}/${call.call}`;
}

function viewOf(state: StateView, { instance, call }: PlacedCall): CallView {
  const { partner, operation, oneWay, revision } = call;
  return {
    id: idOf({ instance, call }),
    instance: instance.number,
    call: call.call,
    request: asTyped(instance.id),
    ...{ partner, operation, oneWay, state: call.state, revision },
    policy: deliveryOf(state, instance, call).policy,
    messageId: messageIdOf(state, instance, call),
    since: call.changedAt,
    attempts: call.attempts.map(({ number, by, address, startedAt, endedAt, result, reason }) => ({
      ...{ number, by, address: maskAddresses(address), startedAt, endedAt, result, reason },
    })),
  };
}

function changeFor({ instance, call }: PlacedCall): ChangeOf<'resolveCall'> {
  return {
    kind: 'resolveCall',
    instance: instance.number,
    call: call.call,
    revision: call.revision,
    resolution: 'retry',
  };
}

/** The reply as the engine will get it, and the declared fault that it raises, if any. */
async function checkedReply({ replica }: Context, { instance, call }: PlacedCall, xml: string) {
  if (call.oneWay && xml === '') return { reply: ONE_WAY_ACCEPTED };
  if (call.oneWay) throw badRequest('The call is one-way, so it has no reply. Close it with --done.');
  if (xml === '') throw badRequest('The process waits for a reply to this call, so one must be supplied.');
  const partner = partnerOf(replica.state, instance, call);
  const operation = partner?.operations.find(({ name }) => name === call.operation);
  if (!partner || !operation) throw refused(`no WSDL of the unit describes ${call.partner}/${call.operation}`);
  // It brings a schema validator, which most sidecars never need.
  const { checkReply } = await import('../../../common/soap/check-reply.js');
  const checked = await checkReply((await replica.bundle(instance.version)).contracts, partner, operation, xml);
  if (checked.kind === 'valid') return checked;
  throw badRequest(
    [`The reply does not fit the WSDL of ${call.partner}/${call.operation}:`, ...checked.reasons].join('\n  '),
  );
}

const resolveCall: Handlers['resolveCall'] = async (context, { instance, call, revision, resolution, dryRun }) => {
  const earlier = earlierResult(context);
  if (earlier) return earlier;
  const change = { kind: 'resolveCall', instance, call, revision, resolution: 'retry' } as const;
  const placed = findCall(context.replica.state, change);
  if (!placed || resolution.kind === 'retry') return perform(context, change, dryRun);
  if (resolution.kind === 'fault') return perform(context, { ...change, resolution }, dryRun);

  preview(context, change);
  const { reply, fault }: { reply: Reply<Buffer>; fault?: string } = await checkedReply(
    context,
    placed,
    resolution.xml,
  );
  const body = dryRun ? reply.body : await context.replica.share(reply.body);
  const changed = await perform(
    context,
    { ...change, resolution: { kind: 'reply', reply: { ...reply, body } } },
    dryRun,
  );
  return fault ? { ...changed, summary: `${changed.summary}, which raises the declared fault ${fault}` } : changed;
};

const retryHeld: Handlers['retryHeld'] = async (context, { partner, dryRun }) => {
  const held = selectCalls(context.replica.state, { show: 'held', partner });
  const retried: string[] = [];
  const refusals: { id: string; reason: string }[] = [];
  const retry = async (placed: PlacedCall) => {
    const id = idOf(placed);
    try {
      await perform({ ...context, changeId: `${context.changeId}/${id}` }, changeFor(placed), dryRun);
      retried.push(id);
    } catch (error) {
      if (!(error instanceof LockstepError) || error.code !== 'refused') throw error;
      refusals.push({ id, reason: messageOf(error) });
    }
  };
  const batch = held.slice(0, MAX_PAGE);
  const reached = batch.filter(({ call }) => call.reached > 0).length;
  await Promise.all(batch.map(retry));
  const risk = reached > 0 ? `; the partner has seen ${reached} of them before, and answered with an error` : '';
  const rest = held.length > batch.length ? '; repeat this for the rest' : '';
  const summary = `${retried.length} of ${held.length} held calls are sent again${risk}${rest}`;
  return { summary, applied: !dryRun && retried.length > 0, retried, refused: refusals };
};

export const callHandlers: Pick<Handlers, 'calls' | 'call' | 'resolveCall' | 'retryHeld'> = {
  calls({ replica: { state } }, query) {
    const selected = selectCalls(state, query);
    return { calls: selected.slice(0, query.limit).map((placed) => viewOf(state, placed)), total: selected.length };
  },

  async call(context, address) {
    const { replica } = context;
    const placed = findCall(replica.state, address);
    if (!placed?.call.request) {
      throw notFound(`The call ${address.instance}/${address.call} has been settled, or never existed.`);
    }
    const view = viewOf(replica.state, placed);
    const body = await replica.load(placed.call.request.body);
    await context.recordLook(`The request of the call ${view.id}`, view.instance);
    const payload = body.toString('utf8', 0, MAX_SHOWN_PAYLOAD_BYTES);
    return { ...view, payload, payloadCut: body.length > MAX_SHOWN_PAYLOAD_BYTES };
  },

  resolveCall,
  retryHeld,
};
