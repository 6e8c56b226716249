import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { escapeText } from '../../../dist/common/xml/index.js';
import { sharedCluster } from '../../support/cluster.js';
import { scratchFolder } from '../../support/scratch.js';
import { answer, elementsOf, envelope, fault, RELAY_UNIT, startRecorder, textOf, typed } from '../../support/wire.js';

/** The depot at its best: it refuses a note that says so, and gives a receipt for any other. */
export function behave({ text }, response) {
  if (elementsOf(text, 'note').length === 0) return answer(response, '', { status: 202 });
  const said = escapeText(textOf(text, 'text'));
  if (said.startsWith('refuse')) return answer(response, fault(typed('refusal', said)), { status: 500 });
  answer(response, envelope(typed('receipt', `stored ${said} for 5 €`), '<shelf xmlns="urn:depot">7</shelf>'));
}

let relay;

/** The relay unit in the shared group, with a depot that records its calls. */
export function sharedRelay() {
  return (relay ??= deployRelay());
}

async function deployRelay() {
  const depot = await startRecorder(behave);
  const unit = join(scratchFolder('unit'), 'relay');
  cpSync(RELAY_UNIT, unit, { recursive: true });
  const wsdl = join(unit, 'depot.wsdl');
  writeFileSync(wsdl, readFileSync(wsdl, 'utf8').replace('http://127.0.0.1:26900', depot.url));
  const cluster = await sharedCluster();
  await cluster.deploy(unit);
  return { cluster, depot, unit };
}

export function callsSaying(server, said) {
  return server.calls.filter(({ text }) => textOf(text, 'text') === said);
}
