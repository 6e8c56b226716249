import { WHOLE_HEADER } from '../../common/soap/whole-message.js';
import type { XmlElement } from '../../common/xml/index.js';
import { copy, fromVariable, sequence } from '../bpel/statements.js';
import { bpel, elementsIn } from '../bpel/tree.js';
import type { Message } from '../wsdl/model.js';
import type { Rewrite } from './rewrite.js';
import { assign, scopeWith, set, stringVariable, when } from './syntax.js';

/**
 * A message that came from a request has that request's SOAP headers, and the start context among them. ODE's HTTP binding
 * would write each as an HTTP header with a bare line feed in it, which is not HTTP. A header cannot be removed, so `send`
 * gets a new message: the parts, and the text of the headers that the process sets itself.
 */
export function withOwnHeadersOnly(
  rewrite: Rewrite,
  variable: string,
  message: Message,
  send: (variable: string) => XmlElement,
): XmlElement {
  if (message.parts.length === 0) return send(variable);
  // Reading a header that is not there adds it, so the user's variable is read through a copy.
  const [source, outgoing, text] = [rewrite.nameFor('Source'), rewrite.nameFor('Outgoing'), rewrite.nameFor('Header')];
  const parts = message.parts.map(({ name: part }) =>
    copy(bpel('from', { variable: source, part }), bpel('to', { variable: outgoing, part }), {
      keepSrcElementName: 'yes',
    }),
  );
  const names = new Set(elementsIn(rewrite.root, 'to').flatMap((to) => to.attribute('header') ?? []));
  names.delete(WHOLE_HEADER);
  const headers = [...names].flatMap((header) => [
    assign(set(text, bpel('from', { variable: source, header }))),
    when(`$${text} != ''`, assign(copy(`string($${text})`, bpel('to', { variable: outgoing, header })))),
  ]);
  const messages = [source, outgoing].map((name) => bpel('variable', { name, messageType: message.name }));
  const prepare = assign(set(source, fromVariable(variable)), parts);
  return scopeWith([...messages, stringVariable(text)], sequence(prepare, headers, send(outgoing)));
}
