import { createHash, type Hash } from 'node:crypto';
import type { SaxesTagNS } from 'saxes';
import { digestOf } from '../digest.js';
import { formatQName } from '../xml/index.js';

export const XMLNS_NAMESPACE = 'http://www.w3.org/2000/xmlns/';
const SCHEMA_INSTANCE_NAMESPACE = 'http://www.w3.org/2001/XMLSchema-instance';
const FLUSH_AT_CHARACTERS = 16 * 1024;
const QUALIFIED_NAME = /^(?:([^\s:]+):)?([^\s:]+)$/;

export type ResolvePrefix = (prefix: string) => string | undefined;

/** Reads text as a QName. Nothing when it is not one, or when its prefix is not bound. */
export function resolveName(text: string, resolve: ResolvePrefix): string | undefined {
  const [, prefix, local] = QUALIFIED_NAME.exec(text.trim()) ?? [];
  if (local === undefined) return undefined;
  const namespace = prefix === undefined ? (resolve('') ?? '') : resolve(prefix);
  return namespace === undefined ? undefined : formatQName({ namespace, local });
}

/**
 * Digests XML events as they come. No XML text can hold a NUL, so a NUL and a marker start each token and no two
 * documents share an encoding. Text has no token of its own: how it was cut into pieces does not count.
 */
export class CanonicalHash {
  readonly #resolve: ResolvePrefix;
  #pending = '';
  #hash: Hash | undefined;

  constructor(resolve: ResolvePrefix) {
    this.#resolve = resolve;
  }

  open(tag: SaxesTagNS): void {
    let attributes: string[] | undefined;
    for (const key in tag.attributes) {
      const { uri, local, value } = tag.attributes[key]!;
      if (uri === XMLNS_NAMESPACE) continue;
      const type =
        local === 'type' && uri === SCHEMA_INSTANCE_NAMESPACE ? resolveName(value, this.#resolve) : undefined;
      (attributes ??= []).push(`\0@${local} ${uri}${type === undefined ? `\0=${value}` : `\0:${type}`}`);
    }
    this.text(`\0<${tag.local} ${tag.uri}${attributes?.sort().join('') ?? ''}\0>`);
  }

  /** Text that is a QName, in place of the text itself. */
  name(expanded: string): void {
    this.text(`\0:${expanded}`);
  }

  close(): void {
    this.text('\0/');
  }

  text(text: string): void {
    this.#pending += text;
    if (this.#pending.length < FLUSH_AT_CHARACTERS) return;
    (this.#hash ??= createHash('sha256')).update(this.#pending);
    this.#pending = '';
  }

  digest(): string {
    return this.#hash ? this.#hash.update(this.#pending).digest('hex') : digestOf(this.#pending);
  }
}
