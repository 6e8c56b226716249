import assert from 'node:assert/strict';
import fc from 'fast-check';
import { SaxesParser } from 'saxes';
import { LockstepError } from '../../../dist/common/errors.js';
import { escapeText } from '../../../dist/common/xml/index.js';
import {
  addHeaders,
  applyEdits,
  buildFault,
  canonicalDigest,
  removeHeaders,
  renameElement,
  replaceText,
  scanAhead,
  scanEnvelope,
  scanHead,
} from '../../../dist/common/soap/index.js';
import { inVersion } from '../../../dist/common/soap/versions.js';

const SOAP = 'http://schemas.xmlsoap.org/soap/envelope/';
const XSI = 'xmlns:i="http://www.w3.org/2001/XMLSchema-instance"';
const WSA = 'xmlns="http://www.w3.org/2005/08/addressing"';
const SEED = { seed: 7 };

const wrap = (body, header = '') => `<s:Envelope xmlns:s="${SOAP}">${header}<s:Body>${body}</s:Body></s:Envelope>`;
const headed = (blocks) => wrap('<a/>', `<s:Header>${blocks}</s:Header>`);
const fault = (prefix, namespace) =>
  wrap(
    `<s:Fault><faultcode>s:Server</faultcode><faultstring xmlns:${prefix}="${namespace}">${prefix}:selectionFailure</faultstring></s:Fault>`,
  );
const scan = (xml, maxNesting) => scanEnvelope(Buffer.from(xml), maxNesting);
const digest = (xml) => canonicalDigest(scan(xml));
const edited = (xml, edit) => {
  const envelope = scan(xml);
  return applyEdits(envelope.bytes, [edit(envelope)].flat()).toString();
};

describe('scanning an envelope', () => {
  it('finds byte offsets, wherever a slice of the input ends', () => {
    const block = '<h:é xmlns:h="urn:h" a=">">ü😀\r\n</h:é >';
    for (let padding = 65_400; padding < 65_480; padding++) {
      const xml = `\uFEFF${wrap('<p/>', `<s:Header><!--${'x'.repeat(padding)}-->${block}</s:Header>`)}`;
      const { bytes, headers, payload } = scan(xml);
      assert.equal(bytes.toString('utf8', headers[0].start, headers[0].end), block);
      assert.equal(headers[0].text, 'ü😀\n');
      assert.equal(bytes.toString('utf8', payload.start, payload.end), '<p/>');
    }
  });

  for (const version of ['1.1', '1.2']) {
    it(`reads back a SOAP ${version} fault`, () => {
      const envelope = scanEnvelope(
        buildFault({ code: 'Client', reason: 'a < b', detail: '<d xmlns="urn:d"/>' }, version),
      );
      assert.equal(envelope.version, version);
      assert.match(envelope.fault.code, version === '1.1' ? /\}Client$/ : /\}Sender$/);
      assert.equal(envelope.fault.reason, 'a < b');
      assert.equal(envelope.fault.detail.children[0].name, '{urn:d}d');
    });
  }

  const attributes = Array.from({ length: 10_001 }, (_, index) => `a${index}=""`).join(' ');
  for (const [what, code, xml] of [
    ['an empty message', 'malformed-xml', ''],
    ['a truncated message', 'malformed-xml', wrap('<a/>').slice(0, -3)],
    ['an unbound prefix', 'malformed-xml', wrap('<x:a/>')],
    ['crossed tags', 'malformed-xml', wrap('<a><b></a></b>')],
    ['invalid UTF-8', 'malformed-xml', Buffer.from(wrap('<a>é</a>'), 'latin1')],
    ['a DOCTYPE', 'doctype', `<!DOCTYPE a [<!ENTITY e "x">]>${wrap('<a>&e;</a>')}`],
    ['deep nesting', 'too-deep', wrap('<a>'.repeat(9) + '</a>'.repeat(9))],
    ['too many attributes', 'too-complex', wrap(`<a ${attributes}/>`)],
    ['too many header blocks', 'too-complex', headed('<h/>'.repeat(1001))],
    ['other XML', 'not-soap', '<html/>'],
    ['no body', 'not-soap', `<s:Envelope xmlns:s="${SOAP}"/>`],
    ['two bodies', 'not-soap', wrap('<a/>', '<s:Body/>')],
    ['another SOAP', 'version-mismatch', '<Envelope xmlns="urn:x"><Body/></Envelope>'],
  ]) {
    it(`refuses ${what}`, () => assert.throws(() => scan(xml, 10), { code }));
  }

  it('reads text, and places its errors, as the parser does without a short cut', () => {
    const pieces = [
      ...'a ]>&;\t\r\n\0\x1f\x7f\\é\ud7ff\ue000\ufffd\ufffe\uffff😀',
      ']]',
      '&lt;',
      '<![CDATA[',
      'plain run',
    ];
    const property = fc.property(fc.string({ unit: fc.constantFrom(...pieces), maxLength: 6 }), (text) => {
      const xml = headed(`<h>${text}</h>`);
      const parser = new SaxesParser({ xmlns: true });
      let expected = '';
      for (const event of ['text', 'cdata']) parser.on(event, (piece) => (expected += piece));
      try {
        parser.write(xml).close();
      } catch (error) {
        const [line, column] = error.message.split(':');
        return void assert.throws(() => scan(xml), new RegExp(`line ${line}, column ${column}:`));
      }
      assert.equal(scan(xml).headers[0].text, expected);
    });
    fc.assert(property, { ...SEED, numRuns: 3000 });
  });

  it('either reads or refuses by name a damaged message', () => {
    const whole = Buffer.from(
      wrap('<s:Fault><faultcode>s:x</faultcode></s:Fault>', '<s:Header><h a="1">&amp;<![CDATA[x]]></h></s:Header>'),
    );
    const damage = fc.array(fc.tuple(fc.nat(whole.length - 1), fc.nat(255)), { minLength: 1, maxLength: 3 });
    const property = fc.property(damage, (changes) => {
      const bytes = Buffer.from(whole);
      for (const [index, value] of changes) bytes[index] = value;
      try {
        return scanEnvelope(bytes).body.end <= bytes.length;
      } catch (error) {
        return error instanceof LockstepError;
      }
    });
    fc.assert(property, { ...SEED, numRuns: 2000 });
  });
});

