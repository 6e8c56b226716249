import assert from 'node:assert/strict';
import { packageFile } from '../../../dist/common/assets.js';
import { readMessage, writeMessage } from '../../../dist/examples/soap.js';
import { StubPartners } from '../../../dist/compose/stubs/partners.js';
import { strayRules } from '../../../dist/compose/stubs/rules.js';
import { transformUnit } from '../../../dist/transformer/index.js';
import { recordingLogger } from '../../support/logger.js';

const { bundle } = transformUnit(packageFile('examples/order'));
const inventory = bundle.manifest.partners.find(({ name }) => name === 'Inventory');
const OWN_GATEWAY = 'http://gateway.test';

function reserve(rules, sending = {}) {
  const real = { send: async ({ transport }) => ({ kind: 'sent for real', proxy: transport.proxy }) };
  const logger = recordingLogger();
  const stubs = new StubPartners({ rules, real, logger, ownGateway: OWN_GATEWAY, bundle: async () => bundle });
  const body = Buffer.from(writeMessage({ namespace: 'urn:any', name: 'reserve', fields: { item: 'teapot' } }));
  return stubs.send({
    ...{ messageId: 'id', address: inventory.address, timeoutMs: 60_000, mayStart: () => true, request: { body } },
    partner: { ...inventory, version: 'v1' },
    contract: { operation: inventory.operations[0] },
    ...sending,
  });
}

describe('stub partners', () => {
  it("let only calls to the group's own processes out", async () => {
    const own = {
      address: `${OWN_GATEWAY}/ode/processes/Other`,
      transport: { proxy: { host: 'proxy.test', port: 1 } },
    };
    assert.deepEqual(await reserve({}, own), { kind: 'sent for real', proxy: undefined });
    for (const address of [`${OWN_GATEWAY}.example/ode/processes/Other`, 'https://bank.example/']) {
      assert.equal((await reserve({}, { address })).kind, 'answered');
    }
    assert.equal((await reserve({}, { partner: undefined, contract: undefined })).reply.status, 202);
  });

  it('accept a one-way call', async () => {
    const { reply } = await reserve({}, { contract: { operation: { ...inventory.operations[0], oneWay: true } } });
    assert.deepEqual([reply.status, reply.body.length], [202, 0]);
  });

  it('fail in the way that the most specific rule names', async () => {
    for (const kind of ['neverReached', 'noAnswer', 'badAnswer']) {
      const partners = { Inventory: { operations: { reserve: { failures: { [kind]: 1 } } } } };
      assert.equal((await reserve({ failures: {}, partners })).kind, kind);
    }
    assert.equal((await reserve({ partners: { Payment: { failures: { noAnswer: 1 } } } })).kind, 'answered');
  });

  it('time out when they are slower than the call may be', async () => {
    assert.equal((await reserve({ delayMs: [50_000, 60_000] }, { timeoutMs: 1 })).kind, 'noAnswer');
  });

  it('raise a declared fault', async () => {
    const { reply } = await reserve({ faults: { outOfStock: 1 } });
    assert.deepEqual([reply.status, readMessage(reply.body).fields.detail], [500, 'teapot']);
  });

  it('have their rules checked against the unit', () => {
    const rules = { partners: { Bank: {}, Inventory: { operations: { reserve: { faults: { gone: 1 } } } } } };
    assert.deepEqual(strayRules(rules, bundle.manifest.partners), [
      'partners.Bank: there is only Inventory, Payment',
      'partners.Inventory.operations.reserve.faults.gone: there is only outOfStock',
    ]);
  });
});
