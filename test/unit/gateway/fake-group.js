import { randomUUID } from 'node:crypto';
import { settingsSchema } from '../../../dist/coordinator/settings.js';
import { startGateway } from '../../../dist/proxy/output/gateway.js';
import { soapReply } from '../../../dist/common/soap/index.js';
import { transformUnit } from '../../../dist/transformer/index.js';
import { recordingLogger } from '../../support/logger.js';
import { freePort } from '../../support/ports.js';
import { envelope, RELAY_UNIT, typed } from '../../support/wire.js';

export const { bundle } = transformUnit(RELAY_UNIT);

export const replyWith = (xml, status = 200) => ({ kind: 'reply', reply: soapReply(status, Buffer.from(xml)) });

/** A real gateway before a group that only records in `submitted`, and answers with `answer(request, until)`. */
export async function startFakeGroup({ settings = {}, times, tls } = {}) {
  const manifest = structuredClone(bundle.manifest);
  const group = {
    manifest,
    submitted: [],
    refusal: undefined,
    logger: recordingLogger(),
    answer: (_request, until) =>
      until === 'durable' ? { kind: 'accepted' } : replyWith(envelope(typed('receipt', 'é€'))),
  };
  const parsed = settingsSchema.parse(settings);
  const requests = {
    settings: () => parsed,
    service(name) {
      const service = manifest.services.find((each) => each.name === name);
      return service && { manifest, service };
    },
    contracts: async () => bundle.contracts,
    allows: (address) => address.startsWith('http://allowed.example/'),
    isAwaited: () => group.isAwaited === true,
    newId: randomUUID,
    admit: () => group.refusal,
    turnsAway: (_target, glance) => group.turnsAway?.(glance()) ?? false,
    async submit(request, until) {
      group.submitted.push({ ...request, until });
      return group.answer(request, until);
    },
    position: () => group.submitted.length,
    async lookUp(id, credentials) {
      const request = group.submitted.find((each) => each.id === id && each.credentials === credentials);
      return request && group.answer(request, 'replied');
    },
  };
  const listen = `127.0.0.1:${await freePort()}`;
  const { close } = await startGateway({ listen, tls }, requests, group.logger, times);
  const base = `${tls ? 'https' : 'http'}://${listen}`;
  return Object.assign(group, {
    close,
    base,
    url: `${base}/ode/processes/Relay`,
    notifyUrl: `${base}/ode/processes/Notify`,
  });
}
