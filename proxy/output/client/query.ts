import { LockstepError } from '../../../common/errors.js';
import type { Files } from '../../../common/manifest.js';
import { buildElement, parseQName, writeElement, type QName, type XmlElement } from '../../../common/xml/index.js';
import { readContract, SCHEMA_NAMESPACE, schemasOf } from '../../../common/soap/contracts.js';
import { buildEnvelope, scanEnvelope } from '../../../common/soap/index.js';
import { findOperation, type Target } from './dispatch.js';
import type { Incoming } from './front.js';
import type { SoapMessage } from './intake.js';

/** A child of the operation's element that a query parameter can fill. */
interface Field extends QName {
  required: boolean;
}

/** ODE also takes `GET SERVICE/OPERATION?field=value`, and answers it with XML that has no envelope. */
export function messageFromQuery({ query, form }: Incoming, target: Target, contracts: Files): SoapMessage {
  form.style = 'plain';
  const { name: action, element, parts } = findOperation(target, [target.suffix], undefined);
  if (element === undefined) return { envelope: scanEnvelope(buildEnvelope('')), action };
  const name = parseQName(element);
  const fields =
    parts?.map((local) => ({ namespace: '', local, required: true })) ??
    fieldsOf(schemasOf(readContract(contracts, target.service.wsdl)), name);
  const missing = fields.find(({ local, required }) => required && !query.has(local));
  if (missing)
    throw new LockstepError('wrong-message', `The operation ${action} requires the parameter ${missing.local}.`);
  const children = fields.flatMap((field) => query.getAll(field.local).map((value) => buildElement(field, {}, value)));
  return { envelope: scanEnvelope(buildEnvelope(writeElement(buildElement(name, {}, children)))), action };
}

function fieldsOf(schemas: XmlElement[], name: QName): Field[] {
  const declaration = (kind: string, wanted: QName | undefined) =>
    schemas
      .filter((schema) => (schema.attribute('targetNamespace') ?? '') === wanted?.namespace)
      .flatMap((schema) => schema.elements(SCHEMA_NAMESPACE, kind))
      .find((each) => each.attribute('name') === wanted?.local);
  const element = declaration('element', name);
  const type =
    element?.element(SCHEMA_NAMESPACE, 'complexType') ??
    declaration('complexType', element?.qualifiedAttribute('type'));
  const group = type?.element(SCHEMA_NAMESPACE, 'sequence') ?? type?.element(SCHEMA_NAMESPACE, 'all');
  if (!group)
    throw new LockstepError(
      'wrong-message',
      `The element ${name.local} is not a list of fields, so no query can fill it. POST it instead.`,
    );
  return group.elements(SCHEMA_NAMESPACE, 'element').map(fieldOf);
}

function fieldOf(declaration: XmlElement): Field {
  const schema = declaration.ancestors().find((each) => each.is(SCHEMA_NAMESPACE, 'schema'));
  const isQualified = (declaration.attribute('form') ?? schema?.attribute('elementFormDefault')) === 'qualified';
  const namespace = (isQualified && schema?.attribute('targetNamespace')) || '';
  const name = declaration.qualifiedAttribute('ref') ?? { namespace, local: declaration.attribute('name') ?? '' };
  return { ...name, required: declaration.attribute('minOccurs') !== '0' };
}
