import { BoundedMap } from '../../../common/bounded-map.js';
import { digestOf } from '../../../common/digest.js';
import { basicAuthorization } from '../../../common/http/headers.js';
import { withHeaders } from '../../../common/http/spelling.js';
import type { Logger } from '../../../common/logger.js';
import { fitsPattern } from '../../../coordinator/addresses.js';
import { writesAuthorization, type PartnerAuth } from '../../../coordinator/credential-settings.js';
import type { Transport } from '../../../coordinator/transport.js';
import type { Sending } from '../../../replica/ports/partners.js';
import type { Secret } from '../../config/secret.js';
import type { Pem } from '../../config/tls.js';
import { proxyFor } from '../../http/forward-proxy.js';
import type { PartnerClient, PartnerRequest } from '../../http/partner-client.js';
import type { TlsTerms } from '../../http/partner-connector.js';
import { withHeadEdited } from '../partner/edit-head.js';
import { CredentialFiles, MissingCredential, type FileRules } from './files.js';
import { Grants, NoToken, type AskEndpoint, type Grant } from './oauth.js';
import { TlsContexts } from './tls-contexts.js';
import { withUsernameToken } from './username-token.js';

const TOKEN_TIMEOUT_MS = 10_000;
const MAX_TOKEN_ANSWER_BYTES = 256 * 1024;
const MAX_REJECTIONS = 100_000;

/** Why nothing was sent. */
export type Unsent =
  { kind: 'refused'; reason: string; credentials: 'missing' } | { kind: 'neverReached'; reason: string };

/** What the files hold for one call. */
interface Proof {
  /** By the names as they are spelt. One without a value is taken out of the request. */
  headers: Record<string, string | undefined>;
  grant?: Grant;
  /** For a UsernameToken. */
  password?: string;
  tls?: TlsTerms;
  proxyPassword?: string;
  /** Changes when any of them does. */
  stamp: string;
}

/** Adds a partner's credentials to a call on its way out, after the vote and the log, which so never see them. */
export class Credentials {
  readonly #client: PartnerClient;
  readonly #commonTls?: Secret<Pem>;
  readonly #files: CredentialFiles;
  readonly #contexts: TlsContexts;
  readonly #grants = new Grants();
  /** By a call's message id, the stamp of the credentials that its partner turned down. */
  readonly #rejected = new BoundedMap<string, string>(MAX_REJECTIONS);

  constructor(client: PartnerClient, commonTls: Secret<Pem> | undefined, rules: FileRules, logger: Logger) {
    this.#client = client;
    this.#commonTls = commonTls;
    this.#files = new CredentialFiles(rules);
    this.#contexts = new TlsContexts(commonTls ?? (() => ({})), this.#files, logger);
  }

