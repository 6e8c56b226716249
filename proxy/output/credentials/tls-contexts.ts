import { readFileSync } from 'node:fs';
import { createSecureContext, rootCertificates } from 'node:tls';
import { BoundedMap } from '../../../common/bounded-map.js';
import { digestOf } from '../../../common/digest.js';
import { messageOf } from '../../../common/errors.js';
import type { Logger } from '../../../common/logger.js';
import type { PartnerTls } from '../../../coordinator/credential-settings.js';
import type { Secret } from '../../config/secret.js';
import type { Pem } from '../../config/tls.js';
import type { TlsTerms } from '../../http/partner-connector.js';
import { MissingCredential, type CredentialFiles } from './files.js';

const MAX_CONTEXTS = 200;

/** Lays a partner's certificate and authority over the sidecar's `partnerTls`. */
export class TlsContexts {
  readonly #common: Secret<Pem>;
  readonly #files: CredentialFiles;
  readonly #logger: Logger;
  /** By the names of their files. Making one takes tens of milliseconds, for the public authorities. */
  readonly #known = new BoundedMap<string, TlsTerms & { refusedId?: string }>(MAX_CONTEXTS);

  constructor(common: Secret<Pem>, files: CredentialFiles, logger: Logger) {
    this.#common = common;
    this.#files = files;
    this.#logger = logger;
  }

  /** Two files cannot be replaced at once, so the earlier pair stays in use until the new one matches. */
  async termsFor({ certFile, keyFile, caFile }: PartnerTls): Promise<TlsTerms> {
    const paths = [certFile, keyFile, caFile];
    const [cert, key, ca] = await Promise.all(paths.map(async (path) => path && this.#files.pem(path)));
    const common = this.#common();
    const id = digestOf(JSON.stringify([cert, key, ca, common]));
    const known = this.#known.get(paths.join('\n'));
    if (known?.id === id || known?.refusedId === id) return known;
    try {
      const context = createSecureContext({
        ...(cert === undefined ? common : { cert, key }),
        ca: ca === undefined ? common.ca : [ca, ...(common.ca === undefined ? defaultAuthorities() : [common.ca])],
      });
      this.#known.set(paths.join('\n'), { id, context });
      return { id, context };
    } catch (cause) {
      const reason = `the files ${certFile} and ${keyFile} are no certificate with its unencrypted key`;
      if (!known) throw new MissingCredential(reason, { cause });
      this.#logger.warn({ error: messageOf(cause) }, `${reason}, so the earlier pair stays in use`);
      known.refusedId = id;
      return known;
    }
  }
}

/** Node forgets these as soon as it is given an authority. */
function defaultAuthorities(): string[] {
  const extra = process.env.NODE_EXTRA_CA_CERTS;
  try {
    return [...rootCertificates, ...(extra ? [readFileSync(extra, 'utf8')] : [])];
  } catch {
    // Node has warned of that file at its start, and goes without it too.
    return [...rootCertificates];
  }
}
