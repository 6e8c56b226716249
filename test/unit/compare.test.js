import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describeComparison } from '../../dist/cli/commands/compare.js';
import { makeRequest } from '../../dist/compose/compare/made-requests.js';
import { copyNeighbours } from '../../dist/compose/compare/neighbours.js';
import { OwnAddresses } from '../../dist/compose/compare/own-addresses.js';
import { Partners } from '../../dist/compose/compare/partners.js';
import { reportOn } from '../../dist/compose/compare/report.js';
import { readAnswers, readRequests } from '../../dist/compose/compare/saved.js';
import { ComparedUnit } from '../../dist/compose/compare/unit.js';
import { judge } from '../../dist/compose/compare/verdict.js';
import { relay, withoutRelay } from '../../dist/compose/stubs/relay.js';
import { writeFolder, writeUnit } from '../support/processes/unit.js';
import { scratchFolder } from '../support/scratch.js';

const envelope = (body) =>
  `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>${body}</s:Body></s:Envelope>`;
const message = (name, text = 'x') => envelope(`<${name} xmlns="urn:trial"><text>${text}</text></${name}>`);
const fault = (reason) =>
  envelope(`<s:Fault><faultcode>s:Server</faultcode><faultstring>${reason}</faultstring></s:Fault>`);
const unmasked = (text) => text;
const MORE = `<receive partnerLink="client" operation="more" variable="more"><correlations><correlation set="id"/></correlations></receive>`;
const trial = (name, options) => new ComparedUnit(writeUnit({ name, ...options }));

