import type { Instance } from '../model.js';
import type { State } from '../state.js';

/** It gets no input and logs no output until an operator resumes it. */
export function setAside(state: State, instance: Instance, reason: string): void {
  const { number } = instance;
  instance.setAside = { at: state.group.clock, reason };
  state.saveInstance(instance);
  const message = `Instance ${number} was set aside: ${reason}. Resume or discard it.`;
  state.report({ severity: 'critical', type: 'setAside', instance: number, message });
}
