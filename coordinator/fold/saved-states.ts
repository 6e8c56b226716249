/** Keeps each instance's newest saved state, and lets go of the steps that neither a replay nor a trace needs any more. */
import { isBlob, sizeOf } from '../bodies.js';
import type { Body } from '../messages.js';
import type { Instance } from '../model.js';
import { limitOf } from '../replay.js';
import type { State } from '../state.js';
import { numberKey } from '../tables.js';

/** One record must not take long, so a backlog of steps is dropped over several states. */
const MAX_DROPPED_STEPS = 500;

function blobKeyOf({ number }: Instance): string {
  return `${numberKey(number)}/state`;
}

/** For the step that is being logged. */
export function saveState(state: State, instance: Instance, body: Body): void {
  forgetState(state, instance);
  state.tables.savedStates.put(numberKey(instance.number), body);
  if (isBlob(body)) state.tables.heldBlobs.put(blobKeyOf(instance), body);
  state.group.savedStateBytes = (state.group.savedStateBytes ?? 0) + sizeOf(body);
  dropOldSteps(state, instance);
  instance.saved = { steps: instance.inputs.length, sizeBytes: sizeOf(body), earlierBytes: instance.inputs.bytes };
}

export function forgetState(state: State, instance: Instance): void {
  if (!instance.saved) return;
  state.tables.savedStates.remove(numberKey(instance.number));
  state.tables.heldBlobs.remove(blobKeyOf(instance));
  state.group.savedStateBytes = (state.group.savedStateBytes ?? 0) - instance.saved.sizeBytes;
  instance.saved = undefined;
}

/** The step that saved the state stays, since the next output names it as the one before. */
function dropOldSteps(state: State, { inputs, past }: Instance): void {
  const [maxSteps, maxBytes] = [limitOf(state, 'maxKeptSteps'), limitOf(state, 'maxKeptBytes')];
  const end = Math.min(inputs.length - 1, past.firstKeptInput + MAX_DROPPED_STEPS);
  while (past.firstKeptInput < end && (inputs.length - past.firstKeptInput > maxSteps || inputs.bytes > maxBytes)) {
    past.dropBefore(past.firstKeptInput + 1);
  }
}
