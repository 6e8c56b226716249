import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { eventually } from '../../support/eventually.js';
import { elementsOf, envelope, send, SOAP_11, SOAP_12, textOf, typed, wsa, WSA } from '../../support/wire.js';
import { callsSaying, sharedRelay } from '../wire/relay.js';

const RM = 'http://docs.oasis-open.org/ws-rx/wsrm/200702';
const rm = (local, content) => `<${local} xmlns="${RM}">${content}</${local}>`;
const at = (local, address = `${WSA}/anonymous`) => rm(local, wsa('Address', address));
const notice = (text) => `<r:notify xmlns:r="urn:relay"><text>${text}</text><source>rm</source></r:notify>`;
const rangesOf = ({ text }) =>
  elementsOf(text, 'AcknowledgementRange').map((range) => `${range.attribute('Lower')}-${range.attribute('Upper')}`);

describe('the gateway as the destination of a reliable sequence', () => {
  let cluster, depot;
  let turn = 0;
  before(async () => ({ cluster, depot } = await sharedRelay()));

  /** Each message goes to the next gateway. */
  function post(service, body, blocks = '', { id = randomUUID(), namespace = SOAP_11, headers } = {}) {
    const url = cluster.url(service, cluster.replicas[turn++ % 3].id);
    const message = envelope(body, wsa('MessageID', id) + blocks, namespace);
    return send(url, { body: message, headers: { soapaction: '""', ...headers } });
  }

  async function open(service, terms = at('AcksTo')) {
    const created = await post(service, rm('CreateSequence', terms));
    const identifier = rm('Identifier', textOf(created.text, 'Identifier'));
    return {
      created,
      message: (number, body, options) =>
        post(service, body, rm('Sequence', identifier + rm('MessageNumber', number)), {
          id: `${identifier}${number}`.replaceAll('<', ''),
          ...options,
        }),
      ackRequested: () => post(service, '', rm('AckRequested', identifier)),
      end: (local) => post(service, rm(local, identifier)),
    };
  }

  it('keeps a message until those before it have come, and runs each once', async () => {
    const { message, ackRequested } = await open('Notify');
    assert.equal(elementsOf((await ackRequested()).text, 'None').length, 1);
    assert.deepEqual(rangesOf(await message(3, notice('rm 3'))), ['3-3']);
    assert.deepEqual(rangesOf(await message(1, notice('rm 1'))), ['1-1', '3-3']);
    await eventually(() => callsSaying(depot, 'rm 1').length > 0);
    assert.equal(callsSaying(depot, 'rm 3').length, 0);
    assert.deepEqual(rangesOf(await message(2, notice('rm 2'))), ['1-3']);
    assert.deepEqual(rangesOf(await ackRequested()), ['1-3']);
    await message(2, notice('rm 2'), { id: 'under another id' });
    await message(4, notice('rm 4'));
    const counts = () => [1, 2, 3, 4].map((number) => callsSaying(depot, `rm ${number}`).length);
    await eventually(() => assert.deepEqual(counts(), [1, 1, 1, 1]));
  });

  it('numbers its replies in the offered sequence, and gives a repeat the same', async () => {
    const offer = rm('Offer', rm('Identifier', 'urn:replies') + at('Endpoint'));
    const { created, message } = await open('Relay', at('AcksTo') + offer);
    assert.equal(elementsOf(created.text, 'Accept').length, 1);
    const wrong = await message(1, typed('receipt', 'not a note'));
    assert.deepEqual([wrong.status, rangesOf(wrong)], [500, ['1-1']]);
    for (const repeat of [1, 2]) {
      const { text } = await message(2, typed('note', 'rm note'));
      const [sequence] = elementsOf(text, 'Sequence');
      assert.deepEqual(
        [sequence.text, textOf(text, 'text')],
        ['urn:replies1', 'stored rm note for 5 €'],
        `try ${repeat}`,
      );
    }
    assert.equal(callsSaying(depot, 'rm note').length, 1);
  });

  it('uses up the number of a message whose id has run before', async () => {
    await post('Notify', notice('rm twice'), '', { id: 'rm twice' });
    const { message } = await open('Notify');
    assert.deepEqual(rangesOf(await message(1, notice('rm twice'), { id: 'rm twice' })), ['1-1']);
  });

  it('sends acknowledgements to an AcksTo, but only to an allowed one', async () => {
    const { message } = await open('Notify', at('AcksTo', `${depot.url}/acks`));
    assert.equal((await message(1, notice('rm elsewhere'))).status, 202);
    assert.deepEqual(rangesOf(depot.calls.findLast(({ path }) => path === '/acks')), ['1-1']);
    const refusal = await post('Notify', rm('CreateSequence', at('AcksTo', 'http://127.0.0.2:1/acks')));
    assert.match(textOf(refusal.text, 'faultcode'), /:CreateSequenceRefused$/);
  });

  it('names what is wrong with a message', async () => {
    const { message, end } = await open('Notify');
    const faultOf = async (reply) => textOf((await reply).text, 'FaultCode');
    assert.equal(
      await faultOf(message(1, notice('x'), { headers: { authorization: 'Bearer other' } })),
      'wsrm:UnknownSequence',
    );
    assert.equal(await faultOf(message('9223372036854775807', notice('x'))), 'wsrm:MessageNumberRollover');
    assert.equal((await message(0, notice('x'))).headers['lockstep-fault'], 'bad-sequence');
    const tooEarly = await message(1000, notice('x'));
    assert.deepEqual([tooEarly.status, rangesOf(tooEarly)], [503, []]);

    assert.equal(elementsOf((await end('CloseSequence')).text, 'Final').length, 1);
    assert.equal(await faultOf(message(1, notice('x'))), 'wsrm:SequenceClosed');
    assert.equal(elementsOf((await end('TerminateSequence')).text, 'TerminateSequenceResponse').length, 1);
    const { text } = await message(1, notice('x'), { namespace: SOAP_12 });
    assert.match(textOf(text, 'Subcode'), /:UnknownSequence$/);
  });
});
