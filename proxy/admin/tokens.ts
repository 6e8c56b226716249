import { hash, timingSafeEqual } from 'node:crypto';
import { z } from 'zod';
import type { Logger } from '../../common/logger.js';
import { name, type SidecarConfig } from '../config-schema.js';
import { parseYaml } from '../config/document.js';
import { configuredSecret, lastGood, linesOf, secretFile, type Secret } from '../config/secret.js';
import { ROLES, type Role } from './roles.js';

/** What the single token is called beside named ones. */
const SINGLE_TOKEN = 'admin.token';
const MIN_TOKEN_LENGTH = 16;

/** Whom a token stands for. */
export interface Holder {
  /** Absent for `admin.token` while no token has a name, so that a change is recorded with just the stated actor. */
  name?: string;
  role: Role;
}

interface Token extends Holder {
  digest: Buffer;
}

const namedTokens = z.array(
  z
    .strictObject({
      name: name.refine((text) => text !== SINGLE_TOKEN, 'this name is taken'),
      role: z.enum(ROLES),
      token: z.string().trim().min(MIN_TOKEN_LENGTH).optional(),
      sha256: z
        .string()
        .regex(/^[0-9a-f]{64}$/i, 'write it as 64 hexadecimal digits')
        .optional(),
    })
    .refine(({ token, sha256 }) => (token === undefined) !== (sha256 === undefined), 'give either token or sha256'),
  'it must be a list of tokens, each with a name and a role',
);

function digestOfToken(token: string): Buffer {
  return hash('sha256', token, 'buffer');
}

/** Reads the text of `admin.tokensFile`. No error quotes it, since a token may stand in the wrong place. */
export function parseNamedTokens(text: string): Token[] {
  const { data, error } = namedTokens.safeParse(yamlIn(text) ?? []);
  if (error) throw new Error(error.issues.map(describeIssue).join('; '));
  const tokens = data.map(({ name, role, token, sha256 = '' }) => ({
    ...{ name, role },
    digest: token === undefined ? Buffer.from(sha256, 'hex') : digestOfToken(token),
  }));
  const repeat = tokens.findIndex(({ digest }, index) => tokens.slice(0, index).some((t) => t.digest.equals(digest)));
  if (repeat >= 0) throw new Error(`entry ${repeat + 1} has the same token as an earlier one`);
  return tokens;
}

function yamlIn(text: string): unknown {
  try {
    return parseYaml(text, '');
  } catch (cause) {
    const line = /^:(\d+):/.exec((cause as Error).message)?.[1];
    throw new Error(`it is not valid YAML or JSON${line ? `, at line ${line}` : ''}`, { cause });
  }
}

function describeIssue({ path: [index, key], code, message }: z.core.$ZodIssue): string {
  const what = code === 'unrecognized_keys' ? 'its keys may be name, role, token and sha256' : message;
  return index === undefined ? what : `entry ${Number(index) + 1}${key ? `, ${String(key)}` : ''}: ${what}`;
}

/** Reads `admin.token`, which holds the old and the new token on two lines while it is being changed. */
export function parseSingleToken(text: string): Token[] {
  const lines = linesOf(text);
  if (lines.length === 0 || lines.some((line) => line.length < MIN_TOKEN_LENGTH))
    throw new Error(`each line must be a token of at least ${MIN_TOKEN_LENGTH} characters`);
  return lines.map((line) => ({ role: 'administrator', digest: digestOfToken(line) }));
}

/** The tokens of the admin port. They follow their files. */
export class Tokens {
  readonly #single: Secret<Token[]> = () => [];
  readonly #named: Secret<Token[]> = () => [];

  constructor({ token, tokenFile, tokensFile }: SidecarConfig['admin'], logger: Logger) {
    if (token !== undefined) this.#single = configuredSecret(token, tokenFile, parseSingleToken, logger);
    if (tokensFile !== undefined) this.#named = lastGood(secretFile(tokensFile, parseNamedTokens), logger);
  }

  get isEmpty(): boolean {
    return this.#single().length + this.#named().length === 0;
  }

  holderOf(given: string): Holder | undefined {
    const digest = digestOfToken(given);
    const named = this.#named();
    const found = [...named, ...this.#single()].find((token) => timingSafeEqual(token.digest, digest));
    return found && { name: found.name ?? (named.length > 0 ? SINGLE_TOKEN : undefined), role: found.role };
  }
}
