import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { splitAddress } from '../../../dist/proxy/listen.js';
import { encodeHeader } from '../../../dist/proxy/peers/frames.js';
import { Handshake } from '../../../dist/proxy/peers/handshake.js';
import { createNetwork } from '../../../dist/proxy/peers/network.js';
import { parsePeerSecrets } from '../../../dist/proxy/peers/secrets.js';
import { selfSignedCertificate } from '../../support/certificate.js';
import { eventually } from '../../support/eventually.js';
import { recordingLogger } from '../../support/logger.js';
import { freePort } from '../../support/ports.js';
import { startRelay } from '../../support/relay.js';
import { scratchFolder } from '../../support/scratch.js';

const SECRET = 'a secret of the group';

describe('the peer network', () => {
  let opened;
  beforeEach(() => (opened = []));
  afterEach(() => Promise.all(opened.map((each) => each.close())));

  async function start(id, { group = 'group', ...config } = {}) {
    const address = config.listen ?? `127.0.0.1:${await freePort()}`;
    const logger = recordingLogger();
    const network = createNetwork({ group, id, config: { listen: address, secret: SECRET, ...config } }, logger);
    opened.push(network);
    const [events, messages] = [[], []];
    await network.listen({
      message: (from, message) => messages.push(`${from}: ${message}`),
      linked: (peer) => events.push(`+${peer}`),
      unlinked: (peer) => events.push(`-${peer}`),
    });
    return {
      id,
      address,
      network,
      events,
      messages,
      dial: (other) => network.setPeers(new Map([[other.id, other.address]])),
      send: (other, text) => network.send(other.id, Buffer.from(text)),
      warned: (pattern) => eventually(() => logger.lines.some((line) => pattern.test(line.reason))),
    };
  }

  async function exchange(a, b) {
    await eventually(() => a.events.at(-1) === `+${b.id}` && b.events.at(-1) === `+${a.id}`);
    a.messages.length = b.messages.length = 0;
    a.send(b, 'ping');
    b.send(a, 'pong');
    await eventually(() => assert.deepEqual([a.messages, b.messages], [[`${b.id}: pong`], [`${a.id}: ping`]]));
  }

  it('answers a peer that it was not told of, in order', async () => {
    const [a, b] = [await start('a'), await start('b')];
    a.dial(b);
    await exchange(a, b);
    const texts = ['', 'x'.repeat(4_000_000), ...Array.from({ length: 2000 }, (_, number) => `${number}`)];
    for (const text of texts) b.send(a, text);
    await eventually(() => a.messages.length === texts.length + 1);
    assert.ok(texts.every((text, index) => a.messages[index + 1] === `b: ${text}`));
  });

  describe('with a secret that changes', () => {
    const NEW = 'the next secret of the group';
    async function startWithFile(id, secret, config) {
      const secretFile = join(scratchFolder(), 'secret');
      writeFileSync(secretFile, secret);
      return {
        ...(await start(id, { secret, secretFile, ...config })),
        write: (text) => writeFileSync(secretFile, text),
      };
    }

    it('links two that have any secret in common, whichever dials', async () => {
      for (const secrets of [
        [`${NEW}\n${SECRET}`, SECRET],
        [SECRET, `${NEW}\n${SECRET}`],
      ]) {
        const [a, b] = [await start('a', { secret: secrets[0] }), await start('b', { secret: secrets[1] })];
        a.dial(b);
        await exchange(a, b);
      }
    });

    it('keeps the link of a peer that follows, and drops one that has only the old secret', async () => {
      const tls = selfSignedCertificate();
      const [a, b, c] = await Promise.all(['a', 'b', 'c'].map((id) => startWithFile(id, SECRET, { tls })));
      b.dial(a);
      c.dial(a);
      await eventually(() => a.events.length === 2);
      b.write(`${SECRET}\n${NEW}`);
      a.write(NEW);
      await eventually(() => a.events.includes('-c'));
      await a.warned(/another peer\.secret/);
      b.send(a, 'still here');
      await eventually(() => a.messages.includes('b: still here'));
      assert.deepEqual(b.events, ['+a']);
    });

    it('takes no line for a secret that could be guessed', () => {
      const pem = '-----BEGIN PRIVATE KEY-----\nMIGHAgEAMBMGByqGSM49AgEGCCqGSM49\n-----END PRIVATE KEY-----';
      assert.deepEqual(parsePeerSecrets(pem), [pem]);
      const text = `# the secret of the peers\n${SECRET}\nAb==`;
      assert.deepEqual(parsePeerSecrets(text), [SECRET, text]);
    });
  });

  it('links once when both dial at the same time', async () => {
    const [a, b] = [await start('a'), await start('b')];
    a.dial(b);
    b.dial(a);
    for (let round = 0; round < 8; round += 1) await exchange(a, b);
    assert.deepEqual([a.events, b.events], [['+b'], ['+a']]);
  });

  it('delivers the last words of a peer that stops, and links again when it is back', async () => {
    const [a, b] = [await start('a'), await start('b')];
    a.dial(b);
    await exchange(a, b);
    b.send(a, 'farewell');
    await b.network.close();
    await eventually(() => a.events.at(-1) === '-b');
    assert.equal(a.messages.at(-1), 'b: farewell');
    await exchange(a, await start('b', { listen: b.address }));
  });

  it('bounds what it holds for a silent peer, gives the link up, and links again', async () => {
    const [a, b] = [await start('a'), await start('b')];
    const relay = await startRelay(b.address);
    opened.push(relay);
    a.dial({ id: 'b', address: relay.address });
    await exchange(a, b);
    const megabyte = Buffer.alloc(1024 * 1024);
    for (let count = 0; count < 100; count += 1) a.network.send('b', megabyte);
    await eventually(() => {
      a.send(b, 'drained');
      return b.messages.at(-1) === 'a: drained';
    });
    assert.ok(b.messages.filter((message) => message.length > megabyte.length).length <= 33);
    relay.isSilent = true;
    await eventually(() => a.events.includes('-b') && b.events.includes('-a'));
    relay.isSilent = false;
    await exchange(a, b);
  });

  const strangers = [
    ['another secret', 'a', { secret: 'the secret of others' }, /another peer.secret/],
    ['another group', 'a', { group: 'other' }, /belongs to the group other/],
    ['its own id', 'b', {}, /own id/],
  ];
  for (const [name, id, options, reason] of strangers) {
    it(`refuses a sidecar with ${name}`, async () => {
      const [stranger, b] = [await start(id, options), await start('b')];
      stranger.dial({ id: id === 'b' ? 'c' : 'b', address: b.address });
      await b.warned(reason);
      assert.deepEqual([stranger.events, b.events], [[], []]);
    });
  }

  it('refuses a sidecar that answers at the address of another', async () => {
    const [a, c] = [await start('a'), await start('c')];
    a.dial({ id: 'b', address: c.address });
    await a.warned(/it is c, not b/);
    assert.deepEqual([a.events, c.events], [[], []]);
  });

  const frame = (kind, payload) => Buffer.concat([encodeHeader({ kind, serial: 1, payload }), payload]);
  const openings = [
    ['a message before the handshake', frame('message', Buffer.from('vote')), /out of turn/],
    ['a large frame before the handshake', frame('hello', Buffer.alloc(600)), /frame of 600 bytes/],
    ['a hello that is not one', frame('hello', Buffer.from('[]')), /cannot be read/],
    ['another format', Buffer.from('GET / HTTP/1.1\r\n\r\n'), /speaks format 71/],
    ['silence', Buffer.alloc(0), /in time/],
  ];
  for (const [name, bytes, reason] of openings) {
    it(`hangs up on ${name}`, async () => {
      const a = await start('a');
      const socket = connect(splitAddress(a.address)).resume();
      socket.write(bytes);
      await once(socket, 'close');
      await a.warned(reason);
      assert.deepEqual([a.events, a.messages], [[], []]);
    });
  }

  it('links over TLS, and checks the issuer where one is named', async () => {
    const [ours, theirs] = [selfSignedCertificate(), selfSignedCertificate()];
    const [a, b] = [await start('a', { tls: ours }), await start('b', { tls: theirs })];
    a.dial(b);
    await exchange(a, b);

    const tls = { ...ours, ca: ours.cert };
    const [c, d] = [await start('c', { tls }), await start('d', { tls })];
    c.dial(d);
    await exchange(c, d);
    c.dial(b);
    await c.warned(/self.signed/);
    b.dial(d);
    await b.warned(/./);
    assert.deepEqual([c.events, d.events], [['+d'], ['+c']]);
  });
});

