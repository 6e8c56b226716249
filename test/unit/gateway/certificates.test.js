import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { request } from 'undici';
import { secretFile } from '../../../dist/proxy/config/secret.js';
import { withLiveTls } from '../../../dist/proxy/config/tls.js';
import { createAgent } from '../../../dist/proxy/http/exchange.js';
import { closeServer, serve } from '../../../dist/proxy/listen.js';
import { selfSignedCertificate } from '../../support/certificate.js';
import { eventually } from '../../support/eventually.js';
import { recordingLogger } from '../../support/logger.js';
import { freePort } from '../../support/ports.js';
import { scratchFolder } from '../../support/scratch.js';

describe('files that are read again', () => {
  /** TLS settings that follow files, and a way to write those. */
  function tlsInFiles(pem, logger) {
    const folder = scratchFolder();
    const write = (texts) => Object.entries(texts).forEach(([name, text]) => writeFileSync(join(folder, name), text));
    write(pem);
    const files = Object.fromEntries(Object.keys(pem).map((name) => [`${name}File`, join(folder, name)]));
    return { write, ...withLiveTls({ tls: { ...pem, ...files } }, logger) };
  }

  it('give a listener and its client new certificates, and half a change breaks neither', async () => {
    const logger = recordingLogger();
    const [server1, server2, client1, client2] = ['localhost', 'localhost', 'one', 'two'].map((name) =>
      selfSignedCertificate(name),
    );
    const listener = tlsInFiles({ ...server1, ca: client1.cert + client2.cert }, logger);
    const client = tlsInFiles({ ...client1, ca: server1.cert + server2.cert }, logger);
    const port = await freePort();
    const server = await serve({ listen: `127.0.0.1:${port}`, tls: listener.tls }, 'gateway', ({ socket }, response) =>
      response.end(socket.getPeerCertificate().subject.CN),
    );
    const agents = [client.tls, { ...client1, ca: server1.cert }, { ...client1, ca: server2.cert }].map(createAgent);
    const [following, trustsOld, trustsNew] = agents.map(
      (dispatcher) => async () => (await request(`https://localhost:${port}`, { dispatcher, reset: true })).body.text(),
    );
    try {
      listener.write({ cert: server2.cert });
      await eventually(
        async () => (await trustsOld()) && logger.lines.some(({ reason }) => /matching pair/.test(reason)),
      );
      listener.write({ key: server2.key });
      client.write(client2);
      await eventually(trustsNew);
      await eventually(async () => (await following()) === 'two');
      listener.write({ ca: client2.cert });
      await eventually(() => assert.rejects(trustsNew()));
      assert.equal(await following(), 'two');
    } finally {
      await Promise.all([closeServer(server), ...agents.map((agent) => agent.destroy())]);
    }
  });

  it('name a file that is missing, and give the same value until its text changes', () => {
    const file = join(scratchFolder(), 'token');
    const secret = secretFile(file, (text) => ({ text }), 0);
    assert.throws(secret, { code: 'cannot-read', message: /token cannot be read: there is no such file/ });
    writeFileSync(file, 'one\n');
    assert.equal(secret(), secret());
    writeFileSync(file, 'two');
    assert.deepEqual(secret(), { text: 'two' });
  });
});
