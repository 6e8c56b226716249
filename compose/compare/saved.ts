/** Requests and partners' answers from files: an envelope, with or without the HTTP head that came before it. */
import { readFileSync, statSync } from 'node:fs';
import { join, sep } from 'node:path';
import { LockstepError, messageOf } from '../../common/errors.js';
import { endToEnd } from '../../common/http/headers.js';
import type { HttpMessage, Reply } from '../../common/http/messages.js';
import { readAddressing, soapRequest } from '../../common/soap/addressing.js';
import { toUtf8 } from '../../common/soap/charset.js';
import { scanEnvelope, soapReply, type Envelope } from '../../common/soap/index.js';
import { parseMediaType } from '../../common/soap/media-type.js';
import { charsetOf } from '../../common/soap/unpack.js';
import { SERVICES_PATH } from '../../common/service-paths.js';
import { actionFor, findOperation } from '../../proxy/output/client/dispatch.js';
import { actionOf, MAX_MESSAGE_BYTES } from './http.js';
import { isSoap, rootOf } from './messages.js';
import { nameOf, type Request } from './model.js';
import { bySide } from './sides.js';
import { pathsIn, type ComparedUnit, type Target } from './unit.js';

const VISIBLE_FILE = /^(?!(.*[\\/])?\.)/;
const HEAD = /^(?:\xef\xbb\xbf)?\s*(?:POST (\S+) HTTP\/[\d.]+|HTTP\/[\d.]+ (\d{3}).*)\r?\n((?:.+\r?\n)*)\r?\n/;

interface Saved extends HttpMessage {
  /** From the first line of the head, if there is one. */
  path: string | undefined;
  status: number | undefined;
}

/** In the order of their names. Throws if a file is no request to one of the units. */
export function readRequests(folder: string, units: ComparedUnit[]): Request[] {
  const targets = units.flatMap((unit) => unit.targets);
  return readEach(folder, (saved, name) => {
    const envelope = scanEnvelope(saved.body);
    const addressing = readAddressing(envelope);
    const actions = [actionOf(saved.headers), addressing?.action];
    const reachable = addressed(targets, name, saved.path, addressing?.to);
    const target = targetOf(reachable, actions, envelope);
    // The request may be for a unit that Lockstep refuses, and the report will say that.
    if (!target && units.some((unit) => !unit.bundle)) return [];
    if (!target) throw new Error(`no operation of these units takes ${envelope.payload?.name ?? 'an empty body'}.`);
    const action = actions[0] ?? actionFor(target.service, target.operation);
    const headers = { ...saved.headers, ...soapRequest(saved.body, action, envelope.version).headers };
    return [{ ...target, label: `${name} (${nameOf(target)})`, headers, body: bySide(() => saved.body) }];
  }).flat();
}

/** By `[PARTNER/]OPERATION[.N]`, which is the file's path without its extension. */
export function readAnswers(folder: string, units: ComparedUnit[]): Map<string, Reply> {
  const partners = units.flatMap(({ bundle }) => bundle?.manifest.partners ?? []);
  const known = partners.flatMap((partner) => partner.operations.map(({ name }) => [name, `${partner.name}/${name}`]));
  const answers = readEach(folder, ({ status, headers, body }, name): [string, Reply] => {
    const key = name.replace(/\.[a-z]+$/i, '').replaceAll(sep, '/');
    const isKnown = known.flat().some((each) => each === key || each === key.replace(/\.[1-9]\d*$/, ''));
    if (!isKnown && units.every((unit) => unit.bundle)) {
      throw new Error(`its name is no operation of a partner. There are: ${known.map((each) => each[1]).join(', ')}.`);
    }
    if (status !== undefined && (status < 200 || (status >= 300 && status < 400))) {
      throw new Error(`a stub cannot answer with the status ${status}.`);
    }
    const elements = rootOf(body.toString())?.descendants();
    if (!elements && status === undefined) throw new Error('it is not well-formed XML, and has no HTTP head.');
    const reply = soapReply(status ?? (elements?.some((each) => isSoap(each, 'Fault')) ? 500 : 200), body);
    const type = parseMediaType(headers['content-type']).essence;
    const typed = type ? { 'content-type': `${type};charset=UTF-8` } : reply.headers;
    return [key, { ...reply, headers: { ...headers, ...typed } }];
  });
  return new Map(answers);
}

function readEach<T>(folder: string, read: (saved: Saved, name: string) => T): T[] {
  const isFolder = statSync(folder, { throwIfNoEntry: false })?.isDirectory();
  const names = isFolder ? pathsIn(folder, VISIBLE_FILE) : [];
  if (names.length === 0) throw new LockstepError('bad-message', `${folder} is not a folder with messages in it.`);
  return names.map((name) => {
    const file = join(folder, name);
    try {
      if (statSync(file).size > MAX_MESSAGE_BYTES) throw new Error(`it has more than ${MAX_MESSAGE_BYTES} bytes.`);
      return read(parseSaved(readFileSync(file)), name);
    } catch (error) {
      throw new LockstepError('bad-message', `${file} cannot be used: ${messageOf(error)}`, { cause: error });
    }
  });
}

/** The body comes back in UTF-8. A log holds it unpacked, whatever its head says. */
function parseSaved(bytes: Buffer): Saved {
  const text = bytes.toString('latin1');
  const [head = '', path, status, lines = ''] = HEAD.exec(text) ?? [];
  const fields = [...lines.matchAll(/^([\w-]+):[ \t]*([\t -~\x80-\xff]*)/gm)];
  const written = Object.fromEntries(fields.map(([, name = '', value]) => [name.toLowerCase(), value]));
  const headers = endToEnd(written, 'content-encoding', 'accept-encoding');
  const start = head.length + /^[ \t\r\n]*/.exec(text.slice(head.length))![0].length;
  const body = toUtf8(bytes.subarray(start), charsetOf(parseMediaType(headers['content-type'])));
  return { path, status: status === undefined ? undefined : Number(status), headers, body };
}

/** The operations of the service that the request line, `wsa:To` or the file's folder names, or else all. */
function addressed(targets: Target[], file: string, ...urls: (string | undefined)[]): Target[] {
  const paths = urls.flatMap((url) => url?.split(SERVICES_PATH)[1]?.split('?')[0] ?? []);
  const byPath = paths.map((path) =>
    targets.filter(
      ({ service: { name } }) => path === name || [`${name}/`, `${name}.`].some((each) => path.startsWith(each)),
    ),
  );
  const byFolder = targets.filter(({ service }) => `${sep}${file}`.includes(`${sep}${service.name}${sep}`));
  return [...byPath, byFolder].find((some) => some.length > 0) ?? targets;
}

function targetOf(targets: Target[], actions: (string | undefined)[], { payload }: Envelope): Target | undefined {
  const takers = targets.filter(({ operation }) => operation.element === payload?.name);
  const withAction = takers.filter(({ operation }) => operation.soapAction && actions.includes(operation.soapAction));
  const isOneService = new Set(targets.map(({ service }) => service)).size === 1;
  const fitting = [withAction, takers].find((some) => some.length > 0) ?? (isOneService ? targets : []);
  const services = [...new Set(fitting.map(({ service }) => service.name))];
  if (services.length > 1) {
    throw new Error(`it fits the services ${services.join(', ')}. Put it in a folder that has the name of one.`);
  }
  const first = fitting[0];
  const manifest = first?.unit.bundle?.manifest;
  return manifest && { ...first, operation: findOperation({ ...first, manifest, suffix: '' }, actions, payload) };
}