describe('the peer handshake', () => {
  function side(id, { dialled, channel = 'one' } = {}) {
    const sent = [];
    const send = (kind, payload) => sent.push({ kind, payload });
    const self = { group: 'group', id, startId: '1' };
    return {
      sent,
      handshake: new Handshake({ self, secrets: () => [SECRET], dialled, channel: () => Buffer.from(channel), send }),
    };
  }

  function untilProof(listenerOptions) {
    const [a, b] = [side('a', { dialled: 'b' }), side('b', listenerOptions)];
    b.handshake.take(a.sent[0]);
    a.handshake.take(b.sent[0]);
    return { a, b, proof: a.sent[1] };
  }

  it('takes a proof only in the exchange that it was made for', () => {
    const { a, b, proof } = untilProof();
    assert.equal(b.handshake.take(proof).id, 'a');
    const later = side('b');
    later.handshake.take(a.sent[0]);
    assert.throws(() => later.handshake.take(proof), /another peer.secret/);
    assert.equal(later.sent.length, 1);
  });

  it('does not take its own proof back', () => {
    const { a, proof } = untilProof();
    assert.throws(() => a.handshake.take(proof), /another peer.secret/);
  });

  it('does not take a proof made on another TLS connection', () => {
    const { b, proof } = untilProof({ channel: 'two' });
    assert.throws(() => b.handshake.take(proof), /another peer.secret/);
  });
});
