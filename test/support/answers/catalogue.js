import { gzipSync } from 'node:zlib';
import iconv from 'iconv-lite';
import { ANSWERS } from './unit.js';

const SOAP_11 = 'http://schemas.xmlsoap.org/soap/envelope/';
const SOAP_12 = 'http://www.w3.org/2003/05/soap-envelope';
const element = (name, content) => `<${name} xmlns="${ANSWERS}">${content}</${name}>`;
const opening = (namespace = SOAP_11) => `<s:Envelope xmlns:s="${namespace}">`;
const envelope = (content, namespace) => `${opening(namespace)}<s:Body>${content}</s:Body></s:Envelope>`;
const declared = (encoding) => `<?xml version="1.0" encoding="${encoding}"?>`;
const bytesOf = (...pieces) => Buffer.concat(pieces.map((each) => Buffer.from(each)));
const latin1 = (text) => Buffer.from(text, 'latin1');

const TEXT = element('text', 'é');
const REPLY = envelope(TEXT);
const BEGUN = `${opening()}<s:Body>${TEXT}`;
const SIZE = Buffer.byteLength(REPLY);
const HEX = SIZE.toString(16);
const REFUSAL = element('refusal', 'no');
const DETAIL = `<detail>${REFUSAL}</detail>`;
const CAUSE = '<faultcode>s:Server</faultcode><faultstring>no</faultstring>';
const FAULT = `<s:Fault>${CAUSE}${DETAIL}</s:Fault>`;
const RPC = `<r:askResponse xmlns:r="${ANSWERS}"><p>é</p></r:askResponse>`;
const OK = 'HTTP/1.1 200 OK\r\n';
const XML = 'text/xml; charset=UTF-8';
const TYPE = `Content-Type: ${XML}\r\n`;
const CHUNKED = `${OK}${TYPE}Transfer-Encoding: chunked\r\n\r\n`;

const raw = (...pieces) => ({ bytes: bytesOf(...pieces) });
const staying = (answer) => ({ ...answer, then: 'stay' });
const whole = (body, { status = '200 OK', type = XML, more = '' } = {}) =>
  raw(
    latin1(`HTTP/1.1 ${status}\r\n${type && `Content-Type: ${type}\r\n`}${more}`),
    `Content-Length: ${Buffer.byteLength(body)}\r\nConnection: close\r\n\r\n`,
    body,
  );
const line = (statusLine) => raw(`${statusLine}\r\n${TYPE}\r\n`, REPLY);
const headed = (more) => whole(REPLY, { more });
const typed = (type, body = REPLY) => whole(body, { type });
const failing = (body, type = XML) => whole(body, { status: '500 Error', type });
const ROOT_PART = `--b\r\nContent-Type: ${XML}\r\nContent-ID: <root>\r\n\r\n${REPLY}`;
const RELATED = 'multipart/related; type="text/xml"; boundary=b';
const redirect = (status, location) => (call) =>
  call.url.includes('moved') ? whole(TEXT) : whole('', { status, more: `Location: ${location}\r\n` });

const JAVA_CHARSETS = {
  ISO8859_1: 'latin1',
  '8859_1': 'latin1',
  Cp1252: 'cp1252',
  ISO8859_15_FDIS: 'latin9',
  MacRoman: 'macintosh',
  IBM850: 'cp850',
  UnicodeBigUnmarked: 'utf-16be',
  UnicodeLittleUnmarked: 'utf-16le',
};

const TAKEN = 'é';
const REFUSED = 'fault: no';
const FAILURE = 'failure';

/**
 * By what `listen` is asked for, rows of: what the answer has, what the process makes of it on plain ODE, the answer,
 * and what it makes of it on Lockstep where docs/bpel.md lists a difference.
 */
