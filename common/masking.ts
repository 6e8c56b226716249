/** Hides credentials in what is shown to people. A credential is known by its name or its place. */

export const MASK = '***';
/** Stands for one character of a credential, so that offsets stay as they were. */
const BLANK = '\0';

const SECRET_NAME = /auth(?!or(?!i[sz]))|cookie|credential|key|passw|pwd|secret|session|signature|token|^(sig|pass)$/i;
/** A password may hold `@`, so it runs to the last one before the path. */
const USER_INFO = /(:\/\/(?:[^\s/?#:@]*:)?)([^\s/?#"<>]+)(?=@)/g;
const QUERY_FIELD = /([?&;]([^\s?&;=#"<>]{1,100})=)([^\s&#"<>]+)/g;

/** Narrower than `SECRET_NAME`, since a message is full of keys and sessions that open nothing. */
const FIELD = String.raw`(?:api[_-]?key|authorization|credential|passw|pwd|secret|token)[\w.-]{0,40}`;
const ELEMENT = new RegExp(String.raw`(<[\w.:-]{0,80}?${FIELD}(?:\s[^<>]*)?>)(<!\[CDATA\[[^\]]*|[^<]*[^<\s])`, 'gi');
/** An attribute of XML, or a field of JSON. */
const QUOTED = new RegExp(String.raw`(${FIELD}"?\s?[=:]\s?["'])((?:[^"\\<]|\\.){1,16384})`, 'gi');

/** Whether a header or a query field of this name is likely to hold a credential. */
export function isSecretName(name: string): boolean {
  return SECRET_NAME.test(name) && name.toLowerCase() !== 'idempotency-key';
}

export function isSecretHeader(name: string, value: string): boolean {
  return isSecretName(name) || /^\s*(basic|bearer) /i.test(value);
}

/** Hides the password of each URL in a text, and the values of query fields such as `api_key`. */
export function maskAddresses(text: string): string {
  return withMasks(blankAddresses(text));
}

/** A part of a message, without the credentials in its addresses, elements, attributes and JSON fields. */
export function maskedExcerpt(text: string, start: number, end: number): string {
  return withMasks(blankAddresses(text).replace(ELEMENT, blank).replace(QUOTED, blank).slice(start, end));
}

function blankAddresses(text: string): string {
  return text
    .replace(USER_INFO, blank)
    .replace(QUERY_FIELD, (field, lead: string, name: string, value: string) =>
      isSecretName(name) ? blank(field, lead, value) : field,
    );
}

function blank(_match: string, lead: string, secret: string): string {
  return lead + BLANK.repeat(secret.length);
}

function withMasks(text: string): string {
  return text.replace(/\0+/g, MASK);
}
