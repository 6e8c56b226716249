/** The process's side of `common/soap/whole-message.ts`. */
import type { MessageLayout } from '../../common/manifest.js';
import { LOCKSTEP_NAMESPACE, NOTE, peerFaultVerdict } from '../../common/sites.js';
import { emptyPart, HEADER_MARK, messageOf, WHOLE_HEADER } from '../../common/soap/whole-message.js';
import { declarePrefix, xpathLiteral, type XmlElement } from '../../common/xml/index.js';
import { copy, expression, fromVariable, sequence, wholeVariable } from '../bpel/statements.js';
import { bpel } from '../bpel/tree.js';
import { isAllInBody, namesHeaders } from '../manifest/layouts.js';
import { ODE_EXTENSION, XPATH_2 } from '../namespaces.js';
import type { Message, Operation } from '../wsdl/model.js';
import type { Rewrite } from './rewrite.js';
import { assign, choose, lockstepName, scopeWith, set, stringVariable, throwFault, when } from './syntax.js';

/** From a message to the whole one in its header. ODE names a header by its local name alone. */
const CARRIED = `${WHOLE_HEADER}/*[namespace-uri() = '${LOCKSTEP_NAMESPACE}']/*`;

/** Whether the binding may lose something of a message that the process sends, or fail to write it. */
export function mayLoseInBinding({ root }: Rewrite, layout: MessageLayout): boolean {
  return !isAllInBody(layout) || namesHeaders(root, 'to');
}

/**
 * `send` gets a variable that has the whole message in a header. If the binding cannot carry the message, which a peer
 * must get all the same, the rest of that variable is a stand-in that it can carry.
 */
export function withWholeMessage(
  rewrite: Rewrite,
  variable: string,
  message: Message,
  layout: MessageLayout,
  send: (variable: string) => XmlElement,
): XmlElement {
  // XPath cannot name a message without parts.
  if (message.parts.length === 0) return send(variable);
  const [outgoing, fits, text, header] = ['Bound', 'Fits', 'Written', 'Whole'].map((each) => rewrite.nameFor(each)) as [
    string,
    string,
    string,
    string,
  ];
  const written = expression('from', '', XPATH_2);
  written.text = `${declarePrefix(written, ODE_EXTENSION)}:dom-to-string($${variable})`;
  const standIn = bpel('from', {}, bpel('literal', {}, messageOf(layout.parts.map(emptyPart))));
  const variables = [
    bpel('variable', { name: outgoing, messageType: message.name }),
    bpel('variable', { name: header, element: lockstepName(WHOLE_HEADER) }),
    ...[fits, text].map(stringVariable),
  ];
  return scopeWith(
    variables,
    sequence(
      assign(set(fits, wholeVariable('from', variable, `string(${fitsBinding(layout)})`)), set(text, written)),
      choose(
        [[`$${fits} = 'true'`, assign(set(outgoing, fromVariable(variable)))]],
        assign(copy(standIn, wholeVariable('to', outgoing))),
      ),
      assign(
        set(header, `concat($${fits}, ' ', $${text})`),
        copy(fromVariable(header), bpel('to', { variable: outgoing, header: WHOLE_HEADER })),
      ),
      send(outgoing),
    ),
  );
}

/** What ODE's SoapMessageConverter demands of a message. */
function fitsBinding({ parts }: MessageLayout): string {
  const placed = parts.flatMap(({ name, place }) => {
    const part = `*[name() = ${xpathLiteral(name)}]`;
    if (place === 'nowhere') return [];
    return place === 'header' ? `${part}[@${HEADER_MARK}]/*` : `${part}[not(@${HEADER_MARK})]`;
  });
  return [...placed, `not(*[@${HEADER_MARK}][not(*)][text()])`].join(' and ');
}

/** Replaces a message that has just arrived by the whole one in its header, if it has one. */
export function takeWholeMessage(rewrite: Rewrite, variable: string): XmlElement {
  const count = rewrite.nameFor('Carried');
  return scopeWith(
    [stringVariable(count)],
    sequence(
      assign(set(count, wholeVariable('from', variable, `string(count(${CARRIED}))`))),
      when(`$${count} = '1'`, assign(copy(wholeVariable('from', variable, CARRIED), wholeVariable('to', variable)))),
    ),
  );
}

/** Throws the declared fault that the sidecar names in its answer to `note`, with the data in that answer's header. */
export function peerFaults(rewrite: Rewrite, { faults }: Operation, note: string): [string, XmlElement][] {
  const data = rewrite.nameFor('FaultData');
  return faults.flatMap(({ name: faultName, message }): [string, XmlElement][] => {
    const isNamed = (hasData: boolean) =>
      `$${note}.${NOTE.part} = ${xpathLiteral(peerFaultVerdict(faultName.local, hasData))}`;
    const withData = scopeWith(
      [bpel('variable', { name: data, messageType: message.name })],
      sequence(
        assign(copy(wholeVariable('from', note, CARRIED), wholeVariable('to', data))),
        bpel('throw', { faultName, faultVariable: data }),
      ),
    );
    return [
      [isNamed(true), withData],
      [isNamed(false), throwFault(faultName)],
    ];
  });
}
