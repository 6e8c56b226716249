import { isBlob } from '../../coordinator/bodies.js';
import type { Body, Effect, Output } from '../../coordinator/messages.js';

const CONTEXT_CHARACTERS = 80;
const EXCERPT_CHARACTERS = 600;

/** The stretch in which two outputs differ, with a little of what is around it, for an operator to read. */
export function differenceOf(agreed: Output | undefined, own: Output): { agreed: string; own: string } {
  const ownText = textOf(own);
  if (!agreed) return { agreed: '(none, or no longer kept)', own: ownText.slice(0, EXCERPT_CHARACTERS) };
  const agreedText = textOf(agreed);
  let start = 0;
  while (start < ownText.length && ownText[start] === agreedText[start]) start += 1;
  let tail = 0;
  const shorter = Math.min(ownText.length, agreedText.length);
  while (tail < shorter - start && ownText.at(-1 - tail) === agreedText.at(-1 - tail)) tail += 1;
  const from = Math.max(0, start - CONTEXT_CHARACTERS);
  const excerpt = (text: string) =>
    text.slice(from, Math.min(text.length - tail + CONTEXT_CHARACTERS, from + EXCERPT_CHARACTERS));
  return { agreed: excerpt(agreedText), own: excerpt(ownText) };
}

function textOf(output: Output): string {
  return output.effects.map(describe).join('\n');
}

function describe(effect: Effect): string {
  switch (effect.kind) {
    case 'call':
      return `call ${effect.call} to ${effect.partner}/${effect.operation} ${effect.address ?? ''} ${show(effect.request.body)}`;
    case 'reply':
      return `reply ${effect.reply.status} ${show(effect.reply.body)}`;
    case 'state':
      return `state ${show(effect.state)}`;
    case 'waits':
      return JSON.stringify(effect);
    case 'end':
      return `${effect.how} ${effect.reply ? show(effect.reply.body) : ''}`;
  }
}

function show(body: Body): string {
  return isBlob(body) ? `(${body.size} bytes with digest ${body.blob})` : body.toString('utf8', 0, 1024 * 1024);
}
