import { randomUUID } from 'node:crypto';
import { Agent, request, type Dispatcher } from 'undici';
import { relayedCode, type ErrorCode } from '../../common/error-codes.js';
import { LockstepError, messageOf } from '../../common/errors.js';
import { FIRST_RELEASE } from '../../common/levels.js';
import type { Bundle } from '../../common/manifest.js';
import { bundleCodec } from '../../coordinator/bodies.js';
import type { ClientTlsConfig } from '../config-schema.js';
import { linesOf } from '../config/secret.js';
import { ACTOR_HEADER, CHANGE_ID_HEADER, fieldOf, routes, STALE_HEADER, takesJson } from './routes.js';
import type { ArgumentsOf, OutputOf, Route, RouteName } from './routes.js';
import { failure, type Deployed } from './views.js';

const CONNECT_TIMEOUT_MS = 3000;
const READ_TIMEOUT_MS = 5000;
const CHANGE_TIMEOUT_MS = 45_000;
/** A change to the units waits for the engines to compile them. */
const INSTALL_TIMEOUT_MS = 600_000;
const BROKEN_BACKUP: ErrorCode[] = ['backup-cut-off', 'backup-damaged', 'not-a-backup'];

export interface AdminTarget {
  /** Admin URLs of one group. When one is down or cannot serve, the next is asked. */
  urls: string[];
  /** Of several lines, as in a file whose token is being changed, the first is used. */
  token?: string;
  /** Recorded with each change. */
  actor?: string;
  tls?: ClientTlsConfig;
  /** Told when no replica is up to date, and the answer is that of one which is not. */
  onStale?(): void;
}

interface Answer {
  value: unknown;
  stale: boolean;
}

interface AdminRequest {
  method: Route['method'];
  path: string;
  headers: Record<string, string | undefined>;
  body?: string | Buffer;
  timeoutMs: number;
}

/** Throws the server's `LockstepError`, or one with the code `unreachable`. */
export class AdminClient {
  readonly #target: AdminTarget;
  readonly #agent: Agent;
  /** The one that answered last comes first. */
  #urls: string[];

  constructor(target: AdminTarget) {
    this.#target = target;
    this.#urls = target.urls;
    this.#agent = new Agent({ connect: { ...target.tls, timeout: CONNECT_TIMEOUT_MS } });
  }

