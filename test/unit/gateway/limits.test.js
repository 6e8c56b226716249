import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { envelope, note, send, textOf, typed, TYPES, wsa } from '../../support/wire.js';
import { startFakeGroup } from './fake-group.js';

const repeated = (count, make) => Array.from({ length: count }, (_, index) => make(index)).join('');
const element = (attributes) => `<e${repeated(attributes, (index) => ` a${index}=""`)}/>`;
const declaring = (count, prefix) => repeated(count, (index) => ` xmlns:${prefix}${index}="urn:${index}"`);
const holding = (xml) => envelope(typed('note', 'x', xml));

describe('the gateway', () => {
  let group;
  beforeEach(async () => (group = await startFakeGroup()));
  afterEach(() => group.close());

  const causeOf = async (body, headers) => (await send(group.url, { body, headers })).headers['lockstep-fault'];

  describe('takes a request at the edge of a limit, and refuses the next', () => {
    // The envelope and the note declare a namespace each.
    const nested = (count) => `<a${declaring(500, 'a')}><b${declaring(count - 502, 'b')}/></a>`;
    const EDGES = {
      'attributes of an element': [element(1000), element(1001), element(9999)],
      'elements with many attributes': [element(257).repeat(10) + element(256).repeat(50), element(257).repeat(11)],
      'namespaces in scope': [nested(1000), nested(1001)],
    };
    for (const [what, [within, ...beyond]] of Object.entries(EDGES)) {
      it(`for ${what}`, async () => {
        assert.equal(await causeOf(holding(within)), undefined);
        for (const xml of beyond) assert.equal(await causeOf(holding(xml)), 'too-complex');
        assert.equal(group.submitted.length, 1);
      });
    }

    it('for a correlation value, unless an instance waits for it', async () => {
      const alias = { part: "/*/*[local-name()='Body']/*[1]", query: 't:text', namespaces: { t: TYPES } };
      group.manifest.services.find(({ name }) => name === 'Relay').operations[0].keys = { order: [alias] };
      assert.equal(await causeOf(note('é'.repeat(8192))), undefined);
      const { text } = await send(group.url, { body: note(`${'é'.repeat(8192)}x`) });
      assert.match(textOf(text, 'faultstring'), /^bad-correlation: .* set order is too long: the limit is 16384 bytes/);
      assert.equal(await causeOf(note('x'.repeat(2_000_000))), 'bad-correlation');
      group.isAwaited = true;
      assert.equal(await causeOf(note('x'.repeat(20_000))), undefined);
    });
  });

  describe('in an overload', () => {
    let seen;
    beforeEach(() => {
      seen = [];
      group.turnsAway = (glance) => {
        seen.push(glance && [glance.id, ...glance.operations.map(({ name }) => name)]);
        return glance !== undefined;
      };
    });

    it('refuses a request without parsing it, and keeps its connection', async () => {
      const { status, headers } = await send(group.url, {
        body: note('<unclosed>'),
        headers: { connection: 'keep-alive' },
      });
      assert.deepEqual([status, headers['retry-after'], headers['lockstep-fault']], [503, '1', 'overloaded']);
      assert.equal(headers.connection, 'keep-alive');
    });

    it("finds a request's id and operation at a glance, so that a repeat can be let through", async () => {
      await causeOf(note('x'), { 'idempotency-key': '"k1"' });
      await causeOf(note('x', wsa('MessageID', ' urn:m1 ')));
      await causeOf(note('<MessageID>payload</MessageID>'), { soapaction: '""' });
      assert.deepEqual(seen, [
        ['k1', 'relay'],
        ['urn:m1', 'relay'],
        [undefined, 'relay'],
      ]);
    });

    it('parses a request whose id a glance could miss', async () => {
      assert.equal(await causeOf(note('x', wsa('MessageID', 'a&amp;b'))), undefined);
      assert.equal(await causeOf(gzipSync(note('x')), { 'content-encoding': 'gzip' }), undefined);
      assert.equal(await causeOf(note('x', `<h xmlns="urn:h">${'x'.repeat(20_000)}</h>`)), undefined);
      assert.deepEqual(seen, [undefined, undefined, undefined]);
    });
  });
});
