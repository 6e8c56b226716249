import { sizeOf } from '../bodies.js';
import { REPLY_PARTNER } from '../delivery.js';
import type { EntryOf } from '../entries.js';
import { fingerprintOf } from '../fingerprints.js';
import type { Effect, Output, Reply } from '../messages.js';
import type { AgreedOutput, Instance } from '../model.js';
import { isBusy, type State } from '../state.js';
import { answer } from './answers.js';
import { addCall } from './calls.js';
import { endingOf, reportFault, type Ending } from './endings.js';
import { settleInHistory } from './history.js';
import { advance, replaceWaits } from './routing.js';
import { forgetState, saveState } from './saved-states.js';
import { setAside } from './set-aside.js';
import { closeIfFinished } from './traces.js';

/** Whether the fold would take this output now. */
export function awaitsOutput(instance: Instance, key: string): boolean {
  return !instance.ended && !instance.setAside && !instance.outputs.has(key) && (!instance.stepped || isBusy(instance));
}

/** Whether the log has an output for this one's step. The key no longer tells, once that output has been dropped. */
export function isOfPastStep(instance: Instance, { step }: Output): boolean {
  return step !== undefined && step <= instance.steps;
}

export function isDecided(instance: Instance, output: Output): boolean {
  return isOfPastStep(instance, output) || instance.outputs.has(output.key);
}

export function applyOutput(state: State, { instance: number, output, voters }: EntryOf<'output'>): void {
  const instance = state.instances.get(number);
  if (!instance || !awaitsOutput(instance, output.key) || isOfPastStep(instance, output)) return;
  if (!output.after.every((key) => instance.outputs.has(key))) return;
  const { key, digest } = output;
  const agreed: AgreedOutput = { key, digest, voters, at: state.group.clock, effects: output.effects.map(describe) };
  // A straight instance stays open, and so is replayed, only because of its calls.
  if (state.level >= 2 && (instance.stepped || output.effects[0]?.kind === 'call'))
    agreed.fingerprints = output.effects.map(fingerprintOf);
  instance.outputs.add(agreed);
  state.notify({ kind: 'output', instance, output });
  state.saveInstance(instance);
  // The state comes first, so that the step's calls are not refused for a replay that it has just made short.
  for (const effect of output.effects) if (effect.kind === 'state') saveState(state, instance, effect.state);
  for (const effect of output.effects) applyEffect(state, instance, effect);
  closeIfFinished(state, instance);
}

function describe(effect: Effect): string {
  switch (effect.kind) {
    case 'call':
      return `call ${effect.call}`;
    case 'reply':
      return `reply ${effect.reply.status} to ${effect.request}`;
    case 'state':
      return `saves a state of ${sizeOf(effect.state)} bytes`;
    case 'waits':
      return `waits for ${effect.listens.length} requests and ${effect.timers.length} timers`;
    case 'end':
      return effect.how;
  }
}

function applyEffect(state: State, instance: Instance, effect: Effect): void {
  switch (effect.kind) {
    case 'call':
      return addCall(state, instance, effect);
    case 'reply':
      return answerCaller(state, instance, effect.request, effect.reply);
    case 'state':
      return;
    case 'waits':
      instance.steps += 1;
      return replaceWaits(state, instance, { listens: effect.listens, timers: effect.timers, expects: effect.expects });
    case 'end':
      return end(state, instance, effect, effect.reply);
  }
}

function answerCaller(state: State, instance: Instance, id: string, reply: Reply | undefined): void {
  const request = state.requests.get(id);
  if (!request || !instance.callers.includes(id)) return;
  instance.callers = instance.callers.filter((caller) => caller !== id);
  answer(state, request, reply ? { kind: 'reply', reply } : { kind: 'refused', refusal: 'noReply' });
  if (!request.replyTo) return;
  addCall(state, instance, {
    call: `reply-to-${request.order}`,
    partner: REPLY_PARTNER,
    operation: request.operation,
    oneWay: true,
    request: { method: 'POST', path: '', headers: reply?.headers ?? {}, body: reply?.body ?? Buffer.alloc(0) },
    replyTo: { to: request.replyTo, status: reply?.status },
  });
}

export function end(state: State, instance: Instance, ending: Ending, reply?: Reply): void {
  instance.ended = { at: state.group.clock, ...endingOf(instance, ending) };
  state.notify({ kind: 'ended', instance });
  if (instance.ended.how === 'faulted' && state.level >= 2) reportFault(state, instance);
  instance.setAside = undefined;
  instance.inbox.clear();
  forgetState(state, instance);
  if (state.group.service) settleInHistory(state, instance, reply);
  for (const caller of instance.callers) answerCaller(state, instance, caller, reply);
  replaceWaits(state, instance, { listens: [], timers: [], expects: [] });
}

export function applyTimer(state: State, entry: EntryOf<'timer'>): void {
  const instance = state.instances.get(entry.instance);
  if (instance) advance(state, instance);
}

export function applySetAside(state: State, { instance: number, resumes, reason }: EntryOf<'setAside'>): void {
  const instance = state.instances.get(number);
  if (!instance || instance.ended || instance.setAside || instance.resumes !== resumes) return;
  setAside(state, instance, reason);
}
