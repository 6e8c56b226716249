import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import iconv from 'iconv-lite';
import { parseXml } from '../../dist/common/xml/index.js';
import { packageFile } from '../../dist/common/assets.js';
import { closeServer } from '../../dist/proxy/listen.js';

/** `Relay` passes a note to the partner `Depot` and returns its receipt. `Notify` is one-way on both sides. */
export const RELAY_UNIT = packageFile('test/fixtures/wire/relay');

export const SOAP_11 = 'http://schemas.xmlsoap.org/soap/envelope/';
export const SOAP_12 = 'http://www.w3.org/2003/05/soap-envelope';
export const WSA = 'http://www.w3.org/2005/08/addressing';
export const TYPES = 'urn:relay:types';
const WSSE = 'http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd';

export const envelope = (body, header = '', namespace = SOAP_11) =>
  `<s:Envelope xmlns:s="${namespace}">${header && `<s:Header>${header}</s:Header>`}<s:Body>${body}</s:Body></s:Envelope>`;
export const typed = (name, text, more = '') => `<${name} xmlns="${TYPES}"><text>${text}</text>${more}</${name}>`;
export const note = (text, header, namespace) => envelope(typed('note', text), header, namespace);
export const event = (parts) => envelope(`<r:notify xmlns:r="urn:relay">${parts}</r:notify>`);
export const fault = (detail) =>
  envelope(`<s:Fault><faultcode>s:Client</faultcode><faultstring>no</faultstring><detail>${detail}</detail></s:Fault>`);
export const wsa = (local, content, namespace = WSA) => `<a:${local} xmlns:a="${namespace}">${content}</a:${local}>`;
export const security = (user, password, nonce = '') =>
  `<Security xmlns="${WSSE}"><Timestamp><Created>${nonce}</Created></Timestamp><UsernameToken Id="${nonce}">` +
  `<Username>${user}</Username><Password>${password}</Password><Nonce>${nonce}</Nonce></UsernameToken></Security>`;

export const INCLUDE = '<data><x:Include xmlns:x="http://www.w3.org/2004/08/xop/include" href="cid:a%40b"/></data>';
export const ATTACHMENT = Buffer.from([0, 255, 13, 10, 45, 45, 1]);

/** An MTOM message with `ATTACHMENT` as the part that `INCLUDE` names. */
export function mtom(xml) {
  const root = `--edge\r\nContent-Type: application/xop+xml; charset=UTF-8; type="text/xml"\r\nContent-ID: <root>\r\n\r\n${xml}`;
  const head = '\r\n--edge\r\nContent-Type: application/octet-stream\r\nContent-ID: <a@b>\r\n\r\n';
  return {
    body: Buffer.concat([Buffer.from(root + head), ATTACHMENT, Buffer.from('\r\n--edge--\r\n')]),
    headers: {
      'content-type':
        'multipart/related; boundary=edge; type="application/xop+xml"; start="<root>"; start-info="text/xml"',
    },
  };
}

const inCharset = (xml, charset, options) => ({
  body: iconv.encode(xml, charset, options),
  headers: { 'content-type': `text/xml; charset=${charset}` },
});

