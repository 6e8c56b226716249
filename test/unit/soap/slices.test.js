import assert from 'node:assert/strict';
import iconv from 'iconv-lite';
import { fromUtf8InSlices, toUtf8, toUtf8InSlices } from '../../../dist/common/soap/charset.js';
import { buildFault, canonicalDigest, scanEnvelope, scanHead } from '../../../dist/common/soap/index.js';
import { atOnce } from '../../../dist/common/soap/slices.js';
import { inVersion } from '../../../dist/common/soap/versions.js';
import { readAhead, replyOf } from '../../../dist/proxy/input/ode/messages.js';
import { decodeAnswer } from '../../../dist/proxy/output/partner/decode.js';
import { envelope } from '../../support/wire.js';

const digestOf = (bytes) => canonicalDigest(scanEnvelope(bytes));

function counted(work) {
  for (let pauses = 0; ; pauses += 1) {
    const { done, value } = work.next();
    if (done) return { value, pauses };
  }
}

describe('a large message', () => {
  // Its period is odd in each charset, so that slices end inside characters.
  const xml = envelope(`<a>${'<b>é日😀x</b>'.repeat(30_000)}</a>`);

  for (const charset of ['UTF-16', 'UTF-16LE', 'UTF-32LE', 'GB18030', 'Shift_JIS', 'ISO-8859-1']) {
    it(`goes to ${charset} and back in slices`, async () => {
      const written = counted(fromUtf8InSlices(Buffer.from(xml), charset));
      const read = counted(toUtf8InSlices(written.value.bytes, charset));
      assert.equal(written.value.charset, charset);
      assert.ok(written.pauses > 4 && read.pauses > 4);
      assert.equal(digestOf(read.value), digestOf(Buffer.from(xml)));
      assert.ok(read.value.equals(toUtf8(written.value.bytes, charset)));
      assert.ok(read.value.equals(await decodeAnswer(written.value.bytes, charset)));
    });
  }

  it('is refused for a bad byte in a late slice, or half a character at its end', () => {
    const ascii = Buffer.concat([Buffer.alloc(200_000, 'x'), Buffer.of(0xe9)]);
    assert.throws(() => atOnce(toUtf8InSlices(ascii, 'US-ASCII')), /not valid US-ASCII/);
    assert.throws(() => atOnce(toUtf8InSlices(iconv.encode(`${xml}\ud83d`, 'utf-16le'), 'UTF-16LE')), /not valid/);
  });
});

describe('a large fault', () => {
  const entries = `<e>${`<detail>${'é'.repeat(100)}</detail>`.repeat(1000)}</e>`;
  const faultWith = (detail, after = '') =>
    Buffer.from(
      buildFault({ code: 'Server', reason: 'no', detail }).toString().replace('</soapenv:Fault>', `${after}$&`),
    );

  for (const after of ['', '<faultactor>urn:a</faultactor>', '<!-- </detail> -->', '<more><detail>x</detail></more>']) {
    it(`is converted from its head as from a whole scan, with "${after}" after its detail`, () => {
      const bytes = faultWith(entries, after);
      assert.ok(inVersion(scanHead(bytes), '1.2').equals(inVersion(scanEnvelope(bytes), '1.2')));
    });
  }

  it('has a head that is read without its detail', () => {
    assert.equal(scanHead(faultWith(`${entries}<unclosed>`)).fault.reason, 'no');
  });

  for (const rpc of [false, true]) {
    it(`of a process is made while other work goes on, in the ${rpc ? 'rpc' : 'document'} style`, async () => {
      const data = `<p:data xmlns:x="http://www.w3.org/2001/XMLSchema-instance" x:type="p:t">${entries}</p:data>`;
      const declared = data.replace('<p:data', '$& xmlns:p="urn:p"');
      const body = Buffer.from(envelope(rpc ? `<w xmlns:p="urn:p"><part>${data}</part></w>` : declared));
      const site = { kind: 'reply', fault: { name: { namespace: 'urn:f', local: 'no' }, rpc } };
      let turns = 0;
      const count = () => ((turns += 1), (next = setImmediate(count)));
      let next = setImmediate(count);
      await readAhead({ headers: {}, body }, site);
      clearImmediate(next);
      const reply = replyOf(site, { headers: {}, body });
      assert.ok(turns >= 4 && reply === replyOf(site, { headers: {}, body }));
      const expected = reply.message.body.toString().replace(/<detail>.*<\/detail>/s, `<detail>${declared}</detail>`);
      assert.equal(reply.digest, `500 ${digestOf(Buffer.from(expected))}`);
    });
  }
});
