import { setTimeout as sleep } from 'node:timers/promises';
import { LockstepError, messageOf } from '../../../common/errors.js';
import type { Logger } from '../../../common/logger.js';
import { REPLICATED_SERVICE, type Bundle } from '../../../common/manifest.js';
import type { StateView } from '../../../coordinator/state.js';
import type { ServiceEngineConfig } from '../../config-schema.js';
import { unitOf } from './unit.js';

const LOOK_MS = 100;
const RETRY_MS = 2000;

interface Deployer {
  readonly id: string;
  readonly ready: boolean;
  readonly state: StateView;
  deploy(bundle: Bundle, actor: string): Promise<void>;
}

/**
 * Nobody deploys a service: a sidecar does it from its configuration, when the group has none. A group begins to take
 * snapshots once its last sidecar has the routes, since until then one of them rejects the new version.
 */
export function deployService(group: Deployer, config: ServiceEngineConfig, logger: Logger): { close(): void } {
  let isClosed = false;
  const pause = (delayMs: number) => sleep(delayMs, undefined, { ref: false });

  async function deploy(): Promise<void> {
    while (!group.ready && !isClosed) await pause(LOOK_MS);
    const active = group.state.provider(REPLICATED_SERVICE)?.manifest.replicated;
    const addsSnapshots = active?.mode === config.mode && !active.snapshots && config.snapshots !== undefined;
    if (isClosed || (active && !addsSnapshots)) return;
    try {
      await group.deploy(unitOf(config), group.id);
    } catch (error) {
      logger.warn({ reason: messageOf(error) }, 'the service could not be deployed');
      if (error instanceof LockstepError && error.code === 'unavailable') void pause(RETRY_MS).then(deploy);
    }
  }

  void deploy();
  return { close: () => void (isClosed = true) };
}
