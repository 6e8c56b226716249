import { LockstepError } from '../../common/errors.js';
import type { Engine } from '../ports/engine.js';

function refuse(): never {
  throw new LockstepError('engine-down', 'This sidecar has no engine.');
}

/** For a sidecar without an engine. It never comes up, so nothing is installed or run. */
export const NO_ENGINE: Engine = {
  isAbsent: true,
  open: () => Promise.resolve(),
  install: refuse,
  uninstall: refuse,
  run: refuse,
  restart: () => Promise.resolve(false),
  close: () => Promise.resolve(),
};
