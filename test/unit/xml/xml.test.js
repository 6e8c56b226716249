import assert from 'node:assert/strict';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import {
  buildElement,
  builderFor,
  decodeXml,
  escapeText,
  parseXml,
  writeElement,
  writeXml,
  xpathLiteral,
} from '../../../dist/common/xml/index.js';

const declared = (encoding, body = '<a>é€</a>') => `<?xml version='1.0' encoding='${encoding}'?>${body}`;

describe('decoding XML', () => {
  const forms = {
    'UTF-8 with a mark': Buffer.from('\uFEFF<a>é€</a>'),
    'UTF-16 with a mark': Buffer.from(`\uFEFF${declared('UTF-16')}`, 'utf16le'),
    'big-endian UTF-16 without a mark': Buffer.from(declared('UTF-16'), 'utf16le').swap16(),
    'UTF-32': iconv.encode('<a>é€</a>', 'utf-32le', { addBOM: true }),
    'a declared code page': iconv.encode(declared('windows-1252'), 'windows-1252'),
    'UTF-8 that claims to be UTF-16': Buffer.from(declared('utf-16')),
  };
  for (const [form, bytes] of Object.entries(forms)) {
    it(`reads ${form}`, () => assert.equal(parseXml(bytes).root.text, 'é€'));
  }

  it('prefers a given charset to the declaration, and a mark to both', () => {
    assert.equal(
      parseXml(Buffer.from(declared('UTF-8', '<a>é</a>'), 'latin1'), { charset: 'ISO-8859-1' }).root.text,
      'é',
    );
    assert.equal(decodeXml(Buffer.from('\uFEFF<a>é</a>'), 'ISO-8859-1'), '<a>é</a>');
  });

  it('names the line of bytes that are invalid, and an encoding that is unknown', () => {
    assert.throws(() => parseXml(Buffer.from('<a>\n\né</a>', 'latin1')), {
      code: 'xml-encoding',
      line: 3,
      message: /UTF-8/,
    });
    assert.throws(() => parseXml(Buffer.from(declared('klingon'))), { code: 'xml-encoding', message: /"klingon"/ });
    assert.throws(() => parseXml(Buffer.from('<a/>'), { charset: 'base64' }), { code: 'xml-encoding' });
  });
});

describe('parsing XML', () => {
  const refused = [
    ['a DOCTYPE', '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', 'xml-doctype'],
    ['nothing', '', 'xml-malformed'],
    ['a truncated document', '<a><b>', 'xml-malformed'],
    ['two roots', '<a/><b/>', 'xml-malformed'],
    ['an unbound prefix', '<p:a/>', 'xml-malformed'],
    ['excess nesting', '<a>'.repeat(100_000), 'xml-too-deep'],
  ];
  for (const [what, text, code] of refused) it(`refuses ${what}`, () => assert.throws(() => parseXml(text), { code }));

  it('gives each element the line on which its tag opens', () => {
    const { root } = parseXml('<a>\r\n<b\r\n  c="d"/>\r\n<e f="g"\r\n/></a>');
    assert.deepEqual(
      [root, ...root.elements()].map(({ line }) => line),
      [1, 2, 4],
    );
  });
});

describe('writing XML', () => {
  it('keeps prefixes, comments, CDATA and processing instructions', () => {
    const text = `<?xml version="1.0" encoding="UTF-8"?>
<!--c-->
<p:a xmlns:p="u" p:b="&#10;&quot;"><?pi data?><![CDATA[<&]]>&#13;&lt;<toString/></p:a>
`;
    assert.equal(writeXml(parseXml(text)), text);
  });

  it('keeps the meaning of the prefixes in an element that moves', () => {
    const { root } = parseXml('<r><a xmlns:p="one"><b ref="p:x"/></a><c xmlns:p="two" xmlns="three"/></r>');
    const [a, c] = root.elements();
    c.append(a.elements()[0]);
    const [moved] = parseXml(writeElement(root)).root.descendants('', 'b');
    assert.deepEqual(moved.qualifiedAttribute('ref'), { namespace: 'one', local: 'x' });
    assert.equal(a.children.length, 0);
  });

  it('declares what a built element needs', () => {
    const names = { inside: { namespace: 'v', local: 'x' }, outside: { namespace: '', local: 'y' } };
    const { root } = parseXml(writeElement(builderFor('u')('a', names, builderFor('u')('b'))));
    assert.ok(root.is('u', 'a') && root.element('u', 'b'));
    for (const [attribute, name] of Object.entries(names)) assert.deepEqual(root.qualifiedAttribute(attribute), name);
  });

  it('gives back any text and attribute value', () => {
    const text = fc.string({ unit: fc.constantFrom(...'<>&"\'\r\n\t ]aé😀\u2028') });
    const survives = (value) => {
      const { root } = parseXml(writeElement(buildElement({ namespace: '', local: 'a' }, { value }, value)));
      assert.deepEqual([root.text, root.attribute('value')], [value, value]);
    };
    fc.assert(fc.property(text, survives), { seed: 1 });
  });

  it('replaces what XML cannot hold', () => assert.equal(escapeText('a\u0000\uD800'), 'a\uFFFD\uFFFD'));

  it('quotes any text for XPath', () => {
    assert.deepEqual(['a', "it's", `'"`].map(xpathLiteral), ["'a'", `"it's"`, `concat('', "'", '"')`]);
  });
});
