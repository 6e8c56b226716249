import { REPLY_PARTNER } from '../delivery.js';
import type { ChangeOf } from '../entries.js';
import { awaitsRelease } from '../lost-stretch.js';
import type { State } from '../state.js';
import { move } from './calls.js';
import type { Plan } from './plan.js';

/** An operator's word that the lost stretch made no call of one instance, none to one partner, or none at all. */
export function planRelease(state: State, { instance: number, partner }: ChangeOf<'release'>): Plan {
  const { incarnation } = state.group;
  if (!incarnation?.lost) return { summary: 'No call is held back because of a restore', apply: () => undefined };
  const { lost } = incarnation;
  const refusal = refusalOf(state, number, partner);
  if (refusal) return { refusal };
  const calls = state.openCalls
    .inOrder({ partner })
    .filter(
      ({ instance, call }) => instance.restored && call.mayBeRepeat && (number ?? instance.number) === instance.number,
    );
  const sent = calls.filter(awaitsRelease);
  const whose = number === undefined ? 'restored instances' : `instance ${number}`;
  const subject = `The calls of ${whose}${partner === undefined ? '' : ` to ${partner}`}`;
  return {
    summary: `${subject} are no longer held back, and ${sent.length} that were in doubt are sent`,
    instance: number,
    apply() {
      for (const placed of calls) {
        delete placed.call.mayBeRepeat;
        state.saveCall(placed);
      }
      for (const placed of sent) move(state, placed, 'ready');
      if (partner !== undefined)
        return void (lost.releasedPartners = [...new Set([...lost.releasedPartners, partner])]);
      if (number !== undefined) return state.instances.release(number);
      state.instances.changeAll({ kind: 'released' });
      delete incarnation.lost;
    },
  };
}

function refusalOf(state: State, number?: number, partner?: string): string | undefined {
  if (number !== undefined && partner !== undefined) return 'name an instance or a partner, and not both';
  if (number !== undefined && !state.instances.has(number)) return `instance ${number} is not open`;
  if (partner === undefined || partner === REPLY_PARTNER) return undefined;
  const isKnown = [...state.versions.values()].some(({ manifest }) =>
    manifest.partners.some(({ name }) => name === partner),
  );
  return isKnown ? undefined : `no unit has a partner ${partner}`;
}
