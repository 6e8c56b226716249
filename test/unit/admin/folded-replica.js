import { randomUUID } from 'node:crypto';
import { request } from 'undici';
import { LockstepError } from '../../../dist/common/errors.js';
import { planChange } from '../../../dist/coordinator/fold/changes.js';
import { AdminClient } from '../../../dist/proxy/admin/client.js';
import { createMetrics } from '../../../dist/proxy/admin/metrics.js';
import { startAdmin } from '../../../dist/proxy/admin/server.js';
import { recordingLogger } from '../../support/logger.js';
import { freePort } from '../../support/ports.js';
import { Transcript } from '../../support/transcript.js';

export const TOKEN = 'a-token-of-the-tests';

/** A replica with the real fold and no group around it: each change is folded at once. */
function foldedReplica(log) {
  return {
    id: 'r1',
    ready: true,
    condition: 'live',
    get state() {
      return log.state;
    },
    health() {
      return log.state.group.members.map(({ id, role }) => ({ id, role, state: this.condition, leader: id === 'r1' }));
    },
    preview: (change) => planChange(log.state, change),
    async change(change, actor, id = randomUUID()) {
      const plan = this.preview(change);
      if (plan.refusal) throw new LockstepError('refused', `Refused: ${plan.refusal}.`);
      log.write({ kind: 'change', id, actor, change });
      return plan;
    },
    async record(event) {
      log.write({ kind: 'event', id: randomUUID(), event });
      return true;
    },
    backup: async () => [Buffer.from('a backup')],
    load: async (body) => body,
    share: async (data) => data,
  };
}

/** The real admin server over a `Transcript`. The caller closes it. */
export async function startFoldedAdmin({ log = new Transcript(), host = '127.0.0.1', ...admin } = {}) {
  const port = await freePort();
  const [replica, metrics] = [foldedReplica(log), createMetrics()];
  const config = { group: 'shop', admin: { listen: `${host}:${port}`, token: TOKEN, ...admin } };
  const logger = recordingLogger();
  const server = await startAdmin({ config, replica, metrics, logger });
  const url = `${admin.tls ? 'https' : 'http'}://127.0.0.1:${port}`;
  const client = new AdminClient({ urls: [url], token: TOKEN, actor: 'tester' });
  return {
    ...{ log, replica, metrics, url, client, logger },
    async send(method, path, { token = TOKEN, headers, body } = {}) {
      const authorization = token ? `Bearer ${token}` : undefined;
      const response = await request(url + path, { method, body, reset: true, headers: { authorization, ...headers } });
      return { status: response.statusCode, headers: response.headers, text: await response.body.text() };
    },
    close: () => Promise.all([client.close(), server.close()]),
  };
}

/** Leaves the only call of a new order in doubt, or held when `result` is `badAnswer`. */
export function stick(log, id, result = 'lost') {
  return log
    .order(id, [['unsafe']])
    .agree(id)
    .attempt(id, '0.0')
    .result(id, '0.0', result);
}
