/** How the sender proves itself to a partner. Settings enter the log, so they name files and never hold a secret. */
import { z } from 'zod';
import { isSecretName } from '../common/masking.js';

/** Headers that the connection, the binding or the call's id decide. */
const RESERVED_HEADER =
  /^(connection|content-(encoding|length|type)|expect|host|idempotency-key|keep-alive|proxy-.*|soapaction|te|trailer|transfer-encoding|upgrade)$/i;

/** A file on each sidecar's machine. */
const file = z
  .string()
  .max(1000)
  .regex(/^(\/|[A-Za-z]:[\\/])\P{Cc}+$/u, 'expected the absolute path of a file');
const line = z.string().regex(/^\P{Cc}{1,1000}$/u, 'expected one line of text');
const headerText = z.string().regex(/^[ -~]{1,1000}$/, 'expected one line of ASCII');

export const userName = z.string().regex(/^[^:]+$/, 'expected a name without a colon');

const oauth2 = z.strictObject({
  tokenUrl: z.url({ protocol: /^https?$/ }).regex(/^[^@/]*\/\/[^@/]*(\/|$)/, 'it must hold no user or password'),
  clientId: line,
  clientSecretFile: file,
  /** Where the id and the secret go. By default in an Authorization header. */
  clientAuth: z.enum(['basic', 'body']).optional(),
  scope: line.optional(),
  audience: line.optional(),
  resource: line.optional(),
});

const usernameToken = z.strictObject({
  user: line,
  passwordFile: file,
  passwordType: z.enum(['text', 'digest']).optional(),
  /** A digest always has one. */
  nonce: z.boolean().optional(),
  timestamp: z.boolean().optional(),
  mustUnderstand: z.boolean().optional(),
});

export const partnerAuth = z
  .strictObject({
    basic: z.strictObject({ user: userName, passwordFile: file }).optional(),
    bearerTokenFile: file.optional(),
    oauth2: oauth2.optional(),
    usernameToken: usernameToken.optional(),
    /** Patterns of addresses chosen at run time that get the credentials too, as in `allowedAddresses`. */
    alsoSendTo: z.array(z.string().regex(/^https?:\/\//, 'expected a pattern that names a host')).optional(),
  })
  .refine(
    ({ basic, bearerTokenFile, oauth2 }) => [basic, bearerTokenFile, oauth2].filter(Boolean).length <= 1,
    'basic, bearerTokenFile and oauth2 each write the Authorization header: keep one',
  );

const header = z.union(
  [z.strictObject({ file, prefix: headerText.optional() }), z.strictObject({ value: headerText })],
  'expected { file: PATH }, or { value: TEXT } for what is no secret',
);

export const partnerHeaders = z.record(z.string(), header).superRefine((headers, context) => {
  const names = Object.keys(headers).map((name) => name.toLowerCase());
  for (const [index, [name, source]] of Object.entries(headers).entries()) {
    const refuse = (message: string) => context.addIssue({ code: 'custom', path: [name], message });
    if (!/^[\w!#$%&'*+.^`|~-]{1,100}$/.test(name)) refuse('this is not the name of a header');
    else if (RESERVED_HEADER.test(name)) refuse('Lockstep writes this header itself');
    else if (names.indexOf(name.toLowerCase()) < index) refuse('it is given twice');
    else if ('value' in source && isSecretName(name)) refuse('a value would enter the log: give a file');
  }
});

export const partnerTls = z
  .strictObject({ certFile: file.optional(), keyFile: file.optional(), caFile: file.optional() })
  .refine(({ certFile, keyFile }) => !certFile === !keyFile, 'give certFile and keyFile together');

export type PartnerAuth = z.infer<typeof partnerAuth>;
export type PartnerHeaders = z.infer<typeof partnerHeaders>;
export type PartnerTls = z.infer<typeof partnerTls>;
export type OAuth2Settings = z.infer<typeof oauth2>;
export type UsernameTokenSettings = z.infer<typeof usernameToken>;

export function writesAuthorization(auth: PartnerAuth | undefined): boolean {
  return (auth?.basic ?? auth?.bearerTokenFile ?? auth?.oauth2) !== undefined;
}
