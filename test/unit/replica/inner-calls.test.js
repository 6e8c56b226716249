import assert from 'node:assert/strict';
import { scenario } from '../../simulator/scenario.js';
import { CHANGED_VERSION, closeOf, decode, requestOf } from '../../simulator/toys.js';

async function deployChanged({ world, operator }) {
  await operator.deploy(CHANGED_VERSION, { format: 2 });
  await world.until(() => world.state.versions.get(CHANGED_VERSION)?.state === 'active');
}

describe('a simulated group, after a deployment', () => {
  it("reads a waiting request by the new version's aliases, also when the leader dies meanwhile", () =>
    scenario(async (story) => {
      const { world, clients, leader, followers } = story;
      const submit = async (request, expected) => {
        const witness = (kind, more) => world.witness({ kind, request: request.id, via: followers[0].id, ...more });
        witness('sent', expected);
        const { reply } = await followers[0].ask((replica) => replica.requests.submit(request, 'replied'));
        witness('replied', { value: decode(reply.body) });
        return decode(reply.body);
      };
      const closing = submit(requestOf(closeOf('a'), { id: 'early', booking: 'a' }), { calls: {}, reply: 'closed a' });
      await world.until(() => world.state.requests.has('early'));
      await deployChanged(story);
      leader.crash();
      assert.equal(await clients.booking({ id: 'b' }, 100), 'closed b');
      const open = requestOf(
        { ...closeOf('a'), operation: 'open' },
        { id: 'a', partner: 'idempotent', timeoutMs: 86_400_000 },
      );
      await submit(open, { calls: { 'a/hold': 'a', 'a/settle': 'request' }, reply: 'opened a' });
      assert.equal(await closing, 'closed a');
    }));

  it('makes no call that would nest too deeply, and reports that once', () =>
    scenario(async (story) => {
      const { world, operator, leader, events, received } = story;
      await operator.editSettings(() => ({ publicUrl: 'http://group.test', maxCallDepth: 2 }));
      await deployChanged(story);
      const request = requestOf({ service: 'order', operation: 'place' }, { id: 'a', branches: [['unsafe']] });
      const answer = await leader.ask((replica) =>
        replica.requests.submit({ ...request, caller: { depth: 2, isPeer: true } }, 'replied'),
      );
      await world.sleep(1000);
      assert.deepEqual([answer.refusal, received('a/0.0'), events('callTooDeep').length], ['noReply', [], 1]);
    }));
});
