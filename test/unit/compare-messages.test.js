import assert from 'node:assert/strict';
import { messageMismatches } from '../../dist/compose/compare/messages.js';

const XSI = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"';
const WSA = 'xmlns="http://www.w3.org/2005/08/addressing"';
const envelope = (header) =>
  `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/">${header}<s:Body/></s:Envelope>`;
const headed = (blocks) => envelope(`<s:Header>${blocks}</s:Header>`);
const session = (id) => `<session xmlns="http://www.intalio.com/type/session">${id}</session>`;

describe('the comparison of two messages', () => {
  const same = {
    prefixes: ['<a xmlns="urn:a"><b/></a>', '<p:a xmlns:p="urn:a" xmlns:unused="urn:u"><p:b></p:b></p:a>'],
    'the order of attributes': ['<a x="1" y="2"/>', '<a y="2" x="1"/>'],
    'comments and CDATA': ['<a>x&lt;y</a>', '<a>x<!-- c --><![CDATA[<]]>y</a>'],
    'white space between elements': ['<a><b/></a>', '<a>\n  <b/>\n</a>'],
    'the prefix of a name in text': ['<a xmlns:p="urn:t">p:x</a>', '<a xmlns:q="urn:t">q:x</a>'],
    'a type named through the default namespace': [
      `<a xmlns="urn:t" ${XSI} xsi:type="T"/>`,
      `<t:a xmlns:t="urn:t" ${XSI} xsi:type="t:T"/>`,
    ],
    'counted prefixes': ['<a>axis2ns1:failure</a>', '<a>axis2ns27:failure</a>'],
    'an empty Header': [envelope(''), headed(' ')],
    'the order of headers': [headed('<a/><b/>'), headed('<b/><a/>')],
    'made-up ids': [1, 2].map((id) => headed(`<MessageID ${WSA}>${id}</MessageID>${session(id)}`)),
  };
  for (const [what, pair] of Object.entries(same)) {
    it(`ignores ${what}`, () => assert.deepEqual(messageMismatches(...pair), []));
  }

  const different = {
    'a namespace': ['<a><b xmlns="urn:a"/></a>', '<a><b/></a>', '/a/b', '<{urn:a}b>', '<b>'],
    'a missing element': ['<a><b/><b/></a>', '<a><b/></a>', '/a/b[2]', '<b>', undefined],
    'the order of elements': ['<a><b/><c/></a>', '<a><c/><b/></a>', '/a/*', 'b, c', 'c, b'],
    'an added attribute': ['<a/>', '<a x=""/>', '/a/@x', undefined, ''],
    'white space in a value': ['<a>x</a>', '<a> x</a>', '/a/text()', 'x', ' x'],
    'text that moved': ['<a>x<b/></a>', '<a><b/>x</a>', '/a/text()', 'x<b/>', '<b/>x'],
    'a rebound prefix': ['<a xmlns:p="u">p:x</a>', '<a xmlns:p="v">p:x</a>', '/a/text()', '{u}x', '{v}x'],
    'a lost prefix': ['<a xmlns:p="u" k="p:x"/>', '<a k="p:x"/>', '/a/@k', '{u}x', 'p:x'],
    'a type in another default namespace': [
      ...['u', 'v'].map((uri) => `<p:a xmlns:p="p" xmlns="${uri}" ${XSI} xsi:type="T"/>`),
      ...['/a/@{http://www.w3.org/2001/XMLSchema-instance}type', '{u}T', '{v}T'],
    ],
    'a header': [headed('<h>1</h>'), headed('<h>2</h>'), '/Envelope/Header/h/text()', '1', '2'],
    "a MessageID of the user's": [
      '<MessageID>1</MessageID>',
      '<MessageID>2</MessageID>',
      '/MessageID/text()',
      '1',
      '2',
    ],
    'what is not XML': ['<a/>', '<a', '/', '<a/>', '<a'],
  };
  for (const [what, [one, other, path, expected, actual]] of Object.entries(different)) {
    it(`shows ${what}`, () => assert.deepEqual(messageMismatches(one, other), [{ path, expected, actual }]));
  }

  it('masks texts and attributes', () => {
    const mask = (text) => text.replace(/:\d+/, ':PORT');
    assert.deepEqual(messageMismatches('<a b="//h:1">//h:1</a>', '<a b="//h:2">//h:2</a>', mask), []);
  });
});
