import type { HttpRequest, Reply, ReplyTo } from '../../coordinator/messages.js';

/**
 * Makes the message that takes a reply to the address which a client named. Without a reply, it tells the client that
 * the instance gave none. When the client asked for no such message, it gives what stands in for the client's answer.
 */
export type ReplyAddressing = (
  to: ReplyTo,
  reply: Reply<Buffer> | undefined,
) => { address: string; request: HttpRequest<Buffer> } | { unsent: Reply<Buffer> };
