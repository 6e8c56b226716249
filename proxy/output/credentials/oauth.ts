/** The client credentials grant of OAuth 2 (RFC 6749, section 4.4). */
import { z } from 'zod';
import { BoundedMap } from '../../../common/bounded-map.js';
import { basicAuthorization } from '../../../common/http/headers.js';
import { maskAddresses } from '../../../common/masking.js';
import type { HttpRequest } from '../../../coordinator/messages.js';
import type { OAuth2Settings } from '../../../coordinator/credential-settings.js';
import type { PartnerResponse, PartnerResult } from '../../http/partner-client.js';

const MAX_GRANTS = 1000;
/** For a server that does not say. */
const DEFAULT_LIFE_S = 300;
/** A token is renewed after this share of its life, and no longer sent after the second. */
const RENEWAL_SHARE = 0.75;
const USABLE_SHARE = 0.95;
const RENEWAL_RETRY_MS = 1000;

const tokenAnswer = z.object({
  access_token: z.string().regex(/^[!-~]{1,16384}$/),
  token_type: z
    .string()
    .regex(/^bearer$/i)
    .optional(),
  expires_in: z.coerce.number().positive().catch(DEFAULT_LIFE_S),
});

/** Only the standard's own codes are shown, since any other text of the server's might quote the secret. */
const errorAnswer = z.object({
  error: z
    .string()
    .regex(/^(invalid_(request|client|grant|scope|target)|unauthorized_client|unsupported_grant_type|access_denied)$/),
});

/** The token endpoint gave no token. The message quotes no secret. */
export class NoToken extends Error {}

export type AskEndpoint = (request: HttpRequest<Buffer>) => Promise<PartnerResult>;

interface Token {
  value: string;
  renewAt: number;
  usableUntil: number;
  wasAccepted: boolean;
}

/** The access tokens of one client with one secret. They stay in this sidecar's memory. */
export class Grant {
  readonly #settings: OAuth2Settings;
  readonly #secret: string;
  #token?: Token;
  #fetching?: Promise<Token>;
  #revocations = 0;

  constructor(settings: OAuth2Settings, secret: string) {
    this.#settings = settings;
    this.#secret = secret;
  }

  /** How often a partner has turned down a token that it took before. Each time, a new one is worth a try. */
  get revocations(): number {
    return this.#revocations;
  }

  /** Calls share one request to the endpoint, and none waits for it while the old token lasts. */
  async token(ask: AskEndpoint): Promise<string> {
    const [known, now] = [this.#token, performance.now()];
    if (!known || now >= known.usableUntil) return (await this.#fetch(ask)).value;
    if (now >= known.renewAt) {
      known.renewAt = now + RENEWAL_RETRY_MS;
      // If it keeps failing, the first call after the old token's end reports why.
      this.#fetch(ask).catch(() => undefined);
    }
    return known.value;
  }

  /** Notes the status with which a partner answered a token. */
  answered(value: string, status: number): void {
    const token = this.#token;
    if (token?.value !== value) return;
    if (status !== 401) return void (token.wasAccepted ||= status !== 403);
    if (token.wasAccepted) this.#revocations += 1;
    this.#token = undefined;
  }

  #fetch(ask: AskEndpoint): Promise<Token> {
    return (this.#fetching ??= this.#obtain(ask).finally(() => (this.#fetching = undefined)));
  }

  async #obtain(ask: AskEndpoint): Promise<Token> {
    const askedAt = performance.now();
    const result = await ask(this.#request());
    const fail = (why: string) => new NoToken(`${maskAddresses(this.#settings.tokenUrl)} gave no access token: ${why}`);
    if (result.kind !== 'answered') throw fail(result.reason);
    const { status } = result.response;
    const content = jsonIn(result.response);
    if (status !== 200) {
      const code = errorAnswer.safeParse(content).data?.error;
      throw fail(`it answered HTTP ${status}${code ? ` (${code})` : ''}`);
    }
    const answer = tokenAnswer.safeParse(content).data;
    if (!answer) throw fail('its answer holds no bearer token');
    const after = (share: number) => askedAt + answer.expires_in * 1000 * share;
    const times = { renewAt: after(RENEWAL_SHARE), usableUntil: after(USABLE_SHARE) };
    return (this.#token = { value: answer.access_token, ...times, wasAccepted: false });
  }

  #request(): HttpRequest<Buffer> {
    const { clientId, clientAuth, scope, audience, resource } = this.#settings;
    const isInBody = clientAuth === 'body';
    const fields = {
      ...{ grant_type: 'client_credentials', scope, audience, resource },
      ...(isInBody && { client_id: clientId, client_secret: this.#secret }),
    };
    const form = new URLSearchParams();
    for (const [name, value] of Object.entries(fields)) if (value !== undefined) form.set(name, value);
    const headers = {
      accept: 'application/json',
      'content-type': 'application/x-www-form-urlencoded',
      ...(!isInBody && { authorization: basicAuthorization(formEncoded(clientId), formEncoded(this.#secret)) }),
    };
    return { method: 'POST', path: '', headers, body: Buffer.from(form.toString()) };
  }
}

/** Keeps one grant for each client and secret, so that a changed secret gets a token of its own. */
export class Grants {
  readonly #known = new BoundedMap<string, Grant>(MAX_GRANTS);

  of(settings: OAuth2Settings, secret: string): Grant {
    const key = JSON.stringify([settings, secret]);
    const grant = this.#known.get(key) ?? new Grant(settings, secret);
    this.#known.set(key, grant);
    return grant;
  }
}

function formEncoded(text: string): string {
  return new URLSearchParams({ '': text }).toString().slice('='.length);
}

function jsonIn({ body }: PartnerResponse): unknown {
  try {
    return JSON.parse(body.toString());
  } catch {
    return undefined;
  }
}