/** The ways of writing one note, all of which plain ODE takes. */
export const WIRE_FORMS = {
  'SOAP 1.1': (text) => ({ body: note(text) }),
  'SOAP 1.2': (text) => ({
    body: note(text, '', SOAP_12),
    headers: { 'content-type': 'application/soap+xml; charset=utf-8; action="urn:relay:relay"', soapaction: undefined },
  }),
  'UTF-8 with a byte-order mark': (text) => inCharset(note(text), 'utf-8', { addBOM: true }),
  'UTF-16 with a byte-order mark': (text) =>
    inCharset(`<?xml version="1.0" encoding="UTF-16"?>${note(text)}`, 'utf-16'),
  'UTF-16BE': (text) => inCharset(note(text), 'UTF-16BE'),
  'ISO-8859-1': (text) => inCharset(`<?xml version="1.0" encoding="ISO-8859-1"?>${note(text)}`, 'ISO-8859-1'),
  'windows-1252': (text) => inCharset(note(text), 'windows-1252'),
  'no charset': (text) => ({ body: note(text), headers: { 'content-type': 'text/xml' } }),
  'no Content-Type': (text) => ({ body: note(text), headers: { 'content-type': undefined } }),
  gzip: (text) => ({ body: gzipSync(note(text)), headers: { 'content-encoding': 'gzip', 'accept-encoding': 'gzip' } }),
  chunks: (text) => ({ body: note(text), headers: { 'transfer-encoding': 'chunked' } }),
  'Expect: 100-continue': (text) => ({ body: note(text), headers: { expect: '100-continue' } }),
  'a bare SOAPAction': (text) => ({ body: note(text), headers: { soapaction: 'urn:relay:relay' } }),
  'an empty SOAPAction': (text) => ({ body: note(text), headers: { soapaction: '""' } }),
  'an unknown SOAPAction': (text) => ({ body: note(text), headers: { soapaction: '"urn:other"' } }),
  'no SOAPAction': (text) => ({ body: note(text), headers: { soapaction: undefined } }),
  'the operation in the path': (text) => ({ body: note(text), suffix: '/relay' }),
  'the port in the path': (text) => ({ body: note(text), suffix: '.RelayPort/' }),
  'XML with no envelope': (text) => ({
    body: typed('note', text),
    headers: { 'content-type': 'application/xml' },
    suffix: '/relay',
  }),
  'a GET with a query': (text) => ({ method: 'GET', suffix: `/relay?count=2&text=${encodeURIComponent(text)}` }),
  MTOM: (text) => mtom(envelope(typed('note', text, INCLUDE))),
  CDATA: (text) => ({ body: note(`<![CDATA[${text}]]>`) }),
  "the user's own headers": (text) => ({
    body: note(text, '<tenant xmlns="urn:user" level="2">north</tenant>'),
    headers: { 'x-tenant': 'north', authorization: 'Basic dXNlcjpzZWNyZXQ=' },
  }),
  'WS-Security': (text) => ({ body: note(text, security('user', 'secret', 'n1')) }),
  'a header for another actor': (text) => ({
    body: note(text, '<hop xmlns="urn:user" s:actor="urn:other" s:mustUnderstand="1"/>'),
  }),
};

/**
 * One HTTP request with exactly these bytes. A header that is `undefined` is left out. Gives `{ status, headers, bytes,
 * text, continued }`, where `text` is decoded as the response says.
 */
export async function send(url, { method = 'POST', suffix = '', body = '', headers = {}, ...options } = {}) {
  const soap = method === 'POST' && { 'content-type': 'text/xml; charset=utf-8', soapaction: '"urn:relay:relay"' };
  const sent = Object.fromEntries(Object.entries({ ...soap, ...headers }).filter(([, value]) => value !== undefined));
  const outgoing = (options.request ?? request)(url + suffix, { method, headers: sent, agent: false, ...options });
  let continued = false;
  if (sent.expect) outgoing.once('continue', () => (continued = Boolean(outgoing.end(body))));
  else outgoing.end(body);
  const [response] = await once(outgoing, 'response');
  outgoing.on('error', () => {});
  const bytes = await buffer(response);
  outgoing.destroy();
  const text = iconv.decode(bytes, /charset=([\w-]+)/.exec(response.headers['content-type'])?.[1] ?? 'utf-8');
  return { status: response.statusCode, headers: response.headers, bytes, text, continued };
}

/** The elements of a local name, anywhere in a document. */
export function elementsOf(xml, local) {
  const { root } = parseXml(xml);
  return [root, ...root.descendants()].filter((element) => element.local === local);
}

export const textOf = (xml, local) => elementsOf(xml, local)[0]?.text;

export function answer(response, body, { status = 200, headers } = {}) {
  response.writeHead(status, { 'content-type': 'text/xml; charset=utf-8', ...headers }).end(body);
}

/** A server that records `{ method, path, headers, bytes, text }` in `calls`. `respond(call, response)` may misbehave at will. */
export async function startRecorder(respond, port = 0) {
  const recorder = { calls: [], respond };
  const server = createServer(async (incoming, response) => {
    const bytes = await buffer(incoming).catch(() => undefined);
    if (!bytes) return;
    const call = {
      method: incoming.method,
      path: incoming.url,
      headers: incoming.headers,
      bytes,
      text: bytes.toString(),
    };
    recorder.calls.push(call);
    await recorder.respond(call, response);
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return Object.assign(recorder, {
    server,
    url: `http://127.0.0.1:${server.address().port}`,
    stop: () => closeServer(server),
  });
}
