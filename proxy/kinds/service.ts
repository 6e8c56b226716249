import type { ServiceEngineConfig } from '../config-schema.js';
import { deployService } from '../input/service/deploy.js';
import { ServiceEngine } from '../input/service/engine.js';
import { startServiceGateway } from '../output/service/gateway.js';
import { ok, warning, type Check } from './check.js';
import type { EngineKind } from './kind.js';

const CREDENTIAL_HEADERS = ['Authorization', 'Cookie', 'X-Api-Key'];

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
    examine: ({ hasGroupKey }) => Promise.resolve([checkCallersCredentials(config, hasGroupKey)]),
  };
}

function checkCallersCredentials({ withheldHeaders = [] }: ServiceEngineConfig, hasGroupKey: boolean): Check {
  const subject = "callers' credentials";
  const logged = CREDENTIAL_HEADERS.filter((name) => !withheldHeaders.includes(name.toLowerCase()));
  if (logged.length === 0) return ok(subject, 'withheld from the log');
  if (hasGroupKey) return ok(subject, 'encrypted in the log');
  const remedy = 'Set groupKeyFile. Or list them in engine.withheldHeaders, if the service does not need them.';
  return warning(subject, `the log holds these headers of a request in clear: ${logged.join(', ')}`, remedy);
}
