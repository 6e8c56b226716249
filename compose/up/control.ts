/** How other commands reach a running launcher: one authenticated POST on loopback, answered when the work is done. */
import { timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { request, type IncomingMessage, type Server } from 'node:http';
import { json } from 'node:stream/consumers';
import { z } from 'zod';
import { digestOf } from '../../common/digest.js';
import { relayedCode } from '../../common/error-codes.js';
import { LockstepError, messageOf } from '../../common/errors.js';
import { linesOf } from '../../proxy/config/secret.js';
import { serve } from '../../proxy/listen.js';
import { LOOPBACK } from '../ports.js';
import { PortPlan } from './port-plan.js';
import { ADMIN_TOKEN_FILE, StateFolder } from './state-folder.js';

const orderSchema = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('scale'), replicas: z.int(), actor: z.string() }),
  z.object({ kind: z.literal('remove'), replica: z.string(), actor: z.string() }),
  z.object({ kind: z.enum(['addStandby', 'promoteStandby']), replica: z.string(), actor: z.string() }),
  z.object({ kind: z.literal('replaceEngine'), replica: z.string() }),
]);
export type Order = z.infer<typeof orderSchema>;

const answerSchema = z.union([
  z.object({ replicas: z.array(z.string()) }),
  z.object({ error: z.object({ code: z.string(), message: z.string() }) }),
]);
type Answer = z.infer<typeof answerSchema>;

/** `obey` resolves with the ids of the group's replicas. The caller closes the server. */
export function serveControl(
  port: number,
  token: () => string,
  obey: (order: Order) => Promise<string[]>,
): Promise<Server> {
  const answer = async (incoming: IncomingMessage): Promise<Answer> => {
    try {
      if (!carriesToken(incoming, token())) {
        throw new LockstepError('unauthorized', 'The launcher on this port belongs to another state folder.');
      }
      return { replicas: await obey(orderSchema.parse(await json(incoming))) };
    } catch (error) {
      return { error: { code: error instanceof LockstepError ? error.code : 'failed', message: messageOf(error) } };
    }
  };
  return serve({ listen: `${LOOPBACK}:${port}` }, 'launcher', (incoming, response) => {
    void answer(incoming).then((body) => {
      response.writeHead('error' in body ? 400 : 200, { 'content-type': 'application/json' }).end(JSON.stringify(body));
    });
  });
}

function carriesToken({ headers }: IncomingMessage, token: string): boolean {
  const digest = (text: string) => Buffer.from(digestOf(text));
  return timingSafeEqual(digest(headers.authorization ?? ''), digest(authorizationFor(token)));
}

/** The file holds two tokens while one replaces the other. */
function authorizationFor(tokens: string): string {
  return `Bearer ${linesOf(tokens)[0]}`;
}

/** Resolves with the ids of the group's replicas, once the order is carried out. */
export async function askLauncher(folder: string, order: Order): Promise<string[]> {
  const state = new StateFolder(folder);
  const plan = state.readPlan();
  if (plan?.kind !== 'group') {
    const what = plan ? 'holds a baseline, which has no replicas' : 'is not the state folder of a group';
    throw new LockstepError('no-group', `${state.root} ${what}.`);
  }
  const outgoing = request({
    host: LOOPBACK,
    port: new PortPlan(plan.port).control,
    method: 'POST',
    agent: false,
    headers: { authorization: authorizationFor(state.secret(ADMIN_TOKEN_FILE)) },
  }).end(JSON.stringify(order));
  const [response] = (await once(outgoing, 'response').catch((error: unknown) => {
    const remedy = `Start it with "lockstep up --state ${folder}".`;
    throw new LockstepError(
      'not-running',
      `The launcher of ${state.root} does not answer (${messageOf(error)}). ${remedy}`,
    );
  })) as [IncomingMessage];
  const answer = answerSchema.parse(await json(response));
  if ('error' in answer) throw new LockstepError(relayedCode(answer.error.code), answer.error.message);
  return answer.replicas;
}
