import { SPARE_ALLOWANCE } from '../../../replica/execution/spare.js';
import type { OdeEngineConfig } from '../../config-schema.js';
import { createOdeEngine } from '../../input/ode/engine.js';
import { startGateway } from '../../output/gateway.js';
import type { EngineKind } from '../kind.js';

/** Apache ODE, behind a SOAP gateway. */
export function odeKind(config: OdeEngineConfig): EngineKind {
  return {
    listeners: { 'engine.outputProxy': config.outputProxy },
    load: {
      maxResidentInstances: config.maxResidentInstances,
      spareAllowance: config.restsWhenSpare ? SPARE_ALLOWANCE : undefined,
    },
    createEngine: () => createOdeEngine(config),
    serve: (gateway, replica, logger) => startGateway(gateway, replica.requests, logger),
    // A running sidecar has no use for the checks, so it does not load them.
    examine: async ({ conf }) => (await import('./checks/engine.js')).checkEngine(config, conf),
  };
}
