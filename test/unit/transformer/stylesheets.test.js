import assert from 'node:assert/strict';
import { parseXml, writeElement } from '../../../dist/common/xml/index.js';
import { leaksOfNodeIds } from '../../../dist/transformer/analysis/node-ids.js';
import { withoutDoctype } from '../../../dist/transformer/unit/doctype.js';

describe('a DOCTYPE', () => {
  const expand = (subset, content) => parseXml(withoutDoctype(`<!-- a --><!DOCTYPE a [${subset}]>${content}`)).root;

  it('is written out, but not in comments and CDATA', () => {
    const subset = `<!ENTITY q '"]>'><!ENTITY q "second"><!-- ' --><!ENTITY b "<b c='&q;'>&q;&amp;</b>">`;
    assert.equal(
      writeElement(expand(subset, '<a>&b;<!--&b;--><![CDATA[&b;]]></a>')),
      '<a><b c="&quot;]&gt;">"]&gt;&amp;</b><!--&b;--><![CDATA[&b;]]></a>',
    );
  });

  it('gives attributes their defaults', () => {
    const subset = '<!ATTLIST a b CDATA "1" c (x|y) #IMPLIED d CDATA #FIXED "2" e CDATA "3">';
    assert.equal(writeElement(expand(subset, '<a e=" b "/>')), '<a e=" b " b="1" d="2"/>');
  });

  it('leaves the lines where they were', () => {
    const root = expand('\n<!ENTITY n "\n\n">\n', '<a>&n;\n<b/></a>');
    assert.deepEqual([root.text, root.elements()[0].line], ['\n\n\n', 6]);
  });

  const tenfold = (first) =>
    `<!ENTITY e0 "${first}">${[...'123456789'].map((n) => `<!ENTITY e${n} "${`&e${n - 1};`.repeat(10)}">`).join('')}`;
  const refused = {
    'an external entity': ['<!ENTITY e9 SYSTEM "other.txt">', /another file/],
    'a parameter entity': ['<!ENTITY % p SYSTEM "other.dtd">%p;', /parameter entity/],
    'a cycle': ['<!ENTITY e9 "&b;"><!ENTITY b "&e9;">', /too deep/],
    'a bomb': [tenfold('x'.repeat(1000)), /expands/],
    'a bomb of nothing': [tenfold(''), /expands/],
  };
  for (const [what, [subset, message]] of Object.entries(refused)) {
    it(`is refused with ${what}`, () => {
      for (const content of ['<a>&e9;</a>', '<a b="&e9;"/>'])
        assert.throws(() => expand(subset, content), { code: 'xml-doctype', message });
    });
  }
});

describe('generate-id()', () => {
  const leaks = (content) =>
    leaksOfNodeIds([
      parseXml(`<x:stylesheet xmlns:x="http://www.w3.org/1999/XSL/Transform">${content}</x:stylesheet>`).root,
    ]);
  const value = (text) => `<x:value-of select="${text}"/>`;
  const ID = '<x:variable name="id" select="generate-id(..)"/>';

  for (const content of [
    value("a[generate-id() = generate-id(key('k', @b)[1])]"),
    value('a[@b and generate-id(.) != generate-id(current()) or c]'),
    value('a[b/generate-id() eq (generate-id(c))]'),
    `${ID}<x:variable name="same" select="$id"/>${value('count(a[generate-id(b) = $same])')}`,
    `<x:key name="k" match="a" use="concat(generate-id(..), '|', @b)"/>${value("key('k', concat(generate-id(), '|', 1))")}`,
    '<x:for-each-group select="a" group-by="generate-id(preceding::b[1])"/>',
    '<x:if test="generate-id(a)"/>',
    `<a b="{generate-id(a) = generate-id(b)}" c="generate-id()"/>`,
  ]) {
    it(`is accepted in ${content}`, () => assert.deepEqual(leaks(content), []));
  }

  for (const content of [
    value('generate-id()'),
    value("concat('a', generate-id())"),
    value('a/generate-id()'),
    value("generate-id() = 'd1e1'"),
    value('generate-id(a) &lt;= generate-id(b)'),
    value('substring(generate-id(a), 2) = substring(generate-id(b), 2)'),
    value('if (generate-id(a) = generate-id(b)) then generate-id(a) else 1'),
    value("translate(., 'a', generate-id())"),
    `${ID}<a b="{$id}"/>`,
    `<x:with-param name="p" select="generate-id()"/>${value('$p')}`,
    '<x:sort select="generate-id()"/>',
    `<x:for-each-group group-by="generate-id()">${value('current-grouping-key()')}</x:for-each-group>`,
  ]) {
    it(`is refused in ${content}`, () => assert.equal(leaks(content).length, 1));
  }
});
