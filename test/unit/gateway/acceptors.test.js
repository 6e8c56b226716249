import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request } from 'node:https';
import { connect, createServer } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Acceptors } from '../../../dist/proxy/output/client/acceptors.js';
import { selfSignedCertificate } from '../../support/certificate.js';
import { eventually } from '../../support/eventually.js';
import { recordingLogger } from '../../support/logger.js';
import { note, send } from '../../support/wire.js';
import { startFakeGroup } from './fake-group.js';

const CALLERS = 96;

describe('a gateway with many callers', () => {
  it('accepts many connections in one turn of the event loop, and frees its port when it closes', async () => {
    let accepted = 0;
    const server = createServer((socket) => ((accepted += 1), socket.destroy()));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const { port } = server.address();
    const acceptors = new Acceptors(server, recordingLogger());
    const call = () => connect(port, '127.0.0.1').on('error', () => {});
    const turnsToAccept = async () => {
      accepted = 0;
      for (let count = 0; count < CALLERS; count += 1) call();
      let turns = 0;
      for (let seen = 0; seen < CALLERS; seen = accepted) {
        await nextTurn();
        if (accepted > seen) turns += 1;
      }
      return turns;
    };

    await turnsToAccept();
    await eventually(() => acceptors.count === 32);
    assert.ok((await turnsToAccept()) < CALLERS / 8);
    await Promise.all([acceptors.close(), once(server.close(), 'close')]);
    await eventually(async () => (await once(call(), 'error'))[0].code === 'ECONNREFUSED');
  });

  for (const isSecure of [false, true]) {
    it(`answers them all, also as it closes, ${isSecure ? 'with' : 'without'} TLS`, async () => {
      const tls = isSecure ? selfSignedCertificate() : undefined;
      const group = await startFakeGroup({ tls });
      const ask = () => send(group.url, { body: note('x'), ...(isSecure && { request, rejectUnauthorized: false }) });
      const askMany = async () => (await Promise.all(Array.from({ length: 40 }, ask))).map(({ status }) => status);
      for (let round = 0; round < 4; round += 1) assert.deepEqual(new Set(await askMany()), new Set([200]));

      const { answer } = group;
      let closed;
      const isClosing = eventually(() => group.submitted.length === 200).then(() => void (closed = group.close()));
      group.answer = (...asked) => isClosing.then(() => answer(...asked));
      assert.deepEqual(new Set(await askMany()), new Set([200]));
      await closed;
    });
  }
});
