import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually } from '../../support/eventually.js';
import { book, callsFor, confirm, exampleUnit } from '../../support/examples.js';
import { runLockstep } from '../../support/lockstep.js';
import { scratchFolder } from '../../support/scratch.js';
import { callService } from '../../support/soap-client.js';
import { sharedShop } from './shop.js';

describe("an operator's commands, on a running group", () => {
  let cluster, partner, place, stuckCall, placeInDoubt;
  before(async () => ({ cluster, partner, place, stuckCall, placeInDoubt } = await sharedShop()));

  const booking = (message) => callService(cluster.url('Booking'), message);

  async function assertRefused(args, reason) {
    const { code, stderr } = await runLockstep([...args, '--state', cluster.state]);
    assert.match(stderr, reason);
    assert.equal(code, 1);
  }

  function replyFile(content) {
    const file = join(scratchFolder('reply'), 'reply.xml');
    writeFileSync(file, `<chargeResponse xmlns="urn:example:order:partners">${content}</chargeResponse>`);
    return file;
  }

  it('trace an order, whose traceparent has reached its partners', async () => {
    const traceparent = '00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01';
    await place('traced-1', {}, { headers: { traceparent } });
    const calls = partner.calls.filter(({ fields }) => fields.orderId === 'traced-1');
    assert.deepEqual(
      calls.map(({ headers }) => headers.traceparent),
      [traceparent, traceparent],
    );
    await eventually(async () => {
      const trace = await cluster.lockstep('trace', 'traced-1');
      assert.equal(trace.instance.state, 'completed');
      assert.equal(trace.traceparent, traceparent);
      assert.equal(trace.timeline.filter(({ kind }) => kind === 'attempt').length, 2);
    });
  });

  it('settle a call in doubt with a reply, which is previewed and checked, while other orders go on', async () => {
    const { call, reply } = await placeInDoubt('doubt-1', 'charge');
    assert.deepEqual([call.state, call.partner, call.attempts.length], ['doubt', 'Payment', 1]);
    assert.equal((await place('beside-1')).fields.status, 'accepted');

    const resolve = ['resolve', call.id, '--reply', replyFile('<receipt>by telephone</receipt>')];
    await assertRefused(['resolve', call.id, '--reply', replyFile('<invoice>1</invoice>')], /invoice/);
    await assertRefused([...resolve, '--revision', call.revision + 1], /changed|moved on/);
    await assertRefused(['cancel', call.instance], /doubt/);
    assert.equal((await cluster.lockstep(...resolve, '--dry-run')).applied, false);
    assert.equal((await stuckCall('doubt-1')).revision, call.revision);

    await cluster.lockstep(...resolve, '--actor', 'night shift');
    assert.equal((await reply()).fields.receipt, 'by telephone');
    assert.deepEqual(callsFor(partner, 'doubt-1'), ['reserve', 'charge']);
    const { events } = await cluster.admin().call('events', {});
    const own = events.filter(({ instance }) => instance === call.instance);
    assert.deepEqual(
      own.map(({ type, actor }) => [type, actor]),
      [
        ['callInDoubt', undefined],
        ['resolveCall', 'night shift'],
      ],
    );
  });

  it('send a call in doubt again, under its first MessageID', async () => {
    const { call, reply } = await placeInDoubt('doubt-2', 'reserve');
    await cluster.lockstep('resolve', call.id, '--retry');
    assert.equal((await reply()).fields.status, 'accepted');
    assert.deepEqual(callsFor(partner, 'doubt-2'), ['reserve', 'reserve', 'charge']);
    assert.equal(partner.calls.filter(({ text }) => text.includes(call.messageId)).length, 2);
  });

  it('raise a fault in place of a call in doubt', async () => {
    const { call, reply } = await placeInDoubt('doubt-3', 'reserve');
    await cluster.lockstep('resolve', call.id, '--fault');
    assert.match((await reply()).text, /aborted/);
    assert.deepEqual(callsFor(partner, 'doubt-3'), ['reserve']);
  });

  it('find a conversation by its correlation value, and cancel it with its compensation', async () => {
    await booking(book('cancelled-1'));
    const { instances } = await cluster.lockstep('instances', '--correlation', 'cancelled-1');
    assert.equal(instances.length, 1);
    await cluster.lockstep('cancel', instances[0].number);
    await eventually(async () =>
      assert.equal((await cluster.lockstep('trace', 'cancelled-1')).instance.state, 'cancelled'),
    );
    assert.deepEqual(callsFor(partner, 'cancelled-1'), ['hold', 'release']);
  });

  it('hold a call that no replica may make, and name the constraint', async () => {
    await cluster.lockstep('settings', 'set', 'partners.Payment.callFrom={zone: nowhere}');
    try {
      assert.match((await place('zoned-1')).fields.faultstring, /^suspended:/);
      assert.match((await stuckCall('zoned-1')).attempts.at(-1).reason, /zone=nowhere/);
    } finally {
      await cluster.lockstep('settings', 'unset', 'partners.Payment');
    }
    await cluster.lockstep('resolve', '--all-held', '--retry', '--partner', 'Payment');
    assert.equal((await place('zoned-1')).fields.status, 'accepted');
    assert.deepEqual(callsFor(partner, 'zoned-1'), ['reserve', 'charge']);
  });

  it('hand the leadership over', async () => {
    const successor = (await cluster.leader()) === 'r2' ? 'r3' : 'r2';
    await cluster.lockstep('replica', 'lead', successor);
    assert.equal((await place('led-1')).fields.status, 'accepted');
    assert.equal(await cluster.leader(), successor);
  });

  it('activate nowhere a unit that the engines reject', async () => {
    const mismatch = (text) => text.replace('inputVariable="charge"', 'inputVariable="reserve"');
    await assertRefused(['deploy', exampleUnit('order', partner.url, mismatch)], /VariableTypeMismatch/);
    assert.equal((await place('after-rejection')).fields.status, 'accepted');
  });

  it('roll back and undeploy, while open instances keep their version through a rebuild', async () => {
    const billedAt = async (bookingId) => {
      await booking(confirm(bookingId));
      return partner.calls.find(({ name, fields }) => name === 'bill' && fields.bookingId === bookingId).path;
    };
    const moved = (text) => text.replace(`${partner.url}/billing`, `${partner.url}/billing/2`);
    await cluster.deploy(exampleUnit('booking', partner.url, moved));
    await booking(book('second-version'));
    await cluster.lockstep('rollback', 'booking');
    await booking(book('first-version'));
    await cluster.lockstep('undeploy', 'booking');
    assert.match((await booking(book('too-late'))).fields.faultstring, /^unknown-service:/);

    await cluster.undeployAllBut('Order');
    const { enginePid } = cluster.replica('r2');
    await cluster.lockstep('replica', 'rebuild', 'r2');
    await eventually(() => cluster.replica('r2').enginePid !== enginePid);
    await cluster.untilLive();
    // Without the engine of r3, each reply needs the vote of the rebuilt one.
    cluster.pause('r3', 'engine');
    try {
      assert.equal(await billedAt('second-version'), '/billing/2');
      assert.equal(await billedAt('first-version'), '/billing');
    } finally {
      cluster.resume('r3', 'engine');
    }
    await cluster.untilLive();
  });
});
