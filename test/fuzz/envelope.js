import assert from 'node:assert/strict';
import fc from 'fast-check';
import { LockstepError } from '../../dist/common/errors.js';
import { escapeText, parseXml } from '../../dist/common/xml/index.js';
import {
  addHeaders,
  applyEdits,
  buildEnvelope,
  buildFault,
  canonicalDigest,
  scanEnvelope,
} from '../../dist/common/soap/index.js';
import { applyDamage, damage } from './mutations.js';

const CODES = ['malformed-xml', 'doctype', 'too-deep', 'too-complex', 'version-mismatch', 'not-soap'];
const FRAGMENTS = ['<', '>', '&', '"', '<a>', '</a>', '<a/>', '<![CDATA[', ']]>', '<!--', '-->', '<!--x-->', '<?x y?>'];
FRAGMENTS.push('<!DOCTYPE a>', '&#0;', '&#13;', '&x;', ' xmlns=""', ' xmlns:p="urn:q"', ' a="1"', 'q:', '\r\n', '😀');

const text = fc.string({ unit: fc.constantFrom(...'ab <&>"é😀\n'), maxLength: 8 }).map(escapeText);
const { element } = fc.letrec((tie) => ({
  element: fc
    .tuple(
      fc.constantFrom('a', 'p:b', 'é'),
      fc.constantFrom('', ' n="1"', ' p:n="&gt;" m=\'"\''),
      fc.array(fc.oneof({ maxDepth: 3 }, text, tie('element')), { maxLength: 3 }),
    )
    .map(([name, attributes, content]) => `<${name} xmlns:p="urn:p"${attributes}>${content.join('')}</${name}>`),
}));
const version = fc.constantFrom('1.1', '1.2');
const envelope = fc.oneof(
  fc.tuple(element, fc.option(element, { nil: '' }), version).map((parts) => buildEnvelope(...parts)),
  fc.tuple(element, version).map(([detail, soap]) => buildFault({ code: 'Server', reason: 'failed', detail }, soap)),
);

export const envelopeProperties = {
  'a damaged envelope is refused by name, or is XML that can be edited': fc.property(
    envelope,
    damage(FRAGMENTS),
    (original, edits) => {
      const bytes = applyDamage(original, edits);
      let scanned;
      try {
        scanned = scanEnvelope(bytes, 50);
      } catch (error) {
        return assert.ok(error instanceof LockstepError && CODES.includes(error.code), error);
      }
      assert.equal(parseXml(bytes, { charset: 'utf-8' }).root.local, 'Envelope');
      const edited = scanEnvelope(applyEdits(bytes, [addHeaders(scanned, '<added xmlns="urn:added"/>')]));
      assert.equal(edited.headers.length, scanned.headers.length + 1);
      assert.equal(
        canonicalDigest(edited, (block) => block.namespace === 'urn:added'),
        canonicalDigest(scanned),
      );
    },
  ),
};
