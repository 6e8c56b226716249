import type { Status } from '../proxy/admin/views.js';
import { badge, html, show, type Tone } from './dom.js';

type Replica = Status['replicas'][number];

function toneOf({ state }: Replica): Tone {
  if (state === 'live' || state === 'standby') return 'good';
  return state === 'down' || state === 'diverged' ? 'bad' : 'warn';
}

function health(status: Status): HTMLElement {
  const live = status.replicas.filter(({ state }) => state === 'live').length;
  const count = `${live} of ${status.replicas.filter(({ role }) => role !== 'standby').length} live`;
  const draining = status.replicas.filter(({ state }) => state === 'draining').length;
  if (live + draining < status.voteThreshold) return badge(`No majority: ${count}`, 'bad');
  const isDisputed = status.replicas.some(({ soundness }) => soundness?.verdict === 'disputed');
  if (isDisputed || status.callsInDoubt + status.callsHeld + status.instancesSetAside > 0) {
    return badge(`Needs an operator: ${count}`, 'warn');
  }
  const isDegraded = status.replicas.some((replica) => toneOf(replica) !== 'good');
  return isDegraded ? badge(`Degraded: ${count}`, 'warn') : badge(`Healthy: ${count}`, 'good');
}

function figures(style: string, pairs: [string, number | undefined][]): HTMLElement {
  const figure = ([name, value]: [string, number | undefined]) =>
    html('div', {}, html('dt', {}, name), html('dd', {}, value?.toLocaleString() ?? '–'));
  return html('dl', { class: style }, ...pairs.map(figure));
}

function card(replica: Replica): HTMLElement {
  const labels = Object.entries(replica.labels).map(([name, value]) => `${name}=${value}`);
  return html(
    'li',
    { class: `replica ${toneOf(replica)}` },
    html('h3', {}, replica.id, replica.leader && badge('leader', 'plain'), badge(replica.state, toneOf(replica))),
    figures('small', [
      ['Lag', replica.lag],
      ['In engine', replica.residentInstances],
      ['Lost votes', replica.lostVotes],
    ]),
    html('p', { class: 'muted' }, [replica.role, ...labels, replica.gateway ?? 'not seen yet'].join(' · ')),
  );
}

export function showTopology(status: Status): void {
  const { group, self, position, epoch, voteThreshold } = status;
  document.title = `${group} · Lockstep`;
  show('group', `${group}, seen from ${self}`);
  show('health', health(status));
  show(
    'topology-view',
    html(
      'p',
      { class: 'log' },
      html('strong', {}, 'Log'),
      `position ${position.toLocaleString()} · epoch ${epoch} · an output needs ${voteThreshold}`,
    ),
    html('ul', { class: 'replicas' }, ...status.replicas.map(card)),
    figures('large', [
      ['Open instances', status.openInstances],
      ['Calls in doubt', status.callsInDoubt],
      ['Calls held', status.callsHeld],
      ['Set aside', status.instancesSetAside],
      ['Unmatched requests', status.unmatchedRequests],
    ]),
  );
}
