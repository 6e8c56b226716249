import type { ProvidedOperation } from '../../common/manifest.js';

/** The correlation keys that a request's message has for an operation. */
export type ReadKeys = (operation: ProvidedOperation, body: Buffer) => Promise<Record<string, string>>;
