import assert from 'node:assert/strict';
import { settingsSchema } from '../../../dist/coordinator/settings.js';
import { serviceKind } from '../../../dist/proxy/kinds/service.js';
import { startServiceGateway } from '../../../dist/proxy/output/service/gateway.js';
import { recordingLogger } from '../../support/logger.js';
import { freePort } from '../../support/ports.js';

describe("a replicated service's gateway", () => {
  it('keeps withheld headers out of the log, and still tells callers apart by them', async () => {
    const submitted = [];
    const requests = {
      settings: () => settingsSchema.parse({}),
      service: () => undefined,
      admit: () => undefined,
      async submit(request) {
        submitted.push(request);
        return { kind: 'reply', reply: { status: 200, headers: {}, body: Buffer.alloc(0) } };
      },
    };
    const listen = `127.0.0.1:${await freePort()}`;
    const withheldHeaders = ['authorization', 'cookie', 'x-api-key'];
    const gateway = await startServiceGateway({ listen }, { withheldHeaders }, requests, recordingLogger());
    try {
      for (const name of withheldHeaders)
        await fetch(`http://${listen}/`, { headers: { 'idempotency-key': 'one', 'x-note': 'kept', [name]: 'MARKER' } });
    } finally {
      await gateway.close();
    }
    assert.doesNotMatch(JSON.stringify(submitted), /MARKER/);
    assert.equal(submitted[0].message.headers['x-note'], 'kept');
    assert.equal(new Set(submitted.map(({ credentials }) => credentials)).size, 3);
  });

  it('has doctor warn while a credential would be logged in clear', async () => {
    const examine = async (withheldHeaders, hasGroupKey) =>
      (await serviceKind({ withheldHeaders }).examine({ hasGroupKey }))[0];
    assert.match((await examine(['cookie'], false)).found, /in clear: Authorization, X-Api-Key$/);
    assert.equal((await examine(undefined, true)).verdict, 'ok');
    assert.equal((await examine(['authorization', 'cookie', 'x-api-key'], false)).verdict, 'ok');
  });
});