describe('the canonical digest', () => {
  const long = 'a&b'.repeat(50_000);
  for (const [what, one, other] of [
    ['prefixes', wrap('<p:a xmlns:p="urn:a"/>'), wrap('<a xmlns="urn:a" xmlns:unused="urn:u"></a>')],
    ['attribute order', wrap('<a x="1" y="2"/>'), wrap("<a y='2' x='1'/>")],
    ['header order', headed('<x>1</x><y>2</y>'), headed('<y>2</y> <x>1</x>')],
    ['an empty header', headed(''), wrap('<a/>')],
    ['CDATA and comments', wrap('<a>x&lt;y</a>'), wrap('<a>x<!-- c --><![CDATA[<]]>y</a>')],
    ['how long text is written', wrap(`<a>${escapeText(long)}</a>`), wrap(`<a><![CDATA[${long}]]></a>`)],
    ['engine-made ids', headed(`<MessageID ${WSA}>1</MessageID><To ${WSA}>a</To>`), wrap('<a/>')],
    ['prefixes in faults', fault('axis2ns1', 'urn:b'), fault('axis2ns12', 'urn:b')],
    [
      'prefixes in types',
      wrap(`<a ${XSI} xmlns:p="urn:t" i:type="p:t"/>`),
      wrap(`<a ${XSI} xmlns:q="urn:t" i:type="q:t"/>`),
    ],
  ]) {
    it(`ignores ${what}`, () => assert.equal(digest(one), digest(other)));
  }

  for (const [what, one, other] of [
    ['whitespace in text', wrap('<a>1</a>'), wrap('<a>1 </a>')],
    ['namespaces', wrap('<a xmlns="urn:a"/>'), wrap('<a xmlns="urn:b"/>')],
    ['element order', wrap('<a><x/><y/></a>'), wrap('<a><y/><x/></a>')],
    ['nesting', wrap('<a><x/><y/></a>'), wrap('<a><x><y/></x></a>')],
    ['where a value ends', wrap('<a x="1">2</a>'), wrap('<a x="12"/>')],
    ['header values', headed('<x>1</x>'), headed('<x>2</x>')],
    ['a MessageID of the business', headed('<MessageID>1</MessageID>'), headed('<MessageID>2</MessageID>')],
    ["a fault's namespace", fault('p', 'urn:a'), fault('p', 'urn:b')],
    [
      'the middle of long text',
      wrap(`<a>${'x'.repeat(70_000)}1${'x'.repeat(70_000)}</a>`),
      wrap(`<a>${'x'.repeat(70_000)}2${'x'.repeat(70_000)}</a>`),
    ],
  ]) {
    it(`counts ${what}`, () => assert.notEqual(digest(one), digest(other)));
  }

  it('leaves out the headers that the caller names', () => {
    assert.equal(
      canonicalDigest(scan(headed('<x>1</x>')), (block) => block.local === 'x'),
      digest(wrap('<a/>')),
    );
  });
});

