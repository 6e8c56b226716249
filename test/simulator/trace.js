import { inspect } from 'node:util';
import { recordCodec } from '../../dist/coordinator/entries.js';

function describeEntry({ kind, request, output, change, event, result, manifest, settings, ...rest }) {
  const { kind: changeKind, member, instance, call, resolution } = change ?? {};
  const subject = [
    request?.id ?? request,
    output?.key,
    result?.kind,
    result?.reason,
    event?.message,
    manifest?.version,
  ];
  subject.push(changeKind, member, instance, call, resolution?.kind ?? resolution, settings && 'with settings');
  const numbers = Object.entries(rest).filter(([, value]) => typeof value !== 'object' || Array.isArray(value));
  return [kind, ...subject.filter((part) => part !== undefined), ...numbers.map((pair) => pair.join('='))].join(' ');
}

/** One line for something that happened in a run. */
export function traceLine(timeMs, who, what, details) {
  const start = `${String(timeMs).padStart(7)} ${who.padEnd(8)} ${what}`;
  if (!Buffer.isBuffer(details))
    return details ? `${start} ${inspect(details, { breakLength: Infinity, compact: true })}` : start;
  const { by, entries } = recordCodec.decode(details);
  return `${start} by ${by}: ${entries.map(describeEntry).join('; ')}`;
}
