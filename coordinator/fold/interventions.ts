/** What an operator can do to one open instance, besides settling its calls and cancelling it. */
import type { ChangeOf } from '../entries.js';
import { isBusy } from '../instances/waits.js';
import type { Instance } from '../model.js';
import type { State } from '../state.js';
import { end } from './instances.js';
import type { Plan } from './plan.js';
import { advance, giveTimer } from './routing.js';
import { endSuspension } from './suspension.js';
import { closeIfFinished } from './traces.js';

function planFor(state: State, instance: Instance, what: string, action: () => void): Plan {
  return {
    summary: `Instance ${instance.number} ${what}`,
    instance: instance.number,
    apply() {
      state.saveInstance(instance);
      action();
      closeIfFinished(state, instance);
    },
  };
}

export function planSuspendInstance(state: State, { instance: number }: ChangeOf<'suspendInstance'>): Plan {
  const instance = state.instances.get(number);
  if (!instance || instance.ended) return { refusal: `instance ${number} is not running` };
  if (instance.suspended) return { refusal: `instance ${number} is suspended already` };
  if (state.group.service) return { refusal: 'a request to a replicated service cannot be suspended' };
  return planFor(state, instance, 'is suspended: its messages, timers and calls wait until it is resumed', () => {
    instance.suspended = { at: state.group.clock };
    for (const call of instance.calls.open()) state.notify({ kind: 'call', instance, call });
  });
}

/** One that was set aside while it was suspended stays suspended, so that it can be looked at before it goes on. */
export function planResumeInstance(state: State, { instance: number }: ChangeOf<'resumeInstance'>): Plan {
  const instance = state.instances.get(number);
  if (instance?.setAside) {
    return planFor(
      state,
      instance,
      `runs again from its log${instance.suspended ? ', and stays suspended' : ''}`,
      () => {
        instance.setAside = undefined;
        instance.resumes += 1;
        advance(state, instance);
      },
    );
  }
  if (!instance?.suspended)
    return { refusal: `instance ${number} is not set aside${state.level >= 2 ? ' or suspended' : ''}` };
  return planFor(state, instance, 'goes on, with the messages and timers that have waited for it', () => {
    endSuspension(state, instance);
    advance(state, instance);
  });
}

export function planDiscardInstance(state: State, { instance: number }: ChangeOf<'discardInstance'>): Plan {
  const instance = state.instances.get(number);
  if (!instance?.setAside) return { refusal: `instance ${number} is not set aside` };
  return planFor(state, instance, 'ends as it is, with no compensation', () => {
    endSuspension(state, instance);
    end(state, instance, { how: 'discarded' });
  });
}

export function planFireTimer(state: State, { instance: number, wait }: ChangeOf<'fireTimer'>): Plan {
  const instance = state.instances.get(number);
  if (!instance || instance.ended) return { refusal: `instance ${number} is not running` };
  if (instance.setAside || instance.suspended)
    return { refusal: `instance ${number} is ${instance.setAside ? 'set aside' : 'suspended'}: resume it first` };
  if (isBusy(instance)) return { refusal: `instance ${number} is in the middle of a step: try again in a moment` };
  const timer = instance.waits.timers.find((each) => each.wait === wait);
  if (!timer) return { refusal: `instance ${number} no longer waits for that timer` };
  const due = new Date(timer.dueAt).toJSON() ?? 'no time';
  return planFor(state, instance, `gets its timer ${timer.activity ?? wait} now, which was set for ${due}`, () =>
    giveTimer(state, instance, timer),
  );
}
