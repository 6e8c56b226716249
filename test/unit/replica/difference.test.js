import assert from 'node:assert/strict';
import { maskAddresses, maskedExcerpt } from '../../../dist/common/masking.js';
import { fingerprintOf } from '../../../dist/coordinator/fingerprints.js';
import { differenceOf } from '../../../dist/replica/voting/difference.js';
import { Transcript } from '../../support/transcript.js';

const filler = (name) => `<${name}>${'0123456789'.repeat(40)}</${name}>`;
const bodyOf = ({ id = 'urn:uuid:1', amount = '10', password = 'MARKER-one' } = {}) =>
  `<e><w:MessageID>${id}</w:MessageID><s:Password Type="text">${password}</s:Password>` +
  `${filler('before')}<amount>${amount}</amount>${filler('after')}</e>`;

function callWith({ headers, address, operation = 'charge', ...body } = {}) {
  const request = {
    ...{ method: 'POST', path: '', body: Buffer.from(bodyOf(body)) },
    headers: { 'content-type': 'text/xml', authorization: 'Bearer MARKER-one', 'x-tenant': 'north', ...headers },
  };
  return { key: '0', effects: [{ kind: 'call', call: '3', partner: 'Pay', operation, address, request }] };
}

describe('where an output differs from the agreed one', () => {
  const agreed = callWith();
  const logged = { effects: ['call 3'], fingerprints: agreed.effects.map(fingerprintOf) };
  const ways = { 'in a vote': [agreed, logged], 'in a replay': [undefined, logged] };

  for (const [way, known] of Object.entries(ways)) {
    function differenceWith(changes) {
      const headers = { 'user-agent': 'another build', ...changes.headers };
      const difference = differenceOf(callWith({ id: 'urn:uuid:of-another-engine', ...changes, headers }), ...known);
      assert.doesNotMatch(JSON.stringify(difference), /MARKER/);
      return difference;
    }

    it(`is named for each header ${way}, with the value of one that is no secret`, () => {
      const { where, own } = differenceWith({
        headers: { authorization: 'Bearer MARKER-two', 'x-tenant': 'south', 'x-who': 'Basic MARKER' },
      });
      const places = ['authorization', 'x-tenant', 'x-who'].map((name) => `call 3 to Pay/charge, header ${name}`);
      assert.equal(where, places.join('; '));
      assert.equal(own, [`${places[0]}: ***`, `${places[1]}: south`, `${places[2]}: ***`].join('\n'));
    });

    it(`is shown within a body ${way}`, () => {
      const { where, own } = differenceWith({ amount: '10.0' });
      assert.match(where, /^call 3 to Pay\/charge, body[^;]*$/);
      assert.match(own, /<amount>10\.0<\/amount>/);
      assert.doesNotMatch(own, /<before>|<\/after>/);
      assert.match(differenceWith({ password: 'MARKER-two' }).own, /Type="text">\*\*\*<\/s:Password>/);
    });

    it(`is named for an address, and for another effect, ${way}`, () => {
      const address = 'https://ann:MARKER@pay.example/?token=MARKER';
      assert.match(differenceWith({ address }).own, /address: POST https:\/\/ann:\*\*\*@pay.example\/\?token=\*\*\*$/);
      const { where, own } = differenceWith({ operation: 'refund' });
      assert.deepEqual([where, own.split(',')[0]], ['its effects', 'call 3 to Pay/refund']);
    });
  }

  it('shows all headers where an earlier release logged the output', () => {
    const { where, own } = differenceOf(callWith(), undefined, { effects: ['call 3'] });
    assert.equal(where, undefined);
    assert.match(own, /header authorization: \*\*\*, .*header x-tenant: north, body: /);
    assert.doesNotMatch(own, /MARKER/);
  });

  it('has fingerprints to go by from level 2 on, for calls and steps', () => {
    const countsAt = (level) => {
      const log = new Transcript({}, { level })
        .order('a', [['unsafe']])
        .agree('a')
        .book('b', 1000)
        .agree('b');
      const outputsOf = (id) =>
        log
          .instance(id)
          .past.latest(Infinity)
          .flatMap(({ output }) => output ?? []);
      return ['a', 'b'].map((id) => outputsOf(id).map(({ fingerprints }) => fingerprints !== undefined));
    };
    assert.deepEqual(countsAt(1), [[false], [false]]);
    assert.deepEqual(countsAt(2), [[true], [true]]);
  });
});

describe('masking', () => {
  it('hides credentials wherever an excerpt begins, and nothing else', () => {
    for (const [text, expected] of [
      [
        '<a:apiKey><![CDATA[x<y]]></a:apiKey><orderKey>7</orderKey>',
        '<a:apiKey>***]]></a:apiKey><orderKey>7</orderKey>',
      ],
      ['<login user="ann" password="x\'y"/>', '<login user="ann" password="***"/>'],
      ['{"access_token": "x\\"y", "n": "1"}', '{"access_token": "***", "n": "1"}'],
      ['<UsernameToken>\n<Username>ann</Username>', '<UsernameToken>\n<Username>ann</Username>'],
    ])
      assert.equal(maskedExcerpt(text, 0, text.length), expected);
    assert.equal(maskedExcerpt(`<Password>${'x'.repeat(50)}</Password>`, 30, 62), '***</');
    assert.equal(maskAddresses('http://a:b@c@d/e@f?author=g&sig=h'), 'http://a:***@d/e@f?author=g&sig=***');
    assert.equal(maskAddresses('http://token@d:80/'), 'http://***@d:80/');
  });
});
