import assert from 'node:assert/strict';
import { z } from 'zod';
import { AdminClient } from '../../../dist/proxy/admin/client.js';
import { routes } from '../../../dist/proxy/admin/routes.js';
import { freePort } from '../../support/ports.js';
import { startFoldedAdmin, stick, TOKEN } from './folded-replica.js';

describe('the admin API', () => {
  let admin, log, call;
  beforeEach(async () => {
    admin = await startFoldedAdmin();
    log = admin.log;
    // Every answer must be exactly what the OpenAPI document promises.
    call = async (name, input = {}) => {
      const output = await admin.client.call(name, input);
      assert.deepEqual(routes[name].output.parse(output), output);
      return output;
    };
  });
  afterEach(() => admin.close());

  it('serves every operation that its OpenAPI document describes, as described', async () => {
    stick(log, 'a');
    const { paths, components } = await call('openApi');
    const failure = components.responses.failure.content['application/json'].schema;
    const operations = Object.entries(paths).flatMap(([path, methods]) =>
      Object.entries(methods).map(([method, operation]) => ({ path, method: method.toUpperCase(), ...operation })),
    );
    assert.deepEqual(operations.map(({ operationId }) => operationId).sort(), Object.keys(routes).sort());
    const samples = { member: 'r2', unit: 'shop', instance: '1', call: '0.0' };
    for (const { path, method, parameters, responses, requestBody } of operations) {
      const inPath = parameters.filter((parameter) => parameter.in === 'path').map(({ name }) => name);
      const filled = inPath.reduce((text, name) => text.replace(`{${name}}`, samples[name]), path);
      assert.doesNotMatch(filled, /\{/);
      const body = path === '/backup' ? undefined : requestBody && '{"dryRun":true}';
      const { status, text } = await admin.send(method, filled, { body });
      assert.ok([200, 400, 409].includes(status), `${method} ${path} gave ${status}`);
      const schema = status === 200 ? responses[200].content['application/json']?.schema : failure;
      if (schema) z.fromJSONSchema(schema).parse(JSON.parse(text));
    }
  });

  it('is live while it is not ready', async () => {
    admin.replica.ready = false;
    assert.equal((await admin.send('GET', '/ready')).status, 503);
    assert.equal((await admin.send('GET', '/live')).status, 200);
  });

  it('previews a change, records who made it, and makes it once for one key', async () => {
    assert.equal((await call('addMember', { member: 'r4', dryRun: true })).applied, false);
    assert.equal(log.state.member('r4'), undefined);
    const headers = { 'idempotency-key': 'k', 'lockstep-actor': 'Zo%C3%AB' };
    for (const member of ['r2', 'r2', 'r3']) {
      assert.equal((await admin.send('POST', `/members/${member}/rebuild`, { headers })).status, 200);
    }
    const { events } = await call('events', { limit: 2 });
    assert.deepEqual(
      events.map(({ type, replica, actor }) => [type, replica, actor]),
      [
        ['rebuildMember', 'r2', 'Zoë'],
        ['rebuildMember', 'r3', 'Zoë'],
      ],
    );
  });

  it('passes over a replica that is down or behind, and says when all are behind', async () => {
    const behind = await startFoldedAdmin();
    behind.replica.condition = 'cutOff';
    stick(log, 'a');
    let warnings = 0;
    const urls = [`http://127.0.0.1:${await freePort()}`, behind.url, admin.url];
    const client = new AdminClient({ urls, token: TOKEN, onStale: () => warnings++ });
    try {
      assert.deepEqual([(await client.call('calls', {})).total, warnings], [1, 0]);
      admin.replica.condition = 'catchingUp';
      assert.deepEqual([(await client.call('calls', {})).total, warnings], [1, 1]);
    } finally {
      await Promise.all([client.close(), behind.close()]);
    }
  });

  describe('settings', () => {
    const change = async (more, options) => {
      const { revision, settings } = await call('settings');
      return call('setSettings', { revision, settings: { ...settings, ...more }, ...options });
    };

    it('shows the difference, and what a weak threshold gives up', async () => {
      const { differences, summary } = await change({ voteThreshold: 1, delivery: { timeoutMs: 5 } }, { dryRun: true });
      assert.deepEqual(differences, [
        { key: 'voteThreshold', from: 'majority', to: 1 },
        { key: 'delivery.timeoutMs', to: 5 },
      ]);
      assert.match(summary, /wrong engines can now answer clients/);
      assert.equal(log.state.group.settingsRevision, 0);
    });

    it('logs nothing when nothing differs', async () => {
      assert.equal((await change({})).applied, false);
      assert.equal(log.state.group.settingsRevision, 0);
    });

    it('refuses a wrong key, a broken constraint and a revision that has passed', async () => {
      await assert.rejects(change({ partners: { unsafe: { policy: 'maybe' } } }), /partners\.unsafe\.policy: /);
      await assert.rejects(change({ spreadVotersBy: ['zone'] }), /spreadVotersBy names "zone"/);
      await change({ maxNesting: 7 });
      await assert.rejects(change({ maxNesting: 8 }, { revision: 0 }), /changed since they were read/);
    });

    it('points out names and labels that fit nothing', async () => {
      const partners = {
        unsave: {},
        unsafe: { operations: { asq: {} }, callFrom: { zone: 'a' }, callTo: { zone: 'a' } },
      };
      const { warnings } = await change({ partners });
      assert.deepEqual(
        warnings.map((warning) => warning.split(':')[0]),
        ['partners.unsave', 'partners.unsafe.operations.asq', 'partners.unsafe.callFrom', 'partners.unsafe.callTo'],
      );
    });
  });

  describe('instances', () => {
    const numbers = async (query) => (await call('instances', query)).instances.map(({ number }) => number);

    it('pages through open and closed ones without a gap or a repeat', async () => {
      for (let number = 1; number <= 11; number++) {
        log.order(`o${number}`);
        if (number % 4 !== 0) log.agree(`o${number}`);
        if (number === 6) log.restart();
      }
      for (const [show, expected] of Object.entries({
        all: [11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1],
        closed: [11, 10, 9, 7, 6, 5, 3, 2, 1],
        open: [8, 4],
      })) {
        for (const limit of [1, 2, 3, 20]) {
          const seen = [];
          let before;
          do {
            const page = await call('instances', { show, limit, before });
            seen.push(...page.instances.map(({ number }) => number));
            before = page.next;
          } while (before !== undefined);
          assert.deepEqual(seen, expected);
        }
      }
    });

    it('finds one by request id, correlation value, process or trouble', async () => {
      stick(log.order('a').agree('a').book('b', 1000), 'c');
      assert.deepEqual(await numbers({ request: 'a' }), [1]);
      assert.deepEqual(await numbers({ correlation: 'b' }), [2]);
      assert.deepEqual(await numbers({ process: 'booking' }), [2]);
      assert.deepEqual(await numbers({ show: 'stuck' }), [3]);
      assert.deepEqual(await numbers({ request: 'none' }), []);
    });

    it('finds one that has outlived the receipt of its request', async () => {
      const days = (count) => count * 86_400_000;
      log.book('b', days(30)).agree('b').attempt('b', 'hold').result('b', 'hold', 'answered').agree('b');
      log.wait(days(2)).order('later');
      assert.deepEqual(await numbers({ request: 'b' }), [1]);
      assert.equal((await call('trace', { id: 'b' })).instance.state, 'waiting');
    });

    it('resumes or discards one that was set aside', async () => {
      log.order('a').write({ kind: 'setAside', instance: 1, resumes: 0, reason: 'as told' });
      await assert.rejects(call('cancelInstance', { instance: 1 }), /resume or discard it/);
      await call('resumeInstance', { instance: 1 });
      await assert.rejects(call('discardInstance', { instance: 1 }), /not set aside/);
      log.write({ kind: 'setAside', instance: 1, resumes: 1, reason: 'as told' });
      await call('discardInstance', { instance: 1 });
      assert.equal((await call('trace', { id: '#1' })).instance.state, 'discarded');
    });
  });

  describe('a trace', () => {
    it('tells the story in order, with timings and where a lost vote differed', async () => {
      log
        .order('a', [['unsafe']])
        .wait(2)
        .agree('a')
        .wait(1)
        .attempt('a', '0.0');
      log.wait(30).result('a', '0.0', 'answered').wait(2).agree('a');
      const lostVote = { instance: 1, key: 'reply', replica: 'r3', agreed: '12', own: '13' };
      log.wait(1).write({ kind: 'lostVote', id: 'lost', lostVote });
      const { timeline, lostVotes } = await call('trace', { id: 'a' });
      assert.deepEqual(
        timeline.map(({ kind, durationMs }) => (durationMs ? `${kind} ${durationMs}` : kind)),
        ['request 35', 'vote', 'call 31', 'attempt 30', 'vote', 'vote', 'answer', 'end', 'event'],
      );
      assert.deepEqual(lostVotes, [lostVote]);
    });

    it('says when a request has no instance, or is unknown', async () => {
      log.close('early', 'nobody');
      assert.match((await call('trace', { id: 'early' })).request.state, /waiting for an instance/);
      await assert.rejects(call('trace', { id: 'never' }), { code: 'not-found' });
    });
  });

  describe('calls', () => {
    it('are not resolved once they have moved on', async () => {
      stick(log, 'a');
      const [{ instance, call: name, revision }] = (await call('calls')).calls;
      const retry = () => call('resolveCall', { instance, call: name, revision, resolution: { kind: 'retry' } });
      await retry();
      log.attempt('a', '0.0').result('a', '0.0', 'lost');
      await assert.rejects(retry(), /moved on/);
    });

    it('are retried in bulk only when held, never when in doubt', async () => {
      stick(stick(stick(log, 'a'), 'b', 'badAnswer'), 'c', 'badAnswer');
      assert.deepEqual((await call('retryHeld', { partner: 'other' })).retried, []);
      assert.deepEqual((await call('retryHeld', { dryRun: true })).retried, ['2/0.0', '3/0.0']);
      assert.equal((await call('status')).callsHeld, 2);
      await call('retryHeld');
      assert.deepEqual(
        ['a', 'b', 'c'].map((id) => log.call(id, '0.0').state),
        ['doubt', 'ready', 'ready'],
      );
    });
  });

  it('lets a follower wait for events of a severity, and miss none', async () => {
    const { last } = await call('events');
    const waiting = call('events', { after: last, severity: 'error', waitMs: 20_000, limit: 1 });
    stick(stick(log.change({ kind: 'drainMember', member: 'r3' }), 'a'), 'b', 'badAnswer');
    const first = await waiting;
    const rest = await call('events', { after: first.last, severity: 'error' });
    assert.deepEqual(
      [...first.events, ...rest.events].map(({ type }) => type),
      ['callInDoubt', 'callHeld'],
    );
    assert.deepEqual(await call('events', { after: rest.last }), { events: [], last: rest.last });
  });
});
