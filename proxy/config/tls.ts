import { createSecureContext, type Server } from 'node:tls';
import { LockstepError, messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import type { ClientTlsConfig } from '../config-schema.js';
import { BAD_CONFIG } from './document.js';
import { lastGood, secretFile, type Secret } from './secret.js';

/** PEM texts, under the names that Node's TLS options have. */
export type Pem = Pick<ClientTlsConfig, 'cert' | 'key' | 'ca'>;

const CERTIFICATE = /-----BEGIN [A-Z0-9 ]*CERTIFICATE-----/g;
const CERTIFICATE_END = /-----END [A-Z0-9 ]*CERTIFICATE-----/g;

/** Node skips what it cannot read in a list of certificates, and takes an empty one for the public authorities. */
function wholeCertificates(text: string): string {
  const begun = text.match(CERTIFICATE)?.length;
  if (!begun || begun !== text.match(CERTIFICATE_END)?.length) throw new Error('it must hold whole PEM certificates');
  return text;
}

function notEmpty(text: string): string {
  if (text === '') throw new Error('it is empty');
  return text;
}

/**
 * A certificate, its key and an authority that follow their files. Two files cannot be replaced at once, so the
 * earlier set stays in use until the new certificate and key match.
 */
export function liveTls(config: ClientTlsConfig, logger: Logger): Secret<Pem> {
  const { certFile, keyFile, caFile } = config;
  const cert = certFile === undefined ? () => config.cert : secretFile(certFile, wholeCertificates);
  const key = keyFile === undefined ? () => config.key : secretFile(keyFile, notEmpty);
  const ca = caFile === undefined ? () => config.ca : secretFile(caFile, wholeCertificates);
  let known: Pem = { cert: config.cert, key: config.key, ca: config.ca };
  const read = (): Pem => {
    const now = { cert: cert(), key: key(), ca: ca() };
    if (now.cert === known.cert && now.key === known.key && now.ca === known.ca) return known;
    try {
      createSecureContext(now);
    } catch (cause) {
      const pair = `${certFile ?? 'cert'} and ${keyFile ?? 'key'}`;
      throw new LockstepError(BAD_CONFIG, `${pair} must be a matching pair in PEM (${messageOf(cause)}).`, { cause });
    }
    logger.info({ certFile, caFile }, 'read new certificates');
    return (known = now);
  };
  return lastGood(read, logger, known);
}

/** TLS settings as a running process has them. With `current`, their texts are only the first. */
export type RunningTls = ClientTlsConfig & { current?: Secret<Pem> };

/** Makes a listener's or a client's `tls` follow its files. */
export function withLiveTls<Owner extends { tls?: ClientTlsConfig }>(owner: Owner, logger: Logger): Owner {
  return owner.tls ? { ...owner, tls: { ...owner.tls, current: liveTls(owner.tls, logger) } } : owner;
}

/** For one new connection. It is the same object until a file changes. */
export function pemOf(tls: RunningTls): Pem {
  return tls.current?.() ?? tls;
}

/** Gives each new connection the present certificates. Those that are open go on as they are. */
export function followTls<Secure extends Server>(server: Secure, tls: RunningTls): Secure {
  let inUse: Pem | undefined;
  return server.prependListener('connection', () => {
    const pem = pemOf(tls);
    if (pem !== inUse) server.setSecureContext((inUse = pem));
  });
}
