/**
 * An HTTP message as Lockstep holds it. `B` is the type of its body. Header names are in lower case, except in a reply
 * that has a `REASON_PHRASE`.
 */
export interface HttpMessage<B = Buffer> {
  headers: Record<string, string>;
  body: B;
}

export interface Reply<B = Buffer> extends HttpMessage<B> {
  status: number;
}

export function isFault({ status }: Reply<unknown>): boolean {
  return status >= 400;
}

export interface HttpRequest<B = Buffer> extends HttpMessage<B> {
  method: string;
  /** What follows the endpoint's address: empty for SOAP, a path and query otherwise. */
  path: string;
}

/** Where and how a client wants its reply, when it is not to come on the request's connection. */
export interface ReplyTo {
  address: string;
  faultAddress: string;
  relatesTo: string;
  /** The versions of SOAP and of WS-Addressing that the caller used. */
  version: '1.1' | '1.2';
  namespace: string;
  action: string;
  /** The reference parameters of each address, as header blocks. */
  parameters: string;
  faultParameters: string;
}
