import assert from 'node:assert/strict';
import { formatQName, parseXml } from '../../../dist/common/xml/index.js';
import { sharedCluster } from '../../support/cluster.js';
import { startEngine } from '../../support/engine.js';
import { eventually } from '../../support/eventually.js';
import { startPartner } from '../../support/partner.js';
import { freePort } from '../../support/ports.js';
import { ADDRESS_CASES, writeAddresses, writeCountdown } from './addresses.js';
import { writeFamily } from './family.js';
import { writeKeyed } from './keyed.js';
import { ask, envelope, WSA } from './parts.js';

const NO_HEADERS = 'hello, headers:';
const OVER_HTTP = 'hello, headers: To Action MessageID';
const CALLS = {
  plain: NO_HEADERS,
  forwarded: '/outside: Action MessageID ReplyTo To',
  'header part': 'body! blue!',
  'unbound part': 'body! blue!',
  'other port': NO_HEADERS,
  'assigned address': NO_HEADERS,
  'assigned element': NO_HEADERS,
  'peers off, other port': '/away: Action MessageID ReplyTo To',
  'peers off, own port': OVER_HTTP,
  'other service, own address': OVER_HTTP,
  'replied fault': 'second why',
  'thrown fault': 'second why',
  'fault without data': 'second',
  'undeclared fault': 'failure',
  'fault of two parts': 'coded 7 late',
};
const CALLS_WITH_HEADERS = {
  'renamed header': 'extra is green',
  'text header': 'extra is red',
  'header of a reply': 'headers:',
  'header to a partner': '/outside: Action MessageID ReplyTo To extra',
  callback: 'headers:',
};
/** For each alias, pairs of values that ODE takes for the same. */
const KEYS = {
  't:id': [
    ['a<!-- note -->1', 'a1'],
    ['b1', 'b<!-- note -->1'],
    ['c<![CDATA[<!--1-->]]>', 'c&lt;!--1--&gt;'],
    ['d<t:x>1</t:x>', 'd<t:y>2</t:y>'],
    [' e\n1 ', ' e\n1 '],
    ['', ''],
  ],
  't:id/text()': [
    ['a<!-- note -->1', 'a1'],
    ['b1', 'b<!-- note -->1'],
    ['c1', 'c<![CDATA[1]]>'],
  ],
};
const keyedName = (query) => `keyed${Object.keys(KEYS).indexOf(query)}`;

/** Says where the call arrived, and with which headers. */
function describeCall({ path, text }) {
  const [header, body] = parseXml(text).root.elements();
  const [{ namespace, local }] = body.elements();
  const names = header.elements().map((block) => block.local);
  const said = local === 'run' ? `to ${header.element(WSA, 'To').text}` : names.sort().join(' ');
  const name = local === 'run' ? 'result' : 'answer';
  return { status: 200, body: envelope(`<${name} xmlns="${namespace}">${path}: ${said}</${name}>`) };
}