  async call<Name extends RouteName>(name: Name, input: ArgumentsOf<Name>, upload?: Buffer): Promise<OutputOf<Name>> {
    const exchange = this.#requestFor(name, input, upload);
    return (await this.#askInTurn((url) => this.#ask(url, exchange))) as OutputOf<Name>;
  }

  /** Gives `save` the bytes of a backup. When a replica fails halfway, `save` is called again with those of the next. */
  async backup<T>(save: (bytes: AsyncIterable<Buffer>) => Promise<T>): Promise<T> {
    const exchange = this.#requestFor('backup', {});
    return (await this.#askInTurn(async (url) => {
      const response = await this.#send(url, exchange);
      if (response.statusCode === 404) {
        await response.body.dump();
        throw new Error(`it knows no backups: if it is a sidecar of release ${FIRST_RELEASE.version}, upgrade it`);
      }
      if (response.statusCode !== 200) throw refusalIn(response, await response.body.text());
      try {
        return { value: await save(response.body), stale: false };
      } catch (error) {
        const isOfReplica = error instanceof LockstepError && BROKEN_BACKUP.includes(error.code);
        throw isOfReplica ? new LockstepError('unavailable', error.message) : error;
      } finally {
        response.body.on('error', () => undefined).destroy();
      }
    })) as T;
  }

  /** Resolves once the version is active. One that is active already changes nothing. */
  deploy(bundle: Bundle, dryRun = false): Promise<Deployed> {
    return this.call('deploy', { dryRun: String(dryRun) }, bundleCodec.encode(bundle));
  }

  close(): Promise<void> {
    return this.#agent.destroy();
  }

  #requestFor(name: RouteName, input: object, upload?: Buffer): AdminRequest {
    const route: Route = routes[name];
    const { token, actor } = this.#target;
    const { path, json } = place(route, input);
    const headers = {
      authorization: token && `Bearer ${linesOf(token)[0]}`,
      'content-type': route.upload ? 'application/octet-stream' : json && 'application/json',
      [ACTOR_HEADER]: actor && encodeURIComponent(actor),
      // The same at every replica, so that a change whose answer was lost is not made twice.
      [CHANGE_ID_HEADER]: randomUUID(),
    };
    return { method: route.method, path, headers, body: upload ?? json, timeoutMs: timeoutOf(name, input) };
  }

  async #askInTurn(ask: (url: string) => Promise<Answer>): Promise<unknown> {
    const reasons: string[] = [];
    let code: ErrorCode = 'unreachable';
    let stale: Answer | undefined;
    for (const url of this.#urls) {
      try {
        const answer = await ask(url);
        if (answer.stale) {
          stale ??= answer;
          continue;
        }
        this.#urls = [url, ...this.#urls.filter((other) => other !== url)];
        return answer.value;
      } catch (error) {
        if (error instanceof LockstepError) {
          if (error.code !== 'unavailable') throw error;
          code = error.code;
        }
        reasons.push(`  ${url}: ${reasonOf(error)}`);
      }
    }
    if (!stale) throw new LockstepError(code, `No replica could answer:\n${reasons.join('\n')}`);
    this.#target.onStale?.();
    return stale.value;
  }

  #send(url: string, { path, timeoutMs, ...options }: AdminRequest): Promise<Dispatcher.ResponseData> {
    const limits = { headersTimeout: timeoutMs, bodyTimeout: timeoutMs };
    return request(url.replace(/\/$/, '') + path, { ...options, ...limits, dispatcher: this.#agent });
  }

  async #ask(url: string, exchange: AdminRequest): Promise<Answer> {
    const response = await this.#send(url, exchange);
    const text = await response.body.text();
    const isJson = hasJson(response);
    if (response.statusCode === 200 && (isJson || exchange.path === routes.metrics.path)) {
      return { value: isJson ? JSON.parse(text) : text, stale: STALE_HEADER in response.headers };
    }
    throw refusalIn(response, text);
  }
}

function hasJson({ headers }: Dispatcher.ResponseData): boolean {
  return String(headers['content-type']).startsWith('application/json');
}

function refusalIn(response: Dispatcher.ResponseData, text: string): Error {
  const refusal = hasJson(response) ? failure.safeParse(JSON.parse(text)).data?.error : undefined;
  if (refusal) return new LockstepError(relayedCode(refusal.code), refusal.message);
  return new Error(`it answers HTTP ${response.statusCode}, and not as an admin port of Lockstep does`);
}

/** Spreads the input over the path, and the query or body. */
function place(route: Route, input: object): { path: string; json?: string } {
  const fields = new Map(Object.entries(input).filter(([, value]) => value !== undefined));
  const segments = route.path.split('/').map((segment) => {
    const field = fieldOf(segment);
    if (field === undefined) return segment;
    const value = encodeURIComponent(String(fields.get(field)));
    fields.delete(field);
    return value;
  });
  const path = segments.join('/');
  if (takesJson(route)) return { path, json: JSON.stringify(Object.fromEntries(fields)) };
  const query = new URLSearchParams([...fields].map(([key, value]): [string, string] => [key, String(value)]));
  return { path: query.size > 0 ? `${path}?${query.toString()}` : path };
}

function timeoutOf(name: RouteName, input: object): number {
  if (name === 'deploy' || name === 'rollback') return INSTALL_TIMEOUT_MS;
  if (routes[name].method !== 'GET') return CHANGE_TIMEOUT_MS;
  return READ_TIMEOUT_MS + ('waitMs' in input && typeof input.waitMs === 'number' ? input.waitMs : 0);
}

function reasonOf(error: unknown): string {
  const { code } = error as NodeJS.ErrnoException;
  if (code === 'ECONNREFUSED') return 'nothing listens there';
  return code?.endsWith('TIMEOUT') ? 'it did not answer in time' : messageOf(error) || String(code);
}
