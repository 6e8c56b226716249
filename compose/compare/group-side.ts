import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { LockstepError } from '../../common/errors.js';
import { MAX_PAGE } from '../../proxy/admin/routes.js';
import type { InstanceView } from '../../proxy/admin/views.js';
import { GroupAdmin } from '../up/group-admin.js';
import { ADMIN_TOKEN_FILE } from '../up/state-folder.js';
import { up } from '../up/up.js';
import type { ComparedUnit } from './unit.js';

const DEPLOYMENTS_AT_ONCE = 64;

/** A group of three whose calls are relayed to the trap. */
export class GroupSide {
  readonly #ending = new AbortController();
  readonly #admin: GroupAdmin;
  readonly #options: { folder: string; port: number; relayPort: number };
  #adminUrls: string[] = [];
  #running: Promise<void> | undefined;

  constructor(options: { folder: string; port: number; relayPort: number }) {
    this.#options = options;
    const token = () => readFileSync(join(options.folder, ADMIN_TOKEN_FILE), 'utf8').trim();
    this.#admin = new GroupAdmin(() => this.#adminUrls, token);
  }

  /** Records a refusal in the unit that the group rejects. */
  async start(units: ComparedUnit[], signal: AbortSignal): Promise<void> {
    const { folder, port, relayPort } = this.#options;
    await new Promise<void>((resolve, reject) => {
      this.#running = up({
        ...{ units: [], state: folder, port, stubs: { relayPort }, restartAfterMs: 'never' },
        signal: AbortSignal.any([signal, this.#ending.signal]),
        say: () => undefined,
        published: ({ replicas }) => {
          this.#adminUrls = replicas.flatMap(({ admin }) => admin ?? []);
          resolve();
        },
      }).then(resolve, reject);
    });
    const waiting = units.values();
    await this.#admin.use(signal, (client) => {
      const deployWaiting = async () => {
        for (const unit of waiting) {
          try {
            if (unit.bundle) await client.deploy(unit.bundle);
          } catch (error) {
            if (!(error instanceof LockstepError) || !['unit-rejected', 'refused', 'too-large'].includes(error.code))
              throw error;
            unit.refusals.lockstep = error.message;
          }
        }
      };
      return Promise.all(Array.from({ length: DEPLOYMENTS_AT_ONCE }, deployWaiting));
    });
  }

  /** The open instances that started at or after a time. */
  async instancesSince(time: number, signal: AbortSignal): Promise<InstanceView[]> {
    const { instances } = await this.#admin.use(signal, (client) => client.call('instances', { limit: MAX_PAGE }));
    return instances.filter(({ startedAt }) => startedAt >= time);
  }

  async stop(): Promise<void> {
    this.#ending.abort();
    await this.#running;
  }
}