describe('addresses, keys and calls between processes', () => {
  let plain, cluster, partner, sides, lostAtStart;
  const lostVotes = async () => (await cluster.status()).replicas.map((replica) => replica.lostVotes);
  before(async () => {
    // Nothing listens where the group's units say that their engine stands.
    const [port, formerPort] = [await freePort(), await freePort()];
    partner = await startPartner({ respond: describeCall });
    const at = (own) => ({ own, partner: partner.url });
    const unitsAt = (own) => [
      ...writeFamily('straightFamily', at(own)),
      ...writeFamily('steppedFamily', { ...at(own), stepped: true }),
      writeAddresses('addresses', at(own)),
      ...Object.keys(KEYS).map((query) => writeKeyed(keyedName(query), { query })),
    ];
    const former = `http://localhost:${formerPort}`;
    const countdowns = [
      writeCountdown('countdown', at(former)),
      writeCountdown('httpCountdown', { ...at(former), more: 'usePeer2Peer="false"' }),
    ];
    cluster = await sharedCluster();
    lostAtStart = await lostVotes();
    [plain] = await Promise.all([
      startEngine({ mode: 'logging', port, units: unitsAt(`http://127.0.0.1:${port}`) }),
      cluster.deploy(...unitsAt(former), ...countdowns, writeKeyed('redeployed', { query: 't:id/@n', mark: 'old ' })),
    ]);
    sides = { 'plain ODE': `http://127.0.0.1:${port}`, group: cluster.replica().gateway };
  });
  after(() => Promise.all([plain?.stop(), partner?.stop()]));

  const send = (origin, unit, options) => ask(`${origin}/ode/processes/${unit}`, unit, options);
  const textOf = async (...terms) => (await send(...terms)).payload.text;
  async function onBoth(expected, observe) {
    for (const [side, origin] of Object.entries(sides)) assert.deepEqual(await observe(origin), expected, side);
  }

  for (const [family, cases] of Object.entries({
    straightFamily: CALLS,
    steppedFamily: { ...CALLS, ...CALLS_WITH_HEADERS },
  })) {
    describe(`the caller of the ${family}`, () => {
      for (const [content, expected] of Object.entries(cases))
        it(`gets what ODE gives it: ${content}`, () =>
          onBoth(expected, (origin) => textOf(origin, family, { content })));

      it('starts a process once with a one-way call', async () => {
        const told = () => partner.calls.filter(({ text }) => text.includes('>told<') && text.includes(family)).length;
        await onBoth('sent', (origin) => textOf(origin, family, { content: 'one-way' }));
        await eventually(() => assert.equal(told(), 2));
      });

      it('shows a client no more of a reply than its binding carries', () =>
        onBoth(['b!', ['tag']], async (origin) => {
          const request = { action: 'tagged', element: 'ask', content: 'b', headers: `<tag xmlns="urn:${family}"/>` };
          const { payload, headerNames } = await ask(`${origin}/ode/processes/${family}-helper`, family, request);
          return [payload.text, headerNames];
        }));
    });
  }

  it('refuses a client that sends the header of whole messages', async () => {
    const headers = '<lockstepMessage xmlns="urn:lockstep:faults"><message xmlns=""/></lockstepMessage>';
    assert.match(await textOf(sides.group, 'straightFamily', { content: 'plain', headers }), /wrong-message/);
  });

  describe('an address', () => {
    const callback = () =>
      `<callback xmlns="http://www.intalio.com/type/session"><Address xmlns="${WSA}">${partner.url}/learnt</Address><session>s1</session></callback>`;
    function meaningOf(element, origin) {
      const masked = (text) => text.replace(origin, 'ENGINE');
      const attributes = Object.fromEntries(element.attributes.map((each) => [formatQName(each), masked(each.value)]));
      const text = element.local === 'ServiceName' ? element.resolve(element.text) : masked(element.ownText);
      return [formatQName(element), attributes, text, element.elements().map((child) => meaningOf(child, origin))];
    }

    for (const content of ADDRESS_CASES) {
      it(`is read as in ODE, with and without a callback header: ${content}`, async () => {
        for (const headers of ['', callback()]) {
          const read = async (origin) =>
            meaningOf((await send(origin, 'addresses', { content, headers })).payload, origin);
          const expected = await read(sides['plain ODE']);
          assert.match(
            JSON.stringify(expected),
            content.startsWith('myRole') ? /ENGINE\/ode/ : headers ? /learnt/ : /declared/,
          );
          assert.deepEqual(await read(sides.group), expected);
        }
      });
    }

    it('from an .endpoint file is not named in wsa:To, and gives way to any other', async () => {
      const call = (options) => (origin) => textOf(origin, 'addresses', options);
      await onBoth(`/moved: to ${partner.url}/declared`, call({ content: 'call' }));
      await onBoth(`/learnt: to ${partner.url}/learnt`, call({ content: 'call', headers: callback() }));
      await onBoth(`/assigned: to ${partner.url}/assigned`, call({ content: 'reassigned', headers: callback() }));
    });
  });

  for (const [query, pairs] of Object.entries(KEYS)) {
    it(`reads the values of the alias ${query} as ODE does`, () =>
      onBoth(
        pairs.map((_, index) => `${index}`),
        async (origin) => {
          const unit = keyedName(query);
          for (const [index, [id]] of pairs.entries())
            await send(origin, unit, { action: 'open', content: `<t:id>${id}</t:id><t:name>${index}</t:name>` });
          return Promise.all(
            pairs.map(([, id]) =>
              textOf(origin, unit, { action: 'close', element: 'ask', content: `<t:id>${id}</t:id>` }),
            ),
          );
        },
      ));
  }

  it('matches a request to each version by its own aliases, also one that was waiting before the deployment', async () => {
    const post = (action, element, content) => send(sides.group, 'redeployed', { action, element, content });
    const ids = (old, changed) => `<t:id n="${old}"/><t:ref>${changed}</t:ref>`;
    await post('open', 'run', `${ids('1', 'x')}<t:name>first</t:name>`);
    await post('open', 'run', `${ids('2', 'x')}<t:name>second</t:name>`);
    assert.equal((await post('remark', 'extra', ids('unknown', '1'))).status, 202);
    await cluster.deploy(writeKeyed('redeployed', { query: 't:ref', mark: 'new ', waitsForRemark: true }));
    await post('open', 'run', `${ids('y', '1')}<t:name>third</t:name>`);
    const closed = [];
    for (const content of [ids('z', '1'), ids('2', 'z'), ids('1', 'z')])
      closed.push((await post('close', 'ask', content)).payload.text);
    assert.deepEqual(closed, ['new third', 'old second', 'old first']);
  });

  it('ends a chain of calls at maxCallDepth, with a named fault for the client and an event', async () => {
    await cluster.lockstep('settings', 'set', 'maxCallDepth=4');
    for (const unit of ['countdown', 'httpCountdown']) {
      assert.equal(await textOf(sides.group, unit, { content: '4' }), 'zero');
      const reason = (await send(sides.group, unit, { content: '5' })).payload.element('', 'faultstring');
      assert.equal(formatQName(reason.resolve(reason.text)), '{urn:lockstep:faults}tooDeep');
    }
    assert.equal(JSON.stringify(await cluster.lockstep('events')).match(/"callTooDeep"/g).length, 2);
    await cluster.lockstep('settings', 'unset', 'maxCallDepth');
  });

  describe('after all that, the group', () => {
    it('has lost no vote', async () => assert.deepEqual(await lostVotes(), lostAtStart));
  });
});
