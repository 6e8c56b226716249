import assert from 'node:assert/strict';
import { openLog } from '../../dist/coordinator/zookeeper/log.js';
import { eventually } from '../support/eventually.js';
import { recordingLogger } from '../support/logger.js';
import { startZooKeeper } from '../support/zookeeper.js';

describe('the log on three ZooKeeper servers', () => {
  let zookeeper;
  const followers = [];
  before(async () => (zookeeper = await startZooKeeper({ count: 3 })));
  after(async () => {
    await Promise.all(followers.map(({ log }) => log.close()));
    await zookeeper?.stop();
  });

  function follow() {
    const [records, problems] = [[], []];
    const options = { servers: zookeeper.addresses, root: '/', group: 'g', sessionTimeoutMs: 6000, segmentSize: 7 };
    const log = openLog({ ...options, onUnusable: (error) => problems.push(error.code) }, recordingLogger());
    log.follow({
      next: () => records.length,
      bookmark: () => ({ position: records.length }),
      record: (position, record) => (records[position] = record.toString()),
      atEnd() {},
      truncated: () => problems.push('truncated'),
    });
    return { log, records, problems };
  }

  it('keeps one order and every acknowledged record while each server in turn is frozen', async () => {
    followers.push(follow(), follow(), follow());
    const acknowledged = new Map();
    let written = 0;
    const append = async ({ log }) => {
      const text = `record ${written++}`;
      acknowledged.set(text, await log.append(Buffer.from(text)));
    };
    const appendFromAll = () => Promise.all([...followers, ...followers].map((each) => eventually(() => append(each))));

    await appendFromAll();
    for (const server of zookeeper.servers) {
      server.pause();
      await appendFromAll().finally(() => server.resume());
      await appendFromAll();
    }
    for (const { records, problems } of followers) {
      await eventually(() => [...acknowledged].every(([text, position]) => records[position] === text));
      await eventually(() => assert.deepEqual(records, followers[0].records));
      assert.equal(new Set(records).size, records.length);
      assert.deepEqual(problems, []);
    }
  });
});
