import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text as readText } from 'node:stream/consumers';
import { formatQName, parseXml } from '../../dist/common/xml/index.js';
import { closeServer } from '../../dist/proxy/listen.js';
import { buildEnvelope } from '../../dist/common/soap/index.js';
import { sharedCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { withoutLostVotes } from '../support/processes/compare.js';
import { SHAPES, writeShapes } from '../support/processes/shapes.js';
import { postSoap } from '../support/soap-client.js';

const shaped = (name, content) => `<s:${name} xmlns:s="${SHAPES}">${content}</s:${name}>`;
const find = (xml, local) =>
  parseXml(xml)
    .root.descendants()
    .find((each) => each.local === local);
const headersOf = (xml) => (find(xml, 'Header')?.elements() ?? []).map(({ local }) => local).sort();

function answer({ url, body }) {
  if (url.startsWith('/site')) return [200, shaped('page', `found ${url.replace('&', '&amp;')}`)];
  if (find(body, 'notify')) return [202, ''];
  const item = find(body, 'item').text;
  if (item !== 'nothing')
    return [200, buildEnvelope(shaped('quoteResponse', `<text>${item}: 7</text>`), shaped('ticket', 'back'))];
  const fault = `<faultcode>soapenv:Server</faultcode><faultstring>no</faultstring><detail>${shaped('refused', 'sold out')}</detail>`;
  return [500, buildEnvelope(`<soapenv:Fault>${fault}</soapenv:Fault>`)];
}

describe('bindings and addresses on a group', () => {
  let cluster, server, calls;

  before(async () => {
    server = createServer(async (request, response) => {
      const call = { url: request.url, headers: request.headers, body: await readText(request) };
      calls.push(call);
      const [status, body] = answer(call);
      response.writeHead(status, { 'content-type': 'text/xml; charset=utf-8' }).end(body);
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    cluster = await sharedCluster();
    await cluster.deploy(writeShapes(`http://127.0.0.1:${server.address().port}`));
  });

  beforeEach(() => (calls = []));
  after(() => closeServer(server));

  function quote(process, item, headers = '') {
    const request = buildEnvelope(
      shaped('quote', `<item>${item}</item><count>2</count>`),
      shaped('ticket', 'there') + headers,
    );
    return withoutLostVotes(cluster, () => postSoap(cluster.url(`${process}Desk`), request, { action: 'quote' }));
  }

  for (const process of ['StraightDesk', 'SteppedDesk']) {
    it(`${process} carries rpc messages and their headers, and nothing of Lockstep's`, async () => {
      const { text } = await quote(process, 'thé');
      assert.equal(formatQName(find(text, 'Body').elements()[0]), `{${SHAPES}}quoteResponse`);
      assert.deepEqual(
        [find(text, 'text').text, headersOf(text), find(text, 'ticket').text],
        ['thé: 7', ['ticket'], 'back'],
      );

      await eventually(() => calls.length === 2);
      const [notify, ask] = ['"notify"', '"quote"'].map((action) =>
        calls.find(({ headers }) => headers.soapaction === action),
      );
      assert.equal(formatQName(find(notify.body, 'Body').elements()[0]), `{${SHAPES}}notify`);
      assert.deepEqual(headersOf(ask.body), ['Action', 'MessageID', 'ReplyTo', 'To', 'ticket']);
      for (const { url, headers, body } of calls) {
        assert.deepEqual([url, headers['x-tenant']], ['/outside', 'north east']);
        assert.doesNotMatch(body, /lockstep/i);
      }
    });

    it(`${process} replies with a declared fault`, async () => {
      const { status, text } = await quote(process, 'nothing');
      const reason = find(text, 'faultstring');
      assert.deepEqual([status, formatQName(reason.resolve(reason.text))], [500, `{${SHAPES}}refused`]);
      assert.deepEqual(
        find(text, 'detail')
          .elements()
          .map((each) => [formatQName(each), each.text]),
        [[`{${SHAPES}}refused`, 'sold out']],
      );
      await eventually(() => calls.length === 2);
    });
  }

  it("ignores a client's header that is named like the start context", async () => {
    const { text } = await quote('StraightDesk', 'tea', shaped('lockstepProxy', 'not a URL'));
    assert.equal(find(text, 'text').text, 'tea: 7');
    await eventually(() => calls.length === 2);
  });

  it("calls a partner through ODE's HTTP binding", async () => {
    const { text } = await quote('Web', 'green tea');
    const url = new URL(find(text, 'text').text.replace('found ', ''), 'http://partner');
    assert.deepEqual(
      [url.pathname, Object.fromEntries(url.searchParams)],
      ['/site/items', { item: 'green tea', count: '2' }],
    );
    assert.deepEqual(
      calls.map(({ headers }) => [headers['x-colour'], headers['x-other'], headers.ticket]),
      [['blue', undefined, undefined]],
    );
    assert.doesNotMatch(JSON.stringify(calls), /lockstep/i);
  });

  it('hands out the address of the gateway as its own', async () => {
    const { text } = await quote('Signpost', 'way');
    assert.equal(find(text, 'text').text, cluster.url('SignpostDesk'));
  });

  it('lets processes call each other once, and call back by session', async () => {
    const replies = await Promise.all(['a', 'b', 'c'].map((item) => quote('Asker', item)));
    assert.deepEqual(
      replies.map(({ text }) => find(text, 'text').text),
      ['a: 7, worked', 'b: 7, worked', 'c: 7, worked'],
    );
    await eventually(() => assert.equal(calls.length, 6));
  });
});
