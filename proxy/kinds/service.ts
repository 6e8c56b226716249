import type { ServiceEngineConfig } from '../config-schema.js';
import { deployService } from '../input/service/deploy.js';
import { ServiceEngine } from '../input/service/engine.js';
import { startServiceGateway } from '../output/service/gateway.js';
import type { EngineKind } from './kind.js';

/** An ordinary HTTP service, behind a gateway that takes any request. */
export function serviceKind(config: ServiceEngineConfig): EngineKind {
  return {
    listeners: {},
    load: { maxResidentInstances: Infinity },
    createEngine: (history) => new ServiceEngine(config, history),
    async serve(listener, replica, logger) {
      const gateway = await startServiceGateway(listener, config, replica.requests, logger);
      const deployment = deployService(replica, config, logger);
      return {
        close() {
          deployment.close();
          return gateway.close();
        },
      };
    },
    examine: () => Promise.resolve([]),
  };
}
