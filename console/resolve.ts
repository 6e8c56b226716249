/** The dialog that settles a call. Nothing is changed that has not been previewed exactly as it stands. */
import type { Resolution } from '../proxy/admin/routes.js';
import type { CallDetail, CallView, Changed } from '../proxy/admin/views.js';
import { ask, reasonOf } from './api.js';
import { html, muted, part, show } from './dom.js';

const dialog = part('resolve', HTMLDialogElement);
const form = part('resolve-form', HTMLFormElement);

let current: CallView | undefined;
let previewed: string | undefined;
let busy = false;

function pathOf({ instance, call }: CallView): string {
  return `instances/${instance}/calls/${encodeURIComponent(call)}`;
}

function chosen(): Resolution {
  const { kind, xml } = Object.fromEntries(new FormData(form)) as { kind: Resolution['kind']; xml: string };
  return kind === 'reply' ? { kind, xml } : { kind };
}

function note(text: string, style: string): void {
  show('resolve-note', html('span', { class: style }, text));
}

function startOver(): void {
  previewed = undefined;
  part('resolve-reply', HTMLElement).hidden = chosen().kind !== 'reply' || current?.oneWay === true;
  show('resolve-submit', 'Preview');
  show('resolve-note');
}

export async function openResolve(call: CallView): Promise<void> {
  current = call;
  form.reset();
  startOver();
  const about = muted(
    `${call.partner}/${call.operation} of instance ${call.instance}, with MessageID ${call.messageId}`,
  );
  show('resolve-call', about);
  dialog.showModal();
  try {
    const { payload, payloadCut } = await ask<CallDetail>(pathOf(call));
    const request = html('pre', { tabindex: 0, 'aria-label': 'The request' }, payload, payloadCut && '…');
    if (current === call) show('resolve-call', about, request);
  } catch (error) {
    note(reasonOf(error), 'problem');
  }
}

async function submit(call: CallView): Promise<void> {
  const resolution = chosen();
  const dryRun = previewed !== JSON.stringify(resolution);
  const { summary } = await ask<Changed>(`${pathOf(call)}/resolve`, { revision: call.revision, resolution, dryRun });
  if (current !== call) return;
  if (dryRun) {
    previewed = JSON.stringify(resolution);
    note(`${summary}.`, 'preview');
    return show('resolve-submit', 'Confirm');
  }
  dialog.close();
  show('calls-note', `${summary}.`);
  part('calls-title', HTMLElement).focus();
}

form.addEventListener('input', startOver);
part('resolve-close', HTMLButtonElement).addEventListener('click', () => dialog.close());
form.addEventListener('submit', (event) => {
  event.preventDefault();
  if (!current || busy) return;
  busy = true;
  submit(current)
    .catch((error: unknown) => note(reasonOf(error), 'problem'))
    .finally(() => (busy = false));
});
// A preview comes back so fast that the second half of a double click would confirm it.
part('resolve-submit', HTMLButtonElement).addEventListener('click', (event) => {
  if (event.detail > 1) event.preventDefault();
});
