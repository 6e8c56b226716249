import { z } from 'zod';
import { manifestSchema, type Bundle } from '../common/manifest.js';
import { codec } from './codec.js';
import { bytes, type BlobRef, type Body, type Effect, type Input, type Message, type Output } from './messages.js';

const files = z.record(z.string(), bytes);
export const bundleCodec = codec<Bundle>(
  'deployed unit',
  z.object({ manifest: manifestSchema, transformed: files, contracts: files }),
);

export function isBlob(body: Body): body is BlobRef {
  return !Buffer.isBuffer(body);
}

export function sizeOf(body: Body): number {
  return isBlob(body) ? body.size : body.length;
}

export function withBody<A, B, M extends Message<A>>(
  message: M & Message<A>,
  convert: (body: A) => B,
): Omit<M, 'body'> & Message<B> {
  return { ...message, body: convert(message.body) };
}

export function mapInput<A, B>(input: Input<A>, convert: (body: A) => B): Input<B> {
  switch (input.kind) {
    case 'request':
      return { ...input, request: { ...input.request, message: withBody(input.request.message, convert) } };
    case 'outcome':
      return input.outcome.kind === 'reply'
        ? { ...input, outcome: { kind: 'reply', reply: withBody(input.outcome.reply, convert) } }
        : { ...input, outcome: input.outcome };
    case 'timer':
    case 'cancel':
      return input;
  }
}

function mapEffect<A, B>(effect: Effect<A>, convert: (body: A) => B): Effect<B> {
  switch (effect.kind) {
    case 'call':
      return { ...effect, request: withBody(effect.request, convert) };
    case 'reply':
      return { ...effect, reply: withBody(effect.reply, convert) };
    case 'end':
      return { ...effect, reply: effect.reply && withBody(effect.reply, convert) };
    case 'state':
      return { ...effect, state: convert(effect.state) };
    case 'waits':
      return effect;
  }
}

export function mapOutput<A, B>(output: Output<A>, convert: (body: A) => B): Output<B> {
  return { ...output, effects: output.effects.map((effect) => mapEffect(effect, convert)) };
}

export function bodiesOfInput<B>(input: Input<B>): B[] {
  const found: B[] = [];
  mapInput(input, (body) => found.push(body));
  return found;
}

export function bodiesOfOutput<B>(output: Output<B>): B[] {
  const found: B[] = [];
  mapOutput(output, (body) => found.push(body));
  return found;
}
