import type { InstanceView, Step, TraceView } from '../proxy/admin/views.js';
import { ask, reasonOf } from './api.js';
import { badge, button, duration, html, localName, muted, part, show, svg, type Tone } from './dom.js';

const TONES: Record<InstanceView['state'], Tone> = {
  running: 'plain',
  waiting: 'plain',
  completed: 'good',
  faulted: 'warn',
  exited: 'warn',
  cancelled: 'warn',
  suspended: 'warn',
  discarded: 'warn',
  held: 'bad',
  doubt: 'bad',
  setAside: 'bad',
};

export function stateBadge({ state }: InstanceView): HTMLElement {
  return badge(state, TONES[state]);
}

/** `place` keeps apart the buttons of different views. */
export function traceButton(place: string, instance: number): HTMLElement {
  return button(`trace-${place}-${instance}`, `#${instance}`, 'link', () => {
    part('trace-id', HTMLInputElement).value = `#${instance}`;
    void showTrace(`#${instance}`).then(() => part('trace-view', HTMLElement).focus());
  });
}

export async function showTrace(id: string): Promise<void> {
  try {
    show('trace-view', ...draw(await ask<TraceView>(`trace?id=${encodeURIComponent(id)}`)));
  } catch (error) {
    show('trace-view', html('p', { class: 'problem', role: 'alert' }, reasonOf(error)));
  }
}

function draw(view: TraceView): HTMLElement[] {
  const { others = [], unmatched = [] } = view;
  const links = others.flatMap((other) => [' ', traceButton('other', other.number)]);
  return [
    ...drawInstance(view),
    ...(others.length > 0 ? [html('p', {}, 'Other instances with this value:', ...links)] : []),
    ...unmatched.map(({ id, operation }) => muted(`No instance has taken the message ${id} for ${operation}.`)),
  ];
}

function drawInstance({ request, instance, timeline, lostVotes }: TraceView): HTMLElement[] {
  if (!instance) return request ? [muted(`The request ${request.id} is ${request.state}.`)] : [];
  const { number, process, version, startedAt, waitsFor } = instance;
  const spanMs = Math.max(1, ...timeline.map(({ at, durationMs = 0 }) => at + durationMs - startedAt));
  return [
    html(
      'h3',
      {},
      `Instance ${number} of ${localName(process)}`,
      stateBadge(instance),
      badge(version.slice(0, 12), 'plain'),
    ),
    html('ol', { class: 'timeline' }, ...timeline.map((step) => row(step, startedAt, spanMs))),
    ...waitsFor.map((what) => muted(`Waits for: ${what}`)),
    ...lostVotes.flatMap(({ replica, key, where, agreed, own }) => [
      html('h3', {}, `${replica} lost the vote on ${key}${where ? `: ${where}` : ''}`),
      html('pre', {}, `agreed:  ${agreed}\nits own: ${own}`),
    ]),
  ];
}

function row({ at, durationMs, kind, text, trouble }: Step, startedAt: number, spanMs: number): HTMLElement {
  const position = (time: number) => `${(100 * (time - startedAt)) / spanMs}%`;
  return html(
    'li',
    { class: trouble ? `${kind} trouble` : kind },
    html('span', { class: 'muted' }, `+${duration(at - startedAt)}`),
    html('strong', {}, kind),
    html('span', { class: 'what' }, text),
    svg(
      'svg',
      { 'aria-hidden': 'true' },
      svg('line', { x1: position(at), x2: position(at + (durationMs ?? 0)), y1: '50%', y2: '50%' }),
    ),
    html('span', { class: 'muted took' }, durationMs === undefined ? '' : duration(durationMs)),
  );
}
