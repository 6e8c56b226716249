import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { mock } from 'node:test';
import library from 'node-zookeeper-client';
import { keyIdOf } from '../../dist/coordinator/sealing/group-key.js';
import { Connection } from '../../dist/coordinator/zookeeper/connection.js';
import { inspectLog } from '../../dist/coordinator/zookeeper/inspect.js';
import { MAX_RECORD_BYTES, openLog } from '../../dist/coordinator/zookeeper/log.js';
import { eventually } from '../support/eventually.js';
import { keyringOf, newKey } from '../support/keys.js';
import { recordingLogger } from '../support/logger.js';
import { startRelay } from '../support/relay.js';
import { startZooKeeper } from '../support/zookeeper.js';

const range = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);
const NOTHING = Buffer.alloc(0);

describe('on a real ZooKeeper', () => {
  let zookeeper, server, group, opened;
  let groups = 0;
  const javaOptions = process.env.LOCKSTEP_JAVA_OPTIONS ?? '';
  before(async () => {
    // Not the default, so that no ACL can rely on SHA-1.
    process.env.LOCKSTEP_JAVA_OPTIONS = `${javaOptions} -Dzookeeper.DigestAuthenticationProvider.digestAlg=SHA-256`;
    zookeeper = await startZooKeeper();
    [server] = zookeeper.addresses;
  });
  after(() => {
    process.env.LOCKSTEP_JAVA_OPTIONS = javaOptions;
    return zookeeper?.stop();
  });
  beforeEach(() => {
    group = `group${groups++}`;
    opened = [];
  });
  afterEach(() => Promise.all(opened.map((each) => each.close())));

  const closedLater = (closable) => opened[opened.push(closable) - 1];
  const relay = async () => closedLater(await startRelay(server));
  const extent = (auth) => inspectLog(server, { root: '/test/logs', group, auth }, 30_000);

  function follow({ from = 0, ...options } = {}) {
    const problems = [];
    const onUnusable = (error) => problems.push(error.code);
    const defaults = { servers: [server], root: '/test/logs', group, sessionTimeoutMs: 20_000, segmentSize: 10 };
    const log = closedLater(openLog({ ...defaults, onUnusable, ...options }, recordingLogger()));
    const reader = {
      position: from,
      records: [],
      next: () => reader.position,
      bookmark: () => ({ position: reader.position }),
      record(position, record) {
        if (position === reader.position) reader.records[reader.position++] = record.toString();
      },
      atEnd: () => (reader.endedAt = reader.position),
      truncated: (first) => (reader.first = first),
    };
    log.follow(reader);
    return { log, reader, problems, append: (text) => log.append(Buffer.from(String(text))) };
  }

  async function connected(options) {
    const follower = follow(options);
    await eventually(() => follower.log.connected);
    return follower;
  }

  async function connection(options) {
    const opening = closedLater(new Connection({ server, sessionTimeoutMs: 20_000, patienceMs: 20_000, ...options }));
    await opening.open();
    return opening;
  }

  describe('a log with a group key', () => {
    const [one, two] = [newKey(), newKey()];
    const nodeAt = (position) => `/test/logs/${group}/s0000000000/r000000000${position}`;
    const stored = async (position) => (await (await connection()).read(nodeAt(position))).data;
    const refusedAs = async (code, options) => {
      const { problems, append } = follow(options);
      await eventually(() => assert.deepEqual(problems, [code]));
      await assert.rejects(append('refused'), { code });
    };

    it('holds nothing in clear, and takes nothing from a writer with another key or none', async () => {
      await (await connected({ keys: keyringOf(one) })).append('a payload');
      assert.ok(!(await stored(0)).includes('a payload'));
      await refusedAs('missing-key', {});
      await refusedAs('wrong-key', { keys: keyringOf(two) });
      const { reader } = follow({ keys: keyringOf(two, one) });
      await eventually(() => assert.deepEqual([reader.records, reader.endedAt], [['a payload'], 1]));
    });

    it('moves from clear to a key, and on to the next, while its writers go on', async () => {
      const keyless = await connected();
      const [a, b] = [await connected({ keys: keyringOf(one, two) }), await connected({ keys: keyringOf(one, two) })];
      await keyless.append(0);
      for (const [position, key, previous] of [
        [1, one.id, 'none'],
        [2, two.id, one.id],
      ]) {
        await a.log.switchTo(key);
        await eventually(() => assert.deepEqual([a.log.keys?.key, b.log.keys?.key], [key, key]));
        await b.log.closePrevious();
        await eventually(() => assert.deepEqual(a.log.keys, { key, previous, previousBefore: position }));
        await b.append(position);
        assert.equal(keyIdOf(await stored(position)), key);
        await eventually(() => a.reader.position > position && b.reader.position > position);
        if (previous === one.id) await refusedAs('wrong-key', { keys: keyringOf(two) });
        await a.log.truncate(position);
        await eventually(() => assert.deepEqual(a.log.keys, { key }));
      }
      assert.deepEqual(a.reader.records, ['0', '1', '2']);
      assert.deepEqual(keyless.problems, ['missing-key']);
      const { reader } = follow({ keys: keyringOf(two), from: 2 });
      await eventually(() => reader.records[2] === '2');
    });

    for (const [what, recordFrom] of [
      ['in clear', () => Buffer.from('in clear')],
      [
        'with one bit changed',
        (record) => Buffer.from(record).fill(record.at(-20) ^ 1, record.length - 20, record.length - 19),
      ],
      ['of another group with the same key', () => one.seal(Buffer.from('other'), 'record other/')],
    ]) {
      it(`stops before a record ${what}`, async () => {
        const { append, reader, problems } = await connected({ keys: keyringOf(one) });
        await append('own');
        await (await connection()).create(nodeAt(0).slice(0, -10), recordFrom(await stored(0)), { sequential: true });
        await eventually(() => assert.deepEqual(problems, ['log-forged']));
        assert.deepEqual(reader.records, ['own']);
      });
    }

    it('is not taken back to clear by a change of its node', async () => {
      const { problems } = await connected({ keys: keyringOf(one) });
      const head = Buffer.from(JSON.stringify({ format: 1, segmentSize: 10, first: 0 }));
      await (await connection()).write(`/test/logs/${group}`, head, -1);
      await eventually(() => assert.deepEqual(problems, ['log-forged']));
      await refusedAs('log-forged', { keys: keyringOf(one), wasSealed: true });
    });
  });

  describe('the log', () => {
    it('gives racing writers one order with no gaps, across segments', async () => {
      const writers = await Promise.all(range(3).map(() => connected()));
      const positions = await Promise.all(range(150).map((number) => writers[number % 3].append(number)));
      assert.deepEqual(new Set(positions), new Set(range(150)));
      for (const { reader } of [...writers, follow()]) {
        await eventually(() => reader.endedAt === 150);
        assert.deepEqual(
          positions.map((position) => Number(reader.records[position])),
          range(150),
        );
      }
    });

    it('takes the largest record, and refuses a larger one without losing its session', async () => {
      const { log, reader } = await connected();
      await assert.rejects(log.append(Buffer.alloc(MAX_RECORD_BYTES + 1)), { code: 'record-too-large' });
      assert.equal(await log.append(Buffer.alloc(MAX_RECORD_BYTES, 'x')), 0);
      log.hurry();
      await eventually(() => reader.records[0]?.length === MAX_RECORD_BYTES);
    });

    it('follows a reader that peers have moved on, and takes over when they stop', async () => {
      const writer = await connected();
      const { reader } = await connected();
      for (const number of range(25)) await writer.append(number);
      await eventually(() => reader.position === 25);
      reader.position = (await writer.append('pushed')) + 1;
      await writer.append('not pushed');
      await eventually(() => reader.records[26] === 'not pushed');
    });

    it('removes old records when several sidecars truncate at once, and tells a reader who needs them', async () => {
      const writers = await Promise.all(range(3).map(() => connected({ segmentSize: 500 })));
      await Promise.all(range(1200).map(writers[0].append));
      await Promise.all(writers.map(({ log }, index) => log.truncate(1100 - 300 * index)));
      assert.deepEqual(await extent(), { first: 1100, end: 1200, nodeCount: 102 });

      const { reader } = follow({ from: 5 });
      await eventually(() => reader.first === 1100);
      assert.equal(reader.endedAt, undefined);
      reader.position = 1150;
      await eventually(() => reader.endedAt === 1200);
    });

    it('keeps a stale writer out of removed segments', async () => {
      const [stale, busy] = await Promise.all([connected(), connected()]);
      for (const number of range(40)) await busy.append(number);
      await busy.log.truncate(40);
      assert.equal(await stale.append('late'), 40);
      await busy.log.truncate(40);
      assert.deepEqual(await extent(), { first: 40, end: 41, nodeCount: 3 });
    });

    it('refuses to truncate past its end', async () => {
      const { log, append } = await connected();
      await append('only');
      await assert.rejects(log.truncate(2), /past its end/);
      assert.equal((await extent()).first, 0);
    });

    it('logs a record once when its answer is lost', async () => {
      const link = await relay();
      const { append, reader } = await connected({ servers: [link.address] });
      link.alter = (chunk) => {
        if (!chunk.includes('/r0000000000')) return chunk;
        link.alter = (later) => later;
        link.cut();
        return NOTHING;
      };
      await assert.rejects(append('once'), { code: 'zookeeper-unreachable' });
      await eventually(() => reader.endedAt === 1);
      assert.equal(await append('next'), 1);
    });

    it('reads on after half a frame', async () => {
      const link = await relay();
      const { reader } = await connected({ servers: [link.address] });
      const halved = new Promise((resolve) => {
        link.alter = (chunk) => {
          if (!chunk.includes('whole')) return chunk;
          link.alter = () => NOTHING;
          setTimeout(resolve, 50);
          return chunk.subarray(0, chunk.indexOf('whole'));
        };
      });
      await (await connected()).append('whole');
      await halved;
      link.cut();
      link.alter = (chunk) => chunk;
      await eventually(() => reader.records[0] === 'whole');
    });

    it('leaves a silent server for another', async () => {
      const links = [await relay(), await relay()];
      const { log, append, reader } = await connected({ servers: links.map((link) => link.address) });
      for (const link of links) link.chunksSent = 0;
      await append('before');
      links.find((link) => link.chunksSent > 0).isSilent = true;
      await assert.rejects(append('swallowed'), /did not answer/);
      await eventually(() => log.connected);
      await append('after');
      await eventually(() => assert.deepEqual(reader.records, ['before', 'after']));
    });

    it('rejects at once without a server, and goes on after a crash of ZooKeeper', async () => {
      const { log, append, reader } = await connected();
      await append('before');
      await zookeeper.servers[0].stop();
      await eventually(() => !log.connected);
      await assert.rejects(append('between'), { code: 'zookeeper-unreachable' });
      await zookeeper.servers[0].start();
      await eventually(() => log.connected);
      await append('after');
      await eventually(() => assert.deepEqual(reader.records, ['before', 'after']));
    });

    it('closes a group to those without its credentials, beside another group', async () => {
      await (await connected()).append('open');
      await (await connected({ auth: 'one:secret' })).append('closed');
      for (const auth of [undefined, 'one:guess']) {
        const { problems, append } = follow({ auth });
        await eventually(() => assert.deepEqual(problems, ['log-forbidden']));
        await assert.rejects(append('no'), { code: 'log-forbidden' });
      }
      const stranger = await connection();
      const segment = `/test/logs/${group}/s0000000000`;
      await assert.rejects(stranger.read(`${segment}/r0000000001`), { code: 'zookeeper-no-auth' });
      await assert.rejects(stranger.create(`${segment}/r`, NOTHING), { code: 'zookeeper-no-auth' });
      assert.equal(await (await connected({ group: `${group}b`, auth: 'two:other' })).append('own'), 0);
    });

    it('refuses a log that holds less than the sidecar has read', async () => {
      const wiped = follow({ from: 3 });
      await eventually(() => assert.deepEqual(wiped.problems, ['log-lost']));
      assert.equal(await extent(), undefined);

      const fresh = await connected();
      await fresh.append('a');
      const ahead = follow({ from: 2 });
      await eventually(() => assert.deepEqual(ahead.problems, ['log-lost']));
      await assert.rejects(ahead.append('b'), { code: 'log-lost' });
    });

    it('refuses a newer format', async () => {
      await (await connection()).create(`/${group}`, Buffer.from('{"format":3}'));
      const { problems, append } = follow({ root: '/' });
      await eventually(() => assert.deepEqual(problems, ['log-format']));
      await assert.rejects(append('no'), /has format 3/);
    });
  });

  describe('a connection', () => {
    it('checks version 0 in a transaction', async () => {
      const client = await connection();
      const path = await client.create(`/${group}`, NOTHING);
      await client.multi([{ kind: 'check', path, version: 0 }]);
      await client.write(path, NOTHING, 0);
      await assert.rejects(client.multi([{ kind: 'check', path, version: 0 }]), { code: 'zookeeper-bad-version' });
    });

    it('keeps data that is not a Buffer', async () => {
      const client = await connection();
      const path = await client.create(`/${group}`, new TextEncoder().encode('kept'));
      assert.equal((await client.read(path)).data.toString(), 'kept');
    });

    it('refuses requests that would make the server hang up', async () => {
      const client = await connection();
      const half = { kind: 'create', path: `/${group}`, data: Buffer.alloc(600_000) };
      await assert.rejects(client.create(half.path, Buffer.alloc(1_048_520)), { code: 'zookeeper-too-large' });
      await assert.rejects(client.multi([half, half]), { code: 'zookeeper-too-large' });
      assert.ok(await client.stat('/'));
    });

    it('survives an error code that the library does not know', async () => {
      const link = await relay();
      const client = await connection({ server: link.address });
      const noNode = Buffer.from('ffffff9b', 'hex');
      link.alter = (chunk) => {
        if (chunk.subarray(-4).equals(noNode)) chunk.writeInt32BE(-125, chunk.length - 4);
        return chunk;
      };
      await assert.rejects(client.read('/missing'), { code: 'zookeeper-quota-exceeded' });
      assert.ok(await client.stat('/'));
    });

    it('keeps its session alive while it only hears notifications', async () => {
      const [listener, writer] = await Promise.all([connection({ sessionTimeoutMs: 3000 }), connection()]);
      const paths = range(40).map((number) => `/${group}-${number}`);
      const heard = [];
      listener.onChange = (path) => heard.push(path);
      // A path watched twice is still reported once.
      await Promise.all([...paths, ...paths].map((path) => listener.stat(path, { watch: true })));
      for (const path of paths) {
        await writer.create(path, NOTHING);
        await new Promise((resolve) => setTimeout(resolve, 100));
      }
      assert.ok(await listener.stat('/'));
      assert.deepEqual(heard, paths);
    });

    it('notices a black hole while idle, and during the handshake', async () => {
      const link = await relay();
      const client = await connection({ server: link.address, patienceMs: 2000 });
      link.isSilent = true;
      assert.match((await client.ended).message, /did not answer/);
      await assert.rejects(client.stat('/'), /did not answer/);
      await assert.rejects(connection({ server: link.address, patienceMs: 250 }), /did not answer/);
    });

    it('closes in a black hole, and fails what was pending', async () => {
      const link = await relay();
      const client = await connection({ server: link.address });
      link.isSilent = true;
      const pending = client.stat('/');
      client.close();
      await assert.rejects(pending, /it was closed/);
      assert.equal(link.connections, 1);
    });

    it('ends before its request counter overflows', async () => {
      const creating = mock.method(library, 'createClient');
      const client = await connection().finally(() => creating.mock.restore());
      creating.mock.calls[0].result.connectionManager.xid = 2 ** 31 - 1;
      await assert.rejects(client.stat('/'), /counter ran out/);
    });

    it('ends when something other than ZooKeeper answers', async () => {
      const garbage = Buffer.from('0000000101', 'hex');
      const other = closedLater(
        createServer((socket) =>
          socket
            .on('error', () => {})
            .resume()
            .write(garbage),
        ),
      );
      await once(other.listen(0, '127.0.0.1'), 'listening');
      await assert.rejects(connection({ server: `127.0.0.1:${other.address().port}` }), /could not be read/);
    });
  });
});
