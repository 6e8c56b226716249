/**
 * What happens to an instance whose replay keeps growing, since it saves no state. At half of a limit there is an event.
 * At the limit it gets the fault `historyTooLong`, once. It then has as much again to compensate and end, or is set aside.
 */
import { HISTORY_TOO_LONG } from '../messages.js';
import type { Instance } from '../model.js';
import { hasLimits, limitOf, replayOf } from '../replay.js';
import type { State } from '../state.js';
import { setAside } from './set-aside.js';

const WARNING_SHARE = 0.5;
const ADVICE = `At the limit it gets the fault ${HISTORY_TOO_LONG}. "lockstep check" says why it saves no state.`;
const ADVICE_FOR_FIRST_FORMAT =
  'Its unit was deployed with release 0.1, so it saves no state and has no limit. Deploy the unit again for new instances.';

/** The limit that the instance is closest to. */
function usageOf(state: State, instance: Instance) {
  const { steps, bytes } = replayOf(instance);
  const [maxSteps, maxBytes] = [limitOf(state, 'maxReplaySteps'), limitOf(state, 'maxInstanceBytes')];
  return steps / maxSteps >= bytes / maxBytes
    ? { share: steps / maxSteps, used: steps, unit: 'steps', setting: 'maxReplaySteps', limit: maxSteps }
    : { share: bytes / maxBytes, used: bytes, unit: 'bytes', setting: 'maxInstanceBytes', limit: maxBytes };
}

/**
 * Called wherever an instance is about to wait. Returns whether the caller must now raise the fault, which it says that
 * it can with `canRaise`. It may set the instance aside.
 */
export function reviewReplay(state: State, instance: Instance, canRaise: boolean): boolean {
  if (state.level < 2 || instance.ended || instance.setAside) return false;
  const { share, used, unit, setting, limit } = usageOf(state, instance);
  const { number, version, longReplay } = instance;
  if (share < WARNING_SHARE) {
    if (longReplay) mark(state, instance, undefined);
    return false;
  }
  const report = (severity: 'warning' | 'error', type: string, sequel: string) => {
    const message = `Instance ${number} has ${used} ${unit} to replay, and ${setting} is ${limit}. ${sequel}`;
    state.report({ severity, type, instance: number, message });
  };
  const isLimited = hasLimits(state, version);
  const faultedAt = longReplay?.faultedAt;
  if (share < 1 || !isLimited) {
    if (!longReplay) report('warning', 'historyLong', isLimited ? ADVICE : ADVICE_FOR_FIRST_FORMAT);
    if (!longReplay || faultedAt !== undefined) mark(state, instance, {});
  } else if (canRaise && faultedAt === undefined) {
    report('error', HISTORY_TOO_LONG, `It gets the fault ${HISTORY_TOO_LONG}.`);
    mark(state, instance, { faultedAt: share });
    return true;
  } else if (share >= (faultedAt ?? 1) + 1) {
    setAside(state, instance, `it has ${used} ${unit} to replay, so ${setting} must be raised for it to go on`);
  }
  return false;
}

function mark(state: State, instance: Instance, longReplay: Instance['longReplay']): void {
  instance.longReplay = longReplay;
  state.saveInstance(instance);
}
