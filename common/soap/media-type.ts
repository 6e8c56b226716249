import { MIMEType } from 'node:util';

export interface MediaType {
  /** `type/subtype` in lower case; empty when the header is absent or unreadable. */
  essence: string;
  parameter(name: string): string | undefined;
}

const UNKNOWN: MediaType = { essence: '', parameter: () => undefined };

export function parseMediaType(header: string | undefined): MediaType {
  if (!header) return UNKNOWN;
  try {
    const { essence, params } = new MIMEType(header);
    return { essence, parameter: (name) => params.get(name) ?? undefined };
  } catch {
    return UNKNOWN;
  }
}

/** Clients differ on whether they quote a header's value, and some use single quotes. */
export function unquote(value: string): string {
  const text = value.trim();
  const quoted = text.length >= 2 && (text[0] === '"' || text[0] === "'") && text.at(-1) === text[0];
  return quoted ? text.slice(1, -1) : text;
}
