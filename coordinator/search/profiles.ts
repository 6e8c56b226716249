/** Reduces an instance to what a filter asks about. */
import type { Instance, Profile, Trace } from '../model.js';
import { isBusy } from '../instances/waits.js';
import type { InstanceState } from './filter.js';

export function stateOfOpen(instance: Instance): InstanceState {
  if (instance.setAside) return 'setAside';
  let isHeld = false;
  for (const { state } of instance.calls.open()) {
    if (state === 'doubt') return 'doubt';
    isHeld ||= state === 'held';
  }
  if (isHeld) return 'held';
  if (instance.suspended) return 'suspended';
  return instance.stepped && !isBusy(instance) && !instance.ended ? 'waiting' : 'running';
}

export function profileOfOpen(instance: Instance, unit: string): Profile {
  const { waits, ended, calls } = instance;
  const profile = profileOf(instance, unit, stateOfOpen(instance));
  for (const { activity } of ended ? [] : [...waits.listens, ...waits.timers]) addOnce(profile.activities, activity);
  for (const { activity, partner } of calls.open()) {
    addOnce(profile.activities, activity);
    addOnce(profile.partners, partner);
  }
  return profile;
}

export function profileOfClosed(closed: Instance | Trace, unit: string): Profile {
  return profileOf(closed, unit, closed.ended?.how ?? 'completed');
}

function profileOf({ version, process, ended }: Instance | Trace, unit: string, state: InstanceState): Profile {
  const profile: Profile = { unit, version, process, state, activities: [], partners: [] };
  if (ended?.fault?.name !== undefined) profile.fault = ended.fault.name;
  for (const { activity, partner } of ended?.fault?.places ?? []) {
    addOnce(profile.activities, activity);
    addOnce(profile.partners, partner);
  }
  return profile;
}

function addOnce(names: string[], name: string | undefined): void {
  if (name !== undefined && !names.includes(name)) names.push(name);
}

export function isSameProfile(one: Profile, other: Profile): boolean {
  const isSame = (a: string[], b: string[]) => a.length === b.length && a.every((each, index) => each === b[index]);
  return (
    one.version === other.version &&
    one.process === other.process &&
    one.state === other.state &&
    one.fault === other.fault &&
    isSame(one.activities, other.activities) &&
    isSame(one.partners, other.partners)
  );
}
