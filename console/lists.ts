import type { Calls, CallView, Events, Instances } from '../proxy/admin/views.js';
import { badge, button, clockTime, html, localName, muted, show, type Tone } from './dom.js';
import { openResolve } from './resolve.js';
import { stateBadge, traceButton } from './trace.js';

const SEVERITY_TONES = { info: 'plain', warning: 'warn', error: 'bad', critical: 'bad' } satisfies Record<string, Tone>;

function list(rows: HTMLElement[], whenEmpty: string): HTMLElement {
  return rows.length > 0 ? html('ul', { class: 'rows' }, ...rows) : muted(whenEmpty);
}

function callRow(call: CallView, mayResolve: boolean): HTMLElement {
  const last = call.attempts.at(-1);
  const why = last ? `Attempt ${last.number} by ${last.by}: ${last.reason ?? last.result}` : 'Never sent';
  return html(
    'li',
    {},
    clockTime(call.since),
    badge(call.state === 'doubt' ? 'in doubt' : call.state, call.state === 'doubt' ? 'bad' : 'warn'),
    html(
      'div',
      { class: 'what' },
      html('strong', {}, `${call.partner}/${call.operation}`),
      ` for ${call.request}`,
      muted(why),
    ),
    traceButton(call.id, call.instance),
    mayResolve && button(`resolve-${call.id}`, 'Resolve…', '', () => void openResolve(call)),
  );
}

export function showCalls({ calls, total }: Calls, mayResolve: boolean): void {
  const more = total > calls.length && muted(`These are the oldest ${calls.length} of ${total}.`);
  const rows = calls.map((call) => callRow(call, mayResolve));
  show('calls-view', list(rows, 'No call waits for an operator.'), more);
}

export function showInstances({ instances }: Instances): void {
  const rows = instances.map((instance) =>
    html(
      'li',
      {},
      clockTime(instance.startedAt),
      traceButton('latest', instance.number),
      html('span', { class: 'what' }, `${localName(instance.process)} for ${instance.request}`),
      stateBadge(instance),
    ),
  );
  show('instances-view', list(rows, 'No instance has run yet.'));
}

export function showEvents({ events }: Events): void {
  const rows = events.map(({ at, severity, message, actor }) =>
    html(
      'li',
      {},
      clockTime(at),
      badge(severity, SEVERITY_TONES[severity]),
      html('span', { class: 'what' }, actor ? `${message} By ${actor}.` : message),
    ),
  );
  show('events-view', list(rows.reverse(), 'No such events.'));
}
