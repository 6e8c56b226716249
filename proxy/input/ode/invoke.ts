import type { IncomingHttpHeaders, ServerResponse } from 'node:http';
import { REASON_PHRASE } from '../../../common/http/headers.js';
import type { Reply } from '../../../coordinator/messages.js';
import { faultReply } from '../../../common/soap/index.js';

/** A fault that no operation declares, which ODE takes for a failure without logging a stack trace. */
const SOAP_FAILURE = faultReply({ code: 'Server', reason: 'Lockstep has ended this invoke.' });
const HTTP_FAILURE: Reply<Buffer> = { status: 503, headers: {}, body: Buffer.alloc(0) };

export interface InvokeRequest {
  method: string;
  /** What follows the label in the URL. */
  path: string;
  headers: IncomingHttpHeaders;
  /** The names of the headers, as the engine wrote them. */
  headerNames: string[];
  body: Buffer;
}

/** One request of the engine, held until it is answered. */
export class Invoke {
  readonly #response: ServerResponse;

  constructor(
    /** As the URL has it. */
    readonly label: string,
    readonly request: InvokeRequest,
    response: ServerResponse,
  ) {
    this.#response = response;
  }

  answer({ status, headers, body }: Reply<Buffer>): void {
    const { [REASON_PHRASE]: reason, ...fields } = headers;
    if (reason === undefined) {
      this.#response.writeHead(status, { ...headers, 'content-length': body.length }).end(body);
      return;
    }
    // The process can read every header, so Node must add none of its own.
    this.#response.sendDate = false;
    this.#response.removeHeader('connection');
    this.#response.writeHead(status, reason, fields).end(body);
  }

  fail(): void {
    this.answer(this.request.headers.soapaction === undefined ? HTTP_FAILURE : SOAP_FAILURE);
  }

  /** The listener is called if the engine hangs up before it has an answer. */
  onBroken(listener: () => void): void {
    this.#response.once('close', () => this.#response.writableEnded || listener());
  }
}
