/** What it takes to run an instance again, when that calls for a saved state, and how much it may take at most. */
import { bodiesOfInput, sizeOf } from './bodies.js';
import type { Body, Input, SavedState } from './messages.js';
import type { Instance } from './model.js';
import type { Settings } from './settings.js';
import type { StateView } from './state.js';
import { numberKey } from './tables.js';

const KILOBYTE = 1024;
const MEGABYTE = 1024 * KILOBYTE;

/** For the settings that are absent. The fold uses them, so a change would need a new level. */
const DEFAULTS = {
  saveStateEverySteps: 20,
  maxKeptSteps: 1000,
  maxKeptBytes: 8 * MEGABYTE,
  maxReplaySteps: 50_000,
  maxInstanceBytes: 256 * MEGABYTE,
  maxOpenBytes: 32 * 1024 * MEGABYTE,
} satisfies Partial<Settings>;

/** A state often holds the last inputs once more, so it spares a replay nothing after only a few. */
const SAVE_EARLY = { bytes: 512 * KILOBYTE, steps: 4 };
/** A large state is saved less often, so that it adds no more than this to a step, besides the step's own size. */
const STATE_BYTES_A_STEP = 16 * KILOBYTE;
/** A state is due in any case once the inputs since the last one use this share of a limit. */
const URGENT_SHARE = 1 / 8;

export function limitOf({ group }: StateView, name: keyof typeof DEFAULTS): number {
  return group.settings[name] ?? DEFAULTS[name];
}

/** A unit of the first format can neither save a state nor raise the fault of a limit, so its instances have none. */
export function hasLimits(state: StateView, version: string): boolean {
  return (state.versions.get(version)?.manifest.format ?? 1) >= 2;
}

/** What follows the newest saved state, or the start. A straight instance can give many outputs for one input. */
function sinceSaved({ inputs, outputs, saved }: Instance): { steps: number; bytes: number } {
  return {
    steps: Math.max(inputs.length, outputs.size) - (saved?.steps ?? 0),
    bytes: inputs.bytes - (saved?.earlierBytes ?? 0),
  };
}

export function replayOf(instance: Instance): { steps: number; bytes: number } {
  const { steps, bytes } = sinceSaved(instance);
  return { steps, bytes: bytes + (instance.saved?.sizeBytes ?? 0) };
}

/** An instance's next input, marked if its step is to save a state. */
export function withSaving<B extends Body>(state: StateView, instance: Instance, input: Input<B>): Input<B> {
  const mayHaveState = instance.stepped && hasLimits(state, instance.version);
  return mayHaveState && isStateDue(state, instance, input) ? { ...input, saves: true } : input;
}

function isStateDue(state: StateView, instance: Instance, input: Input): boolean {
  const since = sinceSaved(instance);
  const steps = since.steps + 1;
  const bytes = bodiesOfInput(input).reduce((sum, body) => sum + sizeOf(body), since.bytes);
  const every = limitOf(state, 'saveStateEverySteps');
  const share = Math.max(steps / limitOf(state, 'maxReplaySteps'), bytes / limitOf(state, 'maxInstanceBytes'));
  if (every === 1 || share >= URGENT_SHARE) return true;
  const isLong = steps >= every || (bytes >= SAVE_EARLY.bytes && steps >= SAVE_EARLY.steps);
  return isLong && bytes + steps * STATE_BYTES_A_STEP >= (instance.saved?.sizeBytes ?? 0);
}

export function savedStateOf(state: StateView, { number, saved }: Instance): SavedState | undefined {
  const body = saved && state.tables.savedStates.get(numberKey(number));
  return body && { steps: saved.steps, state: body };
}

/** What `maxOpenBytes` limits: the open instances' kept inputs and saved states, and the requests that wait for one. */
export function openBytesOf(state: StateView): number {
  return state.instances.inputBytes + (state.group.savedStateBytes ?? 0) + state.queuedBytes;
}