describe('scanning up to the payload', () => {
  const messages = {
    'no header': wrap('<a>é</a>'),
    'header blocks': headed('<x s:mustUnderstand="1">é</x><y><z/></y>'),
    'an empty body': wrap(''),
    'several parts': wrap('<a/><s:Fault/>'),
    'a payload named Fault': wrap('<Fault/>'),
    'a fault': fault('p', 'urn:p'),
  };
  for (const [name, xml] of Object.entries(messages)) {
    it(`leads to the same edits as a whole scan, with ${name}`, () => {
      const results = (head) => ({
        added: applyEdits(head.bytes, [addHeaders(head, '<n/>')]).toString(),
        converted: inVersion(head, '1.2').toString(),
        headers: head.headers,
        fault: head.fault,
      });
      assert.deepEqual(results(scanHead(Buffer.from(xml))), results(scan(xml)));
    });
  }

  it('reads nothing of the payload, and all that comes before it', () => {
    const broken = wrap('<a><b></a>', '<s:Header><x/></s:Header>');
    assert.throws(() => scan(broken), { code: 'malformed-xml' });
    assert.equal(scanHead(Buffer.from(broken)).headers[0].local, 'x');
    assert.throws(() => scanHead(Buffer.from(headed('<x><y></x>'))), { code: 'malformed-xml' });
  });
});

describe('scanning ahead', () => {
  const large = (end = '</a>') => Buffer.from(wrap(`<a>${'<b/>'.repeat(100_000)}${end}`));

  it('lets other work run, and spares the later scan', async () => {
    const bytes = large();
    let hadTurn = false;
    setImmediate(() => (hadTurn = true));
    await scanAhead(bytes);
    assert.ok(hadTurn);
    assert.equal(scanEnvelope(bytes), scanEnvelope(bytes));
    assert.equal(scanEnvelope(bytes).bodyDigest, scanEnvelope(large()).bodyDigest);
  });

  it('leaves errors and stricter limits to the later scan', async () => {
    const [sound, broken] = [large(), large('')];
    await Promise.all([scanAhead(sound), scanAhead(broken)]);
    assert.throws(() => scanEnvelope(broken), { code: 'malformed-xml' });
    assert.throws(() => scanEnvelope(sound, 1), { code: 'too-deep' });
  });
});

describe('editing an envelope', () => {
  const add = (envelope) => addHeaders(envelope, '<n/>');
  it('adds a header block whether the header is absent, empty or in use', () => {
    assert.equal(edited(wrap('<a/>'), add), headed('<n/>'));
    assert.equal(edited(wrap('<a/>', '<s:Header/>'), add), headed('<n/>'));
    assert.equal(edited(headed("<o  a='é'/>"), add), headed("<o  a='é'/><n/>"));
  });

  it('removes blocks, and the header with the last', () => {
    const removeFirst = (envelope) => removeHeaders(envelope, [envelope.headers[0]]);
    assert.equal(edited(headed('<x/><y/>'), removeFirst), headed('<y/>'));
    assert.equal(edited(headed('<x/>'), removeFirst), wrap('<a/>'));
  });

  it('writes text as text', () => {
    assert.equal(
      edited(headed('<x/>'), ({ headers }) => replaceText(headers[0], '<&')),
      headed('<x>&lt;&amp;</x>'),
    );
  });

  it('renames the payload and leaves its children in their namespaces', () => {
    const rename = (envelope) => renameElement(envelope, envelope.payload, { namespace: 'urn:new', local: 'b' });
    for (const payload of ['<a xmlns="urn:a"><c/></a>', '<msg:a xmlns:msg="urn:a"><msg:c/></msg:a>']) {
      const renamed = scan(edited(wrap(payload), rename)).payload;
      assert.deepEqual([renamed.name, renamed.children[0].name], ['{urn:new}b', '{urn:a}c']);
    }
  });
});
