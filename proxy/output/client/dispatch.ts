import { unescape } from 'node:querystring';
import { LockstepError } from '../../../common/errors.js';
import type { ProvidedOperation, ProvidedService } from '../../../common/manifest.js';
import { serviceNamesIn, SERVICES_PATH } from '../../../common/service-paths.js';
import { parseQName } from '../../../common/xml/index.js';
import type { Envelope, Outline } from '../../../common/soap/index.js';
import type { Requests, ServiceView } from '../../../replica/ports/requests.js';
import { quoted, refused } from './rejections.js';

export interface Target extends ServiceView {
  /** What follows the service's name in the path. It may name an operation. */
  suffix: string;
}

export function findTarget(path: string, requests: Requests): Target {
  const written = path.startsWith(SERVICES_PATH) ? path.slice(SERVICES_PATH.length) : '';
  for (const { name, suffix } of [written, unescape(written)].flatMap(serviceNamesIn)) {
    const view = requests.service(name);
    if (view) return { ...view, suffix };
  }
  // A replica that is still reading the log does not know yet which services there are.
  if (requests.admit(0) === 'unavailable') throw refused('unavailable');
  throw new LockstepError('unknown-service', `The service cannot be found for the path ${quoted(path)}.`);
}

/** In the order of ODE's dispatchers: the action, the name of the body's element, then the path. */
export function findOperation(
  { service, suffix }: Target,
  actions: (string | undefined)[],
  payload: Outline | undefined,
): ProvidedOperation {
  const { operations } = service;
  const named = (name: string | undefined) => operations.find((operation) => operation.name === name);
  const takers = operations.filter(({ element }) => (element && parseQName(element).local) === payload?.local);
  const operation =
    actions.map((action) => action && operationByAction(service, action)).find(Boolean) ||
    [named(payload?.local), named(payload?.local.replace(/(Request|Response)$/, '')), named(suffix)].find(
      (each) => each && takers.includes(each),
    ) ||
    takers.findLast(({ element }) => element === payload?.name) ||
    takers.at(-1) ||
    named(suffix);
  if (operation) return operation;
  const asked = `the action ${quoted(actions.find(Boolean) ?? '')} or the element ${quoted(payload?.name ?? '')}`;
  throw new LockstepError(
    'unknown-operation',
    `Operation not found: the service ${service.name} has none for ${asked}.`,
  );
}

export function operationByAction(service: ProvidedService, action: string): ProvidedOperation | undefined {
  return byAction(service, action) ?? service.operations.find(({ name }) => name === action);
}

function byAction({ operations }: ProvidedService, action: string): ProvidedOperation | undefined {
  const matching = operations.filter(({ soapAction }) => soapAction === action);
  return matching.length === 1 ? matching[0] : undefined;
}

/** An action for which the engine can only pick this operation. It takes an operation's name as one too. */
export function actionFor(service: ProvidedService, operation: ProvidedOperation): string {
  return operation.soapAction !== '' && byAction(service, operation.soapAction) ? operation.soapAction : operation.name;
}

/** Refuses what the engine would, before the request is acknowledged. */
export function checkMessage({ name, element, parts = [], headers = [] }: ProvidedOperation, envelope: Envelope): void {
  const { payload } = envelope;
  const wrong = (what: string) => new LockstepError('wrong-message', `The operation ${name} ${what}.`);
  if (element !== undefined && payload?.name !== element) {
    throw wrong(`takes the element ${element}, but the SOAP body holds ${payload ? quoted(payload.name) : 'none'}`);
  }
  const missingPart = parts.find((part) => !payload?.children.some((child) => child.name === part));
  if (missingPart !== undefined) throw wrong(`requires the part ${missingPart}, in no namespace`);
  // ODE looks for required blocks only in a message that has a header.
  const missingHeader =
    envelope.header && headers.find((header) => !envelope.headers.some((block) => block.name === header));
  if (missingHeader !== undefined) throw wrong(`requires the header ${missingHeader}`);
}
