import { NO_ENGINE } from '../../replica/execution/no-engine.js';
import { startGateway } from '../output/gateway.js';
import { ok } from './check.js';
import type { EngineKind } from './kind.js';

/** For a standby. Its gateway tells whoever reaches it to try another replica. */
export const noEngineKind: EngineKind = {
  listeners: {},
  load: { maxResidentInstances: 0 },
  createEngine: () => NO_ENGINE,
  serve: (listener, replica, logger) => startGateway(listener, replica.requests, logger),
  examine: () => Promise.resolve([ok('engine', 'none is configured, so this sidecar can only be a standby')]),
};
