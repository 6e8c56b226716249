import type { SidecarConfig } from '../config-schema.js';
import type { EngineKind } from './kind.js';
import { noEngineKind } from './none.js';
import { odeKind } from './ode/kind.js';
import { serviceKind } from './service.js';

/** The one place that tells kinds of engine apart. */
export function kindOf(engine: SidecarConfig['engine']): EngineKind {
  switch (engine?.kind) {
    case undefined:
      return noEngineKind;
    case 'ode':
      return odeKind(engine);
    case 'service':
      return serviceKind(engine);
  }
}
