import assert from 'node:assert/strict';
import { unitOf } from '../../../dist/proxy/input/service/unit.js';
import { replyOf, requestOf } from '../../simulator/toys.js';
import { assertRepeatable, Transcript } from '../../support/transcript.js';

function serving(snapshots) {
  const { manifest } = unitOf({ mode: 'stateful', snapshots });
  const log = new Transcript({ snapshotEveryRequests: 2 });
  return log.change({ kind: 'deploy', manifest, bundle: Buffer.alloc(0) }).activate(manifest.version);
}

function ask(log, ...ids) {
  for (const id of ids) {
    log.write({
      kind: 'request',
      request: requestOf({ service: 'service', operation: 'request' }, { id }),
      madeAt: log.now,
    });
  }
  return log;
}

function agree(log, ...instances) {
  const output = {
    key: 'reply',
    after: [],
    digest: '',
    effects: [{ kind: 'end', how: 'completed', reply: replyOf('') }],
  };
  for (const instance of instances) log.write({ kind: 'output', instance, output, voters: ['r1', 'r2'] });
  return log;
}

const historyOf = ({ state }) =>
  state.tables.history.scan({ limit: 100 }).map(({ key, value }) => `${Number(key)} ${value.kind}`);

describe("the fold of a stateful service's history", () => {
  it('keeps every request when there are no snapshots', () => {
    const log = agree(ask(serving(), 'a', 'b', 'a', 'c'), 1, 2, 3).restart();
    assert.deepEqual([historyOf(log), log.state.instances.size], [['1 request', '2 request', '3 request'], 0]);
  });

  it('cuts at the agreed snapshot before the last', () => {
    const log = agree(ask(serving({}), ...'abcd'), 1, 2, 3, 4, 5, 6).restart();
    assert.equal(historyOf(log)[0], '2 request');
    assert.deepEqual(historyOf(agree(log, 7)), ['5 request', '6 request', '7 snapshot']);
    assert.equal(log.state.group.service.snapshot, 7);
    assertRepeatable(log);
  });

  it('passes over a snapshot while an earlier reply is owed', () => {
    assert.equal(agree(ask(serving({}), 'a', 'b'), 1, 3, 4).state.group.service.snapshot, 1);
  });

  it('forgets a discarded request, unless a later reply may depend on it', () => {
    const log = agree(ask(serving(), ...'abc'), 2);
    for (const instance of [1, 3]) {
      log.write({ kind: 'setAside', instance, resumes: 0, reason: '' }).change({ kind: 'discardInstance', instance });
    }
    assert.deepEqual(historyOf(log), ['1 request', '2 request']);
    assertRepeatable(log);
  });
});
