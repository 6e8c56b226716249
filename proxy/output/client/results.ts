import type { IncomingMessage } from 'node:http';
import { z } from 'zod';
import { LockstepError } from '../../../common/errors.js';
import type { Reply } from '../../../coordinator/messages.js';
import { headerOf } from '../../../common/http/headers.js';
import type { Answer, Requests } from '../../../replica/ports/requests.js';
import { accepted, renderInTurns, type Form } from './form.js';
import type { Incoming } from './front.js';
import { credentialsOf } from './identity.js';
import { refused } from './rejections.js';

export const RESULTS_PATH = '/ode/results/';
const TICKET_FORMAT = 1;
const POLL_AGAIN = { 'retry-after': '1' };

/**
 * All that a gateway needs to give a result: the id, the form of the reply, the WS-Security proof, since a GET has no
 * envelope, and how far the log must be read to find the request.
 */
const ticketSchema = z.tuple([
  z.literal(TICKET_FORMAT),
  z.string(),
  z.enum(['1.1', '1.2', 'plain']),
  z.string(),
  z.int(),
]);

export function prefersAsync({ headers }: IncomingMessage): boolean {
  const preferences = headerOf(headers, 'prefer')?.split(',') ?? [];
  return preferences.some((preference) => preference.split(';')[0]?.trim().toLowerCase() === 'respond-async');
}

/** The location is a path with no host, because every gateway answers it. */
export function acceptedForLater(id: string, proof: string, position: number, form: Form): Reply<Buffer> {
  const ticket: z.infer<typeof ticketSchema> = [TICKET_FORMAT, id, form.style, proof, position];
  const location = RESULTS_PATH + Buffer.from(JSON.stringify(ticket)).toString('base64url');
  return accepted(form, { location, 'preference-applied': 'respond-async', ...POLL_AGAIN });
}

export async function serveResult({ request, path, form }: Incoming, requests: Requests): Promise<Reply<Buffer>> {
  const [, id, style, proof, position] = readTicket(path.slice(RESULTS_PATH.length));
  form.style = style;
  const answer = await requests.lookUp(id, credentialsOf(request, id, proof), position);
  if (!answer) throw noSuchResult();
  const reply =
    answer.kind === 'accepted' ? accepted(form, { location: path, ...POLL_AGAIN }) : await renderAnswer(answer, form);
  return { ...reply, headers: { ...reply.headers, 'cache-control': 'no-store' } };
}

export async function renderAnswer(answer: Answer, form: Form): Promise<Reply<Buffer>> {
  switch (answer.kind) {
    case 'reply':
      return renderInTurns({ ...answer.reply, headers: {} }, form);
    case 'accepted':
      return accepted(form);
    case 'refused':
      throw refused(answer.refusal);
  }
}

function readTicket(text: string): z.infer<typeof ticketSchema> {
  try {
    return ticketSchema.parse(JSON.parse(Buffer.from(text, 'base64url').toString()));
  } catch {
    throw noSuchResult();
  }
}

function noSuchResult(): LockstepError {
  return new LockstepError(
    'not-found',
    'There is no such result: it never existed, has expired, or belongs to other credentials.',
  );
}
