import type { Calls, Events, HolderView, Instances, Status, Traffic } from '../proxy/admin/views.js';
import { ApiError, ask, reasonOf, token } from './api.js';
import { showTraffic } from './charts.js';
import { badge, part, show } from './dom.js';
import { showCalls, showEvents, showInstances } from './lists.js';
import { showTopology } from './topology.js';
import { showTrace } from './trace.js';

const REFRESH_MS = 1000;
const SIGN_IN_HINT = 'Calls, traces and events need it. "lockstep console" prints a link that signs you in.';

const severity = part('severity', HTMLSelectElement);

/** The role is asked for each time, since it can change while the page is open. */
async function refreshCalls(): Promise<void> {
  const [{ name, role }, calls] = await Promise.all([ask<HolderView>('whoami'), ask<Calls>('calls?limit=20')]);
  show('holder', name !== undefined && `${name}, ${role}`);
  showCalls(calls, role !== 'viewer');
}

function showSignedIn(note = SIGN_IN_HINT): void {
  const signedIn = token.get() !== null;
  part('sign-in', HTMLElement).hidden = signedIn;
  part('sign-out', HTMLElement).hidden = !signedIn;
  for (const section of document.querySelectorAll<HTMLElement>('.private')) section.hidden = !signedIn;
  show('sign-in-note', note);
  show('holder');
}

function takeTokenFromLink(): void {
  const given = new URLSearchParams(location.hash.slice(1)).get('token');
  if (!given) return;
  token.set(given);
  history.replaceState(null, '', location.pathname);
  showSignedIn();
}

async function refresh(): Promise<void> {
  const used = token.get();
  const views = [ask<Status>('status').then(showTopology), ask<Traffic>('traffic').then(showTraffic)];
  if (used !== null) {
    views.push(
      refreshCalls(),
      ask<Instances>('instances?show=all&limit=8').then(showInstances),
      ask<Events>(`events?limit=50&severity=${severity.value}`).then(showEvents),
    );
  }
  const failure = (await Promise.allSettled(views)).find((view) => view.status === 'rejected');
  const error: unknown = failure?.reason;
  const isDenied = error instanceof ApiError && [401, 403].includes(error.status);
  document.body.classList.toggle('stale', failure !== undefined && !isDenied);
  if (failure && !isDenied) show('health', badge(reasonOf(error), 'bad'));
  if (isDenied && used !== null && used === token.get()) {
    token.forget();
    showSignedIn(error.message);
  }
}

function onSubmit(formId: string, inputId: string, action: (value: string) => void): void {
  part(formId, HTMLFormElement).addEventListener('submit', (event) => {
    event.preventDefault();
    action(part(inputId, HTMLInputElement).value.trim());
  });
}

onSubmit('trace-form', 'trace-id', (id) => void showTrace(id));
onSubmit('sign-in', 'token', (value) => {
  token.set(value);
  part('sign-in', HTMLFormElement).reset();
  showSignedIn();
});
part('sign-out', HTMLElement).addEventListener('click', () => {
  token.forget();
  location.reload();
});
addEventListener('hashchange', takeTokenFromLink);

takeTokenFromLink();
showSignedIn();
for (;;) {
  if (!document.hidden) await refresh();
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