export const ANSWERS_TO = {
  document: [
    ['a plain reply', TAKEN, whole(REPLY)],
    [
      'interim responses',
      TAKEN,
      raw('HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 102 Wait\r\nA: b\r\n\r\nHTTP/1.1 101 Up\r\n\r\n', whole(REPLY).bytes),
    ],
    ['an interim response alone', FAILURE, raw('HTTP/1.1 100 Continue\r\n\r\n')],
    ['HTTP/1.0', TAKEN, line('HTTP/1.0 200 OK')],
    ['an unknown version', TAKEN, line('HTTP/3.14 200 OK')],
    ['no version', TAKEN, line('HTTP 200 OK')],
    ['no minor version', FAILURE, line('HTTP/2 200 OK')],
    ['a version in lower case', FAILURE, line('http/1.1 200 OK')],
    ['no reason phrase', TAKEN, line('HTTP/1.1 200')],
    ['spaces in the status line', TAKEN, line(' \tHTTP/1.1   +0200   Fine  ')],
    ['a tab in the status line', FAILURE, line('HTTP/1.1\t200\tOK')],
    ['junk before the status line', TAKEN, line('\r\nWarning: low disk\n\r\nHTTP/1.1 200 OK')],
    ['no head', FAILURE, raw(REPLY)],
    ['bare line feeds', TAKEN, raw(`HTTP/1.1 200 OK\nContent-Type: ${XML}\n\n`, REPLY)],
    ['spaces in the line that ends the head', TAKEN, raw(OK, TYPE, ' \t\r\n', REPLY)],
    [
      'a folded header',
      TAKEN,
      raw(OK, ' stray\r\nContent-Type: text/xml;\r\n\tcharset=ISO-8859-1\r\n\r\n', latin1(REPLY)),
    ],
    ['odd header names', TAKEN, headed('Odd Name : x\r\n: empty\r\n(é): y\r\n')],
    ['control characters in a header', TAKEN, headed('A: b\x01\rc\x00é\r\n')],
    ['a header without a colon', FAILURE, headed('Notice\r\n')],
    ['large headers', TAKEN, headed(`A: ${'a'.repeat(300_000)}\r\n${'B: b\r\n'.repeat(3000)}`)],
    ['an Upgrade header', TAKEN, headed('Connection: upgrade\r\nUpgrade: h2c\r\n')],
    ['two lengths', TAKEN, headed('Content-Length: 3\r\n')],
    ['a length that is no number', TAKEN, raw(OK, TYPE, `Content-Length: ${SIZE}, ${SIZE}\r\n\r\n`, REPLY)],
    ['a length of -1', TAKEN, raw(OK, TYPE, 'Content-Length: -1\r\n\r\n', REPLY)],
    ['a length of -2', FAILURE, raw(OK, TYPE, 'Content-Length: -2\r\n\r\n', REPLY)],
    ['too great a length', TAKEN, raw(OK, TYPE, 'Content-Length: 9999\r\n\r\n', REPLY)],
    ['too great a length, and no end', TAKEN, staying(raw(OK, TYPE, 'Content-Length: 9999\r\n\r\n', REPLY))],
    ['a length in characters', TAKEN, raw(OK, TYPE, `Content-Length: ${SIZE - 1}\r\n\r\n`, REPLY)],
    ['a length that cuts the payload', FAILURE, raw(OK, TYPE, `Content-Length: ${SIZE - 28}\r\n\r\n`, REPLY)],
    ['no length, and no end', TAKEN, staying(raw(OK, TYPE, '\r\n', REPLY))],
    ['bytes beyond the length', TAKEN, raw(whole(REPLY).bytes, 'more')],
    [
      'chunks with extensions and trailers',
      TAKEN,
      raw(CHUNKED, ` +0${HEX.toUpperCase()} ;a="b\r\n"\r\n${REPLY}\r\n0\r\nA: b\r\n\r\n`),
    ],
    [
      'chunks and a length',
      TAKEN,
      raw(OK, TYPE, `Content-Length: 3\r\nTransfer-Encoding: x, Chunked\r\n\r\n${HEX}\r\n${REPLY}\r\n0\r\n\r\n`),
    ],
    ['no last chunk', TAKEN, raw(CHUNKED, `${HEX}\r\n${REPLY}`)],
    ['no last chunk, and no end', TAKEN, staying(raw(CHUNKED, `${HEX}\r\n${REPLY}\r\n`))],
    ['a broken last chunk', TAKEN, raw(CHUNKED, `${HEX}\r\n${REPLY}\r\nzz\r\n`)],
    ['chunks with bare line feeds', FAILURE, raw(CHUNKED, `${HEX}\n${REPLY}\n0\n\n`)],
    ['chunks that are none', FAILURE, raw(CHUNKED, REPLY)],
    [
      'an unknown transfer coding',
      TAKEN,
      raw(OK, TYPE, 'Transfer-Encoding: identity\r\nContent-Length: 3\r\n\r\n', REPLY),
    ],
    ['a reply with the status 500', TAKEN, failing(REPLY)],
    ['a reply with the status 404', FAILURE, whole(REPLY, { status: '404 No' })],
    ['a redirect', FAILURE, whole('', { status: '307 Moved', more: 'Location: /moved\r\n' })],
    ['gzip', TAKEN, whole(gzipSync(REPLY), { more: 'Content-Encoding: GZIP\r\n' })],
    ['bytes after gzip', TAKEN, whole(bytesOf(gzipSync(REPLY), '\r\njunk'), { more: 'Content-Encoding: gzip\r\n' })],
    [
      'gzip without its checksum',
      TAKEN,
      whole(gzipSync(REPLY).subarray(0, -8), { more: 'Content-Encoding: gzip\r\n' }),
    ],
    [
      'gzip with a wrong checksum',
      TAKEN,
      whole(bytesOf(gzipSync(REPLY).subarray(0, -8), '12345678'), { more: 'Content-Encoding: gzip\r\n' }),
      FAILURE,
    ],
    ['an unknown content coding', FAILURE, headed('Content-Encoding: none\r\n')],
    ['no content type', TAKEN, typed('')],
    [
      'two content types',
      TAKEN,
      whole(latin1(REPLY), { type: 'text/html', more: 'Content-Type: text/xml; charset=ISO-8859-1\r\n' }),
    ],
    ['two charsets', TAKEN, whole(latin1(REPLY), { more: 'Content-Type: text/xml; charset=ISO-8859-1\r\n' })],
    ['the same content type twice', TAKEN, headed(TYPE)],
    ['spaces around the charset', TAKEN, typed('text/xml ; Charset = "ISO-8859-1"', latin1(REPLY))],
    ['a charset without a semicolon', FAILURE, typed('text/xml charset=ISO-8859-1', latin1(REPLY))],
    ['an empty charset', FAILURE, typed('text/xml; charset='), TAKEN],
    ['an unknown charset', FAILURE, typed('text/xml; charset=none')],
    ...Object.entries(JAVA_CHARSETS).map(([name, usual]) => [
      `the charset ${name}`,
      TAKEN,
      typed(`text/xml; charset=${name}`, iconv.encode(REPLY, usual)),
    ]),
    [
      'a byte that its charset lacks',
      '\ufffd',
      typed('text/xml; charset=windows-1252', latin1(envelope(element('text', '\x81')))),
    ],
    ['a byte that is not ASCII', FAILURE, typed('text/xml; charset=US-ASCII', latin1(REPLY))],
    ['a byte that is not UTF-8', FAILURE, whole(latin1(REPLY))],
    ['a byte that is not UTF8', FAILURE, typed('text/xml; charset=utf8', latin1(REPLY))],
    ['an overlong UTF-8 sequence', TAKEN, whole(latin1(envelope(element('text', '\xe0\x83\xa9'))))],
    ['surrogates in UTF-8', FAILURE, whole(latin1(envelope(element('text', '\xed\xa0\xbd\xed\xb8\x80'))))],
    ['surrogates as references', FAILURE, whole(envelope(element('text', '&#55357;&#56832;')))],
    [
      'a byte-order mark that contradicts the charset',
      FAILURE,
      typed('text/xml; charset=ISO-8859-1', `\ufeff${REPLY}`),
      TAKEN,
    ],
    ['two byte-order marks', TAKEN, whole(`\ufeff\ufeff${REPLY}`)],
    ['UTF-16', TAKEN, typed('text/xml; charset=UTF-16', iconv.encode(REPLY, 'utf-16le', { addBOM: true }))],
    [
      'UTF-16 and a stray byte',
      TAKEN,
      typed('text/xml; charset=UTF-16', bytesOf(iconv.encode(REPLY, 'utf-16le', { addBOM: true }), '\n')),
    ],
    ['UTF-8 that is declared as UTF-16', TAKEN, whole(declared('utf-16') + REPLY)],
    ['UTF-8 that is declared as Latin-1', TAKEN, typed('text/xml', declared('ISO-8859-1') + REPLY)],
    ['UTF-8 that is declared as Latin-1, with no type', TAKEN, typed('', declared('ISO-8859-1') + REPLY)],
    [
      'Latin-1 that only its declaration names',
      FAILURE,
      typed('text/xml', latin1(declared('ISO-8859-1') + REPLY)),
      TAKEN,
    ],
    ['a long declaration', TAKEN, whole(`<?xml version="1.0"${' '.repeat(300)}encoding="UTF-8"?>${REPLY}`)],
    ['XML 1.1', TAKEN, whole(`<?xml version="1.1"?>${REPLY}`)],
    ['a control character in XML 1.1', FAILURE, whole(`<?xml version="1.1"?>${envelope(element('text', '&#1;'))}`)],
    ['a control character', FAILURE, whole(envelope(element('text', '&#1;')))],
    ['space before the declaration', FAILURE, whole(`\n${declared('UTF-8')}${REPLY}`)],
    ['a comment before the envelope', TAKEN, whole(`\n<!-- c -->${REPLY}`)],
    ['an instruction before the envelope', FAILURE, whole(`<?style a?>${REPLY}`)],
    ['text before the envelope', FAILURE, whole(`Notice${REPLY}`)],
    ['a DOCTYPE', FAILURE, whole(`<!DOCTYPE a>${REPLY}`)],
    ['text after the envelope', TAKEN, whole(`${REPLY}\n<br />Notice`)],
    ['zeros after the envelope', TAKEN, whole(`${REPLY}\0\0\0`)],
    ['bytes that are not UTF-8 after the envelope', TAKEN, whole(bytesOf(REPLY, latin1(' caf\xe9 \xff')))],
    ['two envelopes', TAKEN, whole(REPLY + envelope(element('text', 'second')))],
    ['an element after the body', TAKEN, whole(`${BEGUN}</s:Body><extra/></s:Envelope>`)],
    [
      'a header after the body',
      TAKEN,
      whole(`${BEGUN}</s:Body><s:Header><h s:mustUnderstand="1"/></s:Header></s:Envelope>`),
    ],
    ['an element before the body', FAILURE, whole(`${opening()}<extra/><s:Body>${TEXT}</s:Body></s:Envelope>`)],
    ['an envelope that ends after its body', TAKEN, whole(`${BEGUN}</s:Body>`)],
    ['an envelope that ends after its payload', FAILURE, whole(BEGUN)],
    ['an envelope that ends in the end tag of its body', FAILURE, whole(`${BEGUN}</s:Bo`)],
    ['text around the payload', TAKEN, whole(`${opening()}a<s:Body>b${TEXT}c</s:Body></s:Envelope>`)],
    ['a broken second element', TAKEN, whole(`${BEGUN}<more>&nbsp;<br></more></s:Body></s:Envelope>`)],
    ['a second element with an unbound prefix', FAILURE, whole(`${BEGUN}<x:more/></s:Body></s:Envelope>`)],
    ['an element before the payload', FAILURE, whole(envelope(`<first/>${TEXT}`))],
    ['a fault after the payload', TAKEN, whole(envelope(TEXT + FAULT))],
    ['an unknown entity', 'ab&', whole(envelope(element('text', 'a&nbsp;b&amp;')))],
    ['an unknown entity in an attribute', 'éab', whole(envelope(TEXT.replace('>', ' a="a&nbsp;b">')))],
    ['a payload that another tag closes', FAILURE, whole(`${BEGUN.replace('</text>', '</other>')}</s:Body>`)],
    ['an instruction in the payload', FAILURE, whole(envelope(element('text', 'é<?a b?>')))],
    ['SOAP 1.2', TAKEN, typed('application/soap+xml', envelope(TEXT, SOAP_12))],
    ['a bare payload as application/xml', TAKEN, typed('application/xml', TEXT)],
    [
      'a bare payload with more after it',
      TAKEN,
      typed('application/xml', `${declared('UTF-8')}<!-- c -->${TEXT}Notice`),
    ],
    ['a bare payload with a DOCTYPE', FAILURE, typed('application/xml', `<!DOCTYPE text>${TEXT}`)],
    ['a bare payload as text/xml', FAILURE, whole(TEXT)],
    ['a declared fault', REFUSED, failing(envelope(FAULT))],
    ['a declared fault with the status 200', REFUSED, whole(envelope(FAULT))],
    ['a declared fault with text after it', REFUSED, failing(`${envelope(FAULT)}Notice`)],
    ['a declared fault that ends early', REFUSED, failing(`${opening()}<s:Body>${FAULT}`)],
    ['a declared fault that ends after its detail', REFUSED, failing(`${opening()}<s:Body><s:Fault>${CAUSE}${DETAIL}`)],
    ['a fault that is all detail', REFUSED, failing(envelope(`<s:Fault>${DETAIL}</s:Fault>`))],
    [
      'a fault with a qualified detail',
      FAILURE,
      failing(envelope(`<s:Fault>${CAUSE}<s:detail>${REFUSAL}</s:detail></s:Fault>`)),
    ],
    ['a fault in no namespace', FAILURE, failing(envelope(`<Fault>${CAUSE}${DETAIL}</Fault>`))],
    ['a fault after another element', FAILURE, failing(envelope(`<first/>${FAULT}`))],
    [
      'a fault whose second detail is declared',
      FAILURE,
      failing(envelope(`<s:Fault>${CAUSE}<detail><a/>${REFUSAL}</detail></s:Fault>`)),
    ],
    [
      'a bare fault as application/xml',
      FAILURE,
      failing(`<s:Fault xmlns:s="${SOAP_11}">${CAUSE}${DETAIL}</s:Fault>`, 'application/xml'),
    ],
    ['a multipart reply', TAKEN, typed(RELATED, `preamble\r\n${ROOT_PART}\r\n--b--`)],
    ['a multipart reply without its last dashes', TAKEN, typed(RELATED, `${ROOT_PART}\r\n--b\r\n`)],
    ['a multipart reply without a closing boundary', FAILURE, typed(RELATED, ROOT_PART)],
    [
      'a multipart reply whose attachment breaks off',
      TAKEN,
      typed(RELATED, `${ROOT_PART}\r\n--b\r\nContent-ID: <a>\r\n\r\nabc`),
    ],
    ['a multipart reply with bare line feeds', FAILURE, typed(RELATED, `${ROOT_PART}\r\n--b--`.replaceAll('\r', ''))],
    ['a multipart reply whose start is a cid', TAKEN, typed(`${RELATED}; start="cid:root"`, `${ROOT_PART}\r\n--b--`)],
    [
      'a multipart reply that is quoted-printable',
      TAKEN,
      typed(
        RELATED,
        `--b\r\nContent-Type: ${XML}\r\nContent-ID: <root>\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\n${REPLY.replaceAll('=', '=3D').replace('é', '=C3=\r\n=A9')}\r\n--b--`,
      ),
    ],
    ['a multipart reply with text after its envelope', TAKEN, typed(RELATED, `${ROOT_PART}Notice\r\n--b--`)],
    ['an XOP document alone', TAKEN, typed('application/xop+xml; type="text/xml"')],
  ],
  rpc: [
    ['a plain reply', TAKEN, whole(envelope(RPC))],
    ['an element before the wrapper', TAKEN, whole(envelope(`<first/>${RPC}`))],
    ['an envelope that ends after the wrapper', TAKEN, whole(`${opening()}<s:Body>${RPC}`)],
    [
      'an envelope that ends after the part',
      TAKEN,
      whole(`${opening()}<s:Body>${RPC.replace('</r:askResponse>', '')}`),
    ],
    ['another wrapper', FAILURE, whole(envelope(RPC.replaceAll('askResponse', 'other')))],
  ],
  post: [
    ['a plain reply', TAKEN, whole(TEXT, { status: '201 Created' })],
    [
      'a sloppy head',
      TAKEN,
      raw(
        'junk\nHTTP/1.1 100 Continue\n\nHTTP/1.0 200\nContent-Type : text/xml;\n charset=ISO-8859-1\n\n',
        latin1(TEXT),
      ),
    ],
    ['odd header names', FAILURE, whole(TEXT, { more: 'Odd Name : x\r\n' })],
    ['control characters in a header', FAILURE, whole(TEXT, { more: 'A: b\x01\x7f\xe9c\r\n' })],
    ['large headers', TAKEN, whole(TEXT, { more: `A: ${'a'.repeat(100_000)}\r\n` })],
    ['too great a length', TAKEN, raw(OK, TYPE, 'Content-Length: 9999\r\n\r\n', TEXT)],
    ['too great a length, and half a reply', FAILURE, raw(OK, TYPE, 'Content-Length: 9999\r\n\r\n', TEXT.slice(0, -3))],
    ['no last chunk', FAILURE, raw(CHUNKED, `${Buffer.byteLength(TEXT).toString(16)}\r\n${TEXT}\r\n`)],
    [
      'no line after the last chunk',
      TAKEN,
      raw(CHUNKED, `${Buffer.byteLength(TEXT).toString(16)}\r\n${TEXT}\r\n0\r\n`),
    ],
    ['an unknown content coding', TAKEN, whole(TEXT, { more: 'Content-Encoding: none\r\n' })],
    ['a content coding that was not applied', TAKEN, whole(TEXT, { more: 'Content-Encoding: gzip\r\n' })],
    ['a declared fault', REFUSED, whole(REFUSAL, { status: '409 Conflict' })],
    ['a declared fault with a DOCTYPE', REFUSED, failing(`<!DOCTYPE refusal>${REFUSAL}`)],
    ['a declared fault with a byte that is not UTF-8', 'fault: \ufffd', failing(latin1(element('refusal', 'é')))],
    ['a declared fault in an unknown charset', REFUSED, failing(REFUSAL, 'text/xml; charset=none')],
    ['a declared fault with the status 422', FAILURE, whole(REFUSAL, { status: '422 No' })],
    ['a declared fault with the status 503', FAILURE, whole(REFUSAL, { status: '503 Busy' })],
    ['a redirect', FAILURE, redirect('307 Moved', '/moved')],
  ],
  get: [
    ['a plain reply', TAKEN, whole(TEXT)],
    ['a redirect', FAILURE, redirect('302 Found', '/moved')],
    [
      'a redirect to a whole address',
      FAILURE,
      (call) => redirect('301 Moved', `http://${call.headers.host}/moved`)(call),
    ],
  ],
  'post X-miXed': [
    ['a header in its own case', 'a', whole(TEXT, { more: 'X-miXed: a\r\n' })],
    ['a header in several cases', 'a, b, c', whole(TEXT, { more: 'x-mixed: a\r\nX-miXed: b\r\nX-miXed: c\r\n' })],
    ['a header in another case', '', whole(TEXT, { more: 'X-Mixed: a\r\n' })],
    ['a header that is not ASCII', 'a\ufffd', whole(TEXT, { more: 'X-miXed: aé\r\n' })],
  ],
  'post Content-Length': [['a length', '43', whole(TEXT)]],
  'post Date': [['no date', '', whole(TEXT)]],
  'post Status-Line': [['a reason phrase', 'All is well', whole(TEXT, { status: '200 All is well' })]],
};