describe('lockstep compare', () => {
  describe('judging a step', () => {
    const reply = (body, status = 200, headers = {}) => ({ status, headers, body });
    const call = (operation, { text, oneWay, ...rest } = {}) => ({
      ...{ method: 'POST', address: 'http://partner/', headers: {}, body: message(operation, text), ...rest },
      to: { partner: 'P', operation, oneWay },
    });
    const judged = ({ unit = {}, replies = [], calls = [[], []] }) =>
      judge(
        {
          request: { unit, label: 'r' },
          replies: { ode: replies[0], lockstep: replies[1] },
          calls: { ode: calls[0], lockstep: calls[1] },
        },
        unmasked,
      );
    const summary = (step) => judged(step).map((each) => `${each.because ? 'allowed' : each.in}: ${each.at}`);
    const noReply = reply(fault('no-reply'), 500, { 'lockstep-fault': 'no-reply' });

    it('shows a reply that only one side gives, or with another status', () => {
      const good = reply(message('result'));
      for (const other of [undefined, noReply, reply(fault('x'), 500)]) {
        assert.deepEqual(summary({ replies: [good, other] }), ['the reply: outcome']);
      }
      assert.deepEqual(summary({ replies: [undefined, reply(fault('x'), 500)] }), ['the reply: outcome']);
    });

    it("allows for Lockstep's fault where ODE never answers", () => {
      const timeout = reply(fault('Timeout or execution error when waiting for response to MEX 7'), 500);
      assert.deepEqual(summary({ replies: [undefined, noReply] }), ['allowed: outcome']);
      assert.deepEqual(summary({ replies: [timeout, noReply] }), ['allowed: outcome']);
    });

    it('shows a missing call and a doubled one, and nothing of the others', () => {
      const [a, b] = [() => call('a'), () => call('b')];
      assert.deepEqual(summary({ calls: [[a(), b()], [b()]] }), ['call 1, to P/a: call']);
      assert.deepEqual(
        summary({
          calls: [
            [a(), b()],
            [a(), a(), b()],
          ],
        }),
        ['an extra call, to P/a: call'],
      );
    });

    it('shows the wrong namespace of a call that fits no operation', () => {
      const stray = { ...call('a', { body: envelope('<a><text xmlns="urn:trial">x</text></a>') }), to: undefined };
      assert.deepEqual(summary({ calls: [[call('a')], [stray]] }), ['call 1, to P/a: /Envelope/Body/a']);
    });

    it('shows the address, action and HTTP headers of a call, but no secret', () => {
      const [one, other] = ['1', '2'].map((n) =>
        call('a', { address: `http://h${n}/`, headers: { soapaction: n, authorization: `Basic pw${n}` } }),
      );
      const found = judged({ calls: [[one], [other]] });
      assert.deepEqual(
        found.map(({ at }) => at),
        ['address', 'action', 'HTTP header authorization'],
      );
      assert.doesNotMatch(JSON.stringify(found), /pw/);
    });

    it('allows for another order only of parallel or one-way calls', () => {
      const swapped = (options) => [
        [call('a', options), call('b')],
        [call('b'), call('a', options)],
      ];
      assert.deepEqual(summary({ calls: swapped() }), ['the calls: order']);
      assert.deepEqual(summary({ calls: swapped(), unit: { hasParallelWork: true } }), ['allowed: order']);
      assert.deepEqual(summary({ calls: swapped({ oneWay: true }) }), ['allowed: order']);
    });

    it('allows for close times only in a unit that reads the clock', () => {
      const isAllowed = (readsClock, other) => {
        const replies = ['at 2030-01-01T12:00:00.250Z', other].map((text) => reply(message('result', text)));
        return 'because' in judged({ unit: { readsClock }, replies })[0];
      };
      assert.equal(isAllowed(true, 'at 2030-01-01T13:00:02+01:00'), true);
      assert.equal(isAllowed(false, 'at 2030-01-01T12:00:02Z'), false);
      assert.equal(isAllowed(true, 'at 2030-01-01T13:00:00Z'), false);
      assert.equal(isAllowed(true, 'on 2030-01-01T12:00:02Z'), false);
    });
  });

  describe('with units', () => {
    let one, two;
    before(() => {
      one = trial('One', { body: MORE, variables: '<variable name="more" messageType="t:more"/>' });
      two = trial('Two');
    });
    const requestsIn = (files, units) => readRequests(writeFolder('requests', files), units);
    const answersIn = (files) => readAnswers(writeFolder('answers', files), [one]);

    it('sends saved requests in their natural order, with the action of their operation', () => {
      const requests = requestsIn({ '10.xml': message('more'), '2.xml': `\n${message('run')}`, '.hidden': '' }, [one]);
      assert.deepEqual(
        requests.map(({ label, headers }) => [label, headers.soapaction]),
        [
          ['2.xml (One/run)', '"run"'],
          ['10.xml (One/more)', '"more"'],
        ],
      );
    });

    it('finds the service by the request line or the folder, and reads the head', () => {
      const head =
        'POST http://old:8080/ode/processes/Two HTTP/1.1\r\nContent-Type: text/xml; charset=ISO-8859-1\r\nHost: old\r\n\r\n';
      const files = { 'a.txt': Buffer.from(head + message('run', 'é'), 'latin1'), 'One/b.xml': message('run') };
      const [first, second] = requestsIn(files, [one, two]);
      assert.deepEqual([first.service.name, second.service.name], ['Two', 'One']);
      assert.deepEqual([String(first.body.ode), first.headers.host], [message('run', 'é'), undefined]);
    });

    it('names the file that it cannot use', () => {
      assert.throws(() => requestsIn({ 'a.xml': message('run') }, [one, two]), /a\.xml.*fits the services One, Two/);
      assert.throws(() => requestsIn({ 'a.xml': message('else') }, [one, two]), /a\.xml.*takes \{urn:trial\}else/);
      assert.throws(() => requestsIn({ 'a.xml': '<a' }, [one]), /a\.xml cannot be used/);
      assert.throws(() => requestsIn({}, [one]), /not a folder with messages/);
      assert.throws(() => answersIn({ 'ehco.xml': message('echoed') }), /ehco\.xml.*OnePartner\/echo/);
      assert.throws(() => answersIn({ 'echo.txt': 'HTTP/1.1 302 Found\nLocation: /a\n\n' }), /status 302/);
    });

    it('gives both sides the same saved answers, and a stub for the rest', () => {
      const saved = {
        'echo.xml': message('echoed', 'any'),
        'OnePartner/echo.2.xml': fault('second'),
        'note.xml': '<a/>',
      };
      const partners = new Partners([one], answersIn(saved));
      for (const side of ['ode', 'lockstep']) {
        const replies = ['echo', 'echo', 'echo', 'ask'].map(
          (name) => partners.answer(side, { address: '', headers: {}, body: message(name, 'mine') }, one).reply,
        );
        assert.deepEqual(
          replies.map(({ status, body }) => `${status} ${/any|second|mine/.exec(body)}`),
          ['200 any', '500 second', '200 any', '200 mine'],
        );
      }
      assert.deepEqual(partners.unused, ['note']);
    });

    it("puts the instance's correlation value, and each side's own session id, into a request", async () => {
      const target = one.targets.find(({ operation }) => operation.name === 'more');
      const given = (id) => [
        { body: envelope(`<session xmlns="http://www.intalio.com/type/session">${id}</session>`) },
      ];
      const steps = [{ replies: {}, calls: { ode: given('of-ode'), lockstep: given('of-group') } }];
      const keys = { [Object.keys(target.operation.keys)[0]]: ['a<b'], '#session': ['of-group'] };
      const { body } = await makeRequest(target, { wanted: { given: {}, echoed: new Map() }, keys, steps });
      assert.match(String(body.ode), />of-ode<.*>a&lt;b</);
      assert.match(String(body.lockstep), />of-group<.*>a&lt;b</);
    });

    it("keeps a call to a unit's own service on its side, and masks no partner's address", () => {
      const addresses = new OwnAddresses([one], { ode: 'http://127.0.0.1:1', lockstep: 'http://127.0.0.1:2' });
      const [declared, foreign] = ['One', 'One2'].map((name) => `http://localhost:8080/ode/processes/${name}`);
      assert.equal(addresses.inside('ode', declared), 'http://127.0.0.1:1/ode/processes/One');
      assert.equal(addresses.inside('ode', 'http://127.0.0.1:2/ode/processes/One'), undefined);
      assert.equal(addresses.mask(declared), addresses.mask('http://127.0.0.1:2/ode/processes/One'));
      assert.deepEqual([addresses.inside('ode', foreign), addresses.mask(foreign)], [undefined, foreign]);
    });

    it('fails a unit that only one side refuses, and says why', () => {
      const refused = trial('Refused');
      refused.refusals.ode = 'it does not compile';
      const report = reportOn([refused, two], [], unmasked);
      assert.deepEqual([report.ok, ...report.units.map(({ verdict }) => verdict)], [false, 'different', 'notCompared']);
      assert.match(describeComparison(report), /ODE refuses it:\n +it does not compile[^]*sent to Two\/run\./);
    });
  });

  it('gives plain ODE what a unit imports from the folders beside it, and nothing else', () => {
    const importing = (location) => `<schema><import schemaLocation="${location}"/></schema>`;
    const root = writeFolder('units', {
      ...{ 'unit/a.xsd': importing('../common/b.xsd'), 'common/b.xsd': importing('c.xsd') },
      ...{ 'common/c.xsd': importing('b.xsd'), 'common/unused.xsd': '<schema/>' },
    });
    const processes = scratchFolder();
    copyNeighbours(join(root, 'unit'), processes);
    assert.deepEqual(readdirSync(processes, { recursive: true }).sort(), ['common', 'common/b.xsd', 'common/c.xsd']);
  });

  it('relays a call to loopback without its proxy, whatever its address', async () => {
    const real = { send: (sending) => sending };
    for (const address of ['https://user@partner.test:8443/a?b', 'HTTP://partner.test', 'http://partner.test?a']) {
      const sent = await relay(real, { address, transport: { proxy: { host: 'proxy.test', port: 1 } } }, 7);
      assert.deepEqual([new URL(sent.address).host, withoutRelay(sent.address)], ['127.0.0.1:7', address]);
      assert.equal(sent.transport.proxy, undefined);
    }
    assert.equal((await relay(real, { address: 'jms:/queue' }, 7)).kind, 'neverReached');
  });
});