  /** Whether `addTo` has anything to do. Most calls need not wait for it. */
  concerns({ transport }: Sending): boolean {
    return (transport?.credentials ?? transport?.proxy?.passwordFile ?? this.#commonTls) !== undefined;
  }

  async addTo(sending: Sending): Promise<PartnerRequest | Unsent> {
    const { transport = {}, contract, request, messageId } = sending;
    try {
      const proof = await this.#read(sending.address, transport);
      const { grant, password } = proof;
      const oauth2 = transport.credentials?.auth?.oauth2;
      const token = oauth2 && (await grant?.token(this.#askerOf(oauth2.tokenUrl, sending)));
      const headers = withHeaders(request.headers, {
        ...proof.headers,
        ...(token !== undefined && { Authorization: `Bearer ${token}` }),
      });
      const usernameToken = contract?.binding === 'http' ? undefined : transport.credentials?.auth?.usernameToken;
      return {
        ...this.#connecting(sending, proof),
        request: { ...request, headers },
        finish:
          usernameToken && password !== undefined
            ? (each) => withHeadEdited(each, (head) => withUsernameToken(head, usernameToken, password))
            : undefined,
        onStatus: (status) => {
          if (status === 401 || status === 403) this.#rejected.set(messageId, proof.stamp);
          if (token !== undefined) grant?.answered(token, status);
        },
      };
    } catch (error) {
      if (error instanceof MissingCredential) return { kind: 'refused', reason: error.message, credentials: 'missing' };
      if (error instanceof NoToken) return { kind: 'neverReached', reason: error.message };
      throw error;
    }
  }

  /** What stands for the credentials that a call would get now. Nothing while one of them is missing. */
  async stampFor(address: string, transport: Transport): Promise<string | undefined> {
    try {
      const tokenUrl = transport.credentials?.auth?.oauth2?.tokenUrl;
      const { stamp, grant } = await this.#read(address, transport);
      if (grant && tokenUrl !== undefined) await this.#readForEndpoint(tokenUrl, transport);
      return stamp;
    } catch (error) {
      if (error instanceof MissingCredential) return undefined;
      throw error;
    }
  }

  /** The stamp of the credentials that were turned down for this call, if this sidecar sent them and still knows. */
  rejectedStampOf(messageId: string): string | undefined {
    return this.#rejected.get(messageId);
  }

  async #read(address: string, { credentials, proxy }: Transport): Promise<Proof> {
    const url = URL.parse(address);
    const { auth, headers: sources = {}, tls: ofPartner, validAt = [] } = credentials ?? {};
    // A message may have supplied the address. Such a host may share the partner's authority, and gets nothing more.
    const isMeant = url !== null && validAt.some((pattern) => fitsPattern(url, pattern));
    const headers: Proof['headers'] = {};
    for (const [name, source] of Object.entries(sources)) {
      if ('value' in source) headers[name] = source.value;
      else headers[name] = isMeant ? (source.prefix ?? '') + (await this.#files.headerValue(source.file)) : undefined;
    }
    if (auth && writesAuthorization(auth))
      headers.Authorization = isMeant ? await this.#authorization(auth) : undefined;
    const { oauth2, usernameToken } = (isMeant && auth) || {};
    const clientSecret = oauth2 && (await this.#files.password(oauth2.clientSecretFile));
    const grant = oauth2 && clientSecret !== undefined ? this.#grants.of(oauth2, clientSecret) : undefined;
    const password = usernameToken && (await this.#files.password(usernameToken.passwordFile));
    const files = isMeant ? ofPartner : { caFile: ofPartner?.caFile };
    const needsTls = url?.protocol === 'https:' && (files?.certFile ?? files?.caFile ?? this.#commonTls) !== undefined;
    const tls = needsTls ? await this.#contexts.termsFor(files ?? {}) : undefined;
    const passwordFile = url ? proxyFor(url.hostname, proxy)?.passwordFile : undefined;
    const proxyPassword = passwordFile && (await this.#files.password(passwordFile));
    const stamp = digestOf(JSON.stringify([headers, auth, clientSecret, grant?.revocations, password, tls?.id]));
    return { headers, grant, password, tls, proxyPassword, stamp };
  }

  async #authorization({ basic, bearerTokenFile }: PartnerAuth): Promise<string | undefined> {
    if (basic) return basicAuthorization(basic.user, await this.#files.password(basic.passwordFile));
    return bearerTokenFile && `Bearer ${await this.#files.headerValue(bearerTokenFile)}`;
  }

  #connecting(sending: Sending, { tls, proxyPassword: password }: Proof): PartnerRequest {
    const { transport } = sending;
    if (!transport?.proxy || password === undefined) return { ...sending, tls };
    return { ...sending, tls, transport: { ...transport, proxy: { ...transport.proxy, password } } };
  }

  /** The token endpoint is reached as the partner is: through its proxy, and with its certificate and authority. */
  #readForEndpoint(tokenUrl: string, { proxy, credentials }: Transport): Promise<Proof> {
    return this.#read(tokenUrl, { proxy, credentials: { tls: credentials?.tls, validAt: ['*'] } });
  }

  #askerOf(address: string, { transport = {}, messageId }: Sending): AskEndpoint {
    return async (request) => {
      const asking: Sending = {
        ...{ address, request, messageId, keyed: false, transport: { proxy: transport.proxy } },
        ...{ timeoutMs: TOKEN_TIMEOUT_MS, maxReplyBytes: MAX_TOKEN_ANSWER_BYTES, mayStart: () => true },
      };
      const proof = await this.#readForEndpoint(address, transport);
      return this.#client.send(this.#connecting(asking, proof), () => Promise.resolve(false));
    };
  }
}
