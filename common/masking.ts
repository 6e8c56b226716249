/** Hides credentials in what is shown to people. Each rule goes by a name or a place, and never by a value. */

export const MASK = '***';

const SECRET_NAME = /auth(?!or(?!i[sz]))|cookie|credential|key|passw|pwd|secret|session|signature|token|^(sig|pass)$/i;
/** A password may hold `@`, so it runs to the last one before the path. */
const USER_INFO = /(:\/\/)([^\s/?#:@]*:)?[^\s/?#"<>]+@/g;
const QUERY_FIELD = /([?&;])([^\s?&;=#"<>]{1,100})=([^\s&#"<>]+)/g;

/** Whether a header, a query field or an element of this name is likely to hold a credential. */
export function isSecretName(name: string): boolean {
  return SECRET_NAME.test(name);
}

/** Hides the password of each URL in a text, and the values of query fields such as `api_key`. */
export function maskAddresses(text: string): string {
  return text
    .replace(USER_INFO, `$1$2${MASK}@`)
    .replace(QUERY_FIELD, (field, start: string, name: string) =>
      isSecretName(name) ? `${start}${name}=${MASK}` : field,
    );
}
