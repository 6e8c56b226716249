import { addressReply } from '../../../common/soap/addressing.js';
import type { ReplyAddressing } from '../../../replica/ports/reply-addressing.js';
import { faultFor, refused } from './rejections.js';

/** As WS-Addressing has it. */
export const replyAddressing: ReplyAddressing = (to, reply) =>
  addressReply(to, reply ?? faultFor(refused('noReply'))) ?? {
    unsent: { status: 202, headers: {}, body: Buffer.alloc(0) },
  };
