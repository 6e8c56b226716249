/** Turns an HTTP request into a route and its validated input. */
import type { IncomingMessage } from 'node:http';
import { LockstepError } from '../../common/errors.js';
import { validated } from '../../common/problems.js';
import { isMapping, type Mapping } from '../config/document.js';
import { ACTOR_HEADER, fieldOf, routes, takesJson, type Route, type RouteName } from './routes.js';
import type { Holder } from './tokens.js';

const MEGABYTE = 1024 * 1024;
const MAX_JSON_BYTES = 8 * MEGABYTE;
const MAX_UPLOAD_BYTES = 64 * MEGABYTE;
const MAX_ACTOR_LENGTH = 100;

export interface Matched {
  name: RouteName;
  route: Route;
  pathFields: Mapping;
}

export function badRequest(message: string): LockstepError {
  return new LockstepError('bad-request', message);
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw badRequest('A path or header holds a broken percent escape.');
  }
}

function fieldsIn(pattern: string, path: string): Mapping | undefined {
  const [wanted, given] = [pattern.split('/'), path.split('/')];
  if (wanted.length !== given.length) return undefined;
  const fields: Mapping = {};
  for (const [index, segment] of wanted.entries()) {
    const field = fieldOf(segment);
    if (field !== undefined) fields[field] = decoded(given[index] ?? '');
    else if (segment !== given[index]) return undefined;
  }
  return fields;
}

export function matchRoute(method: string, path: string): Matched {
  const candidates = (Object.entries(routes) as [RouteName, Route][]).flatMap(([name, route]) => {
    const pathFields = fieldsIn(route.path, path);
    return pathFields ? { name, route, pathFields } : [];
  });
  const matched = candidates.find(({ route }) => route.method === (method === 'HEAD' ? 'GET' : method));
  if (matched) return matched;
  if (candidates.length === 0)
    throw new LockstepError('not-found', 'There is no such route. /openapi.json lists them.');
  throw new LockstepError('wrong-method', `Use ${candidates.map(({ route }) => route.method).join(' or ')} here.`);
}

export async function readInput(
  { route, pathFields }: Matched,
  url: URL,
  request: IncomingMessage,
): Promise<{ input: unknown; upload: Buffer }> {
  const upload = route.upload ? await readBody(request, MAX_UPLOAD_BYTES) : Buffer.alloc(0);
  // An ignored `?dryRun=true` would make the very change that its sender wanted to preview.
  if (takesJson(route) && url.search !== '') throw badRequest('This route takes a JSON body, and no query.');
  const fields = takesJson(route) ? await readJson(request) : Object.fromEntries(url.searchParams);
  return { input: validated(route.input, { ...fields, ...pathFields }, 'bad-request', 'The request'), upload };
}

async function readJson(request: IncomingMessage): Promise<Mapping> {
  const text = (await readBody(request, MAX_JSON_BYTES)).toString();
  let value: unknown;
  try {
    value = JSON.parse(text || '{}');
  } catch {
    throw badRequest('The body is not JSON.');
  }
  if (isMapping(value)) return value;
  throw badRequest('The body must be a JSON object.');
}

async function readBody(request: IncomingMessage, maxBytes: number): Promise<Buffer> {
  const tooLarge = () => new LockstepError('too-large', `The body is larger than ${maxBytes / MEGABYTE} MB.`);
  if (Number(request.headers['content-length']) > maxBytes) throw tooLarge();
  const chunks: Buffer[] = [];
  let sizeBytes = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    sizeBytes += chunk.length;
    if (sizeBytes > maxBytes) throw tooLarge();
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** The token's name, with who its holder says they are. Without either, where they are. */
export function actorOf(request: IncomingMessage, holder: Holder | undefined): string {
  const header = decoded(String(request.headers[ACTOR_HEADER] ?? ''));
  const stated = header.replace(/\p{Cc}|\p{Bidi_Control}/gu, ' ').slice(0, MAX_ACTOR_LENGTH);
  if (holder?.name === undefined) return stated || `api@${request.socket.remoteAddress}`;
  return stated ? `${holder.name} (${stated})` : holder.name;
}
