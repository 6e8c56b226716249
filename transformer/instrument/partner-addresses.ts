/** Keeps the sidecar, which makes the calls, and the process, which assigns and reads addresses, in step about them. */
import { buildElement, xpathLiteral, type XmlElement } from '../../common/xml/index.js';
import { findDeclaration, ownerOf } from '../bpel/declarations.js';
import { partnerLinkOf } from '../bpel/messaging.js';
import { copy, fromVariable, IF_SET, sequence, toVariable } from '../bpel/statements.js';
import { bpel, elementsIn, sectionOf, wrapActivity } from '../bpel/tree.js';
import { BPEL, SERVICE_REFERENCES, WSDL, WSDL_SOAP } from '../namespaces.js';
import type { Rewrite } from './rewrite.js';
import { assign, lockstepName, scopeWith, set, stringVariable, when } from './syntax.js';

const ADDRESSING = 'http://www.w3.org/2005/08/addressing';
const WSDL_2 = 'http://www.w3.org/2006/01/wsdl';
const SESSIONS = 'http://www.intalio.com/type/session';

export const READABLE = 'readable';
/** Stands for an element that is no endpoint reference. ODE fails a call to one, unless the call goes to a peer. */
const UNREADABLE = 'no endpoint reference';
const TEXT = lockstepName('text');

export class PartnerAddresses {
  readonly #rewrite: Rewrite;
  /** The links whose addresses the process's own copies may change. */
  readonly #assigned = new Set<XmlElement>();

  /** Rewrites the copies to and from partner links. */
  constructor(rewrite: Rewrite) {
    this.#rewrite = rewrite;
    const linksIn = (activity: XmlElement, side: string) =>
      new Set(elementsIn(activity, side).flatMap((each) => partnerRoleOf(each) ?? []));
    for (const activity of elementsIn(rewrite.root, 'assign')) {
      const [read, written] = ['from', 'to'].map((side) => [...linksIn(activity, side)].filter(this.#learns, this));
      for (const each of activity.elements(BPEL, 'copy')) this.#inspect(each);
      const before = read?.map((link) => this.#fetchLearnt(link)) ?? [];
      const after = written?.map((link) => this.#report(link, true)) ?? [];
      if (before.length + after.length > 0) wrapActivity(activity, () => sequence(before, activity, after));
    }
  }

  /** Tells the sidecar where an invoke is to go, unless that can only be the deployed address. */
  reportFor(invoke: XmlElement): XmlElement[] {
    const link = partnerLinkOf(invoke);
    return this.#assigned.has(link) ? [this.#report(link)] : [];
  }

  /** Whether a request's callback header can change the link's address. Only a process that calls back is stepped. */
  #learns(link: XmlElement): boolean {
    const isInvoked = () => elementsIn(this.#rewrite.root, 'invoke').some((invoke) => partnerLinkOf(invoke) === link);
    return Boolean(link.attribute('myRole')) && link.attribute('initializePartnerRole') !== 'yes' && isInvoked();
  }

  /** ODE takes any element for an address, and its thread dies when the process reads one back that it does not know. */
  #inspect(original: XmlElement): void {
    const [from, to] = [original.element(BPEL, 'from'), original.element(BPEL, 'to')];
    const link = to && partnerRoleOf(to);
    if (!from || !link) return;
    const verdict = this.#verdictOf(link);
    if (from.attribute('partnerLink')) {
      const source = partnerRoleOf(from);
      const inherited =
        source && source !== link && copy(fromVariable(this.#verdictOf(source)), toVariable(verdict), IF_SET);
      return original.after(
        ...(source === link ? [] : [set(verdict, `'${READABLE}'`)]),
        ...(inherited ? [inherited] : []),
      );
    }
    const given = this.#rewrite.freshName('lockstepGiven');
    sectionOf(ownerOf(link), 'variables').append(bpel('variable', { name: given, element: TEXT }));
    const keepName = { keepSrcElementName: 'yes' };
    const again = original.clone().setAttribute('keepSrcElementName', 'yes');
    again.element(BPEL, 'to')?.replaceWith(toVariable(given));
    const isUnreadable = `not(${isReference(`$${given}`)})`;
    const [readable, unreadable] = [READABLE, UNREADABLE].map(xpathLiteral);
    original.after(
      copy(bpel('from', {}, bpel('literal', {}, buildElement(TEXT))), toVariable(given), keepName),
      again,
      set(verdict, `concat(${onlyIf(unreadable, isUnreadable)}, ${onlyIf(readable, `not(${isUnreadable})`)})`),
    );
  }

  #verdictOf(link: XmlElement): string {
    this.#assigned.add(link);
    return this.#readabilityOf(link);
  }

  #readabilityOf(link: XmlElement): string {
    const known = this.#rewrite.readability.get(link);
    if (known) return known;
    const name = this.#rewrite.freshName('lockstepReadable');
    sectionOf(ownerOf(link), 'variables').append(stringVariable(name));
    this.#rewrite.readability.set(link, name);
    return name;
  }

  #report(link: XmlElement, isNew?: boolean): XmlElement {
    const rewrite = this.#rewrite;
    const address = rewrite.nameFor('Address');
    const from = bpel('from', { partnerLink: link.attribute('name'), endpointReference: 'partnerRole' });
    const site = { kind: 'address', link: rewrite.linkNumber(link), isNew } as const;
    return scopeWith(
      [stringVariable(address)],
      sequence(
        assign(set(address, `'${READABLE}'`), copy(fromVariable(this.#verdictOf(link)), toVariable(address), IF_SET)),
        when(`$${address} = '${READABLE}'`, assign(set(address, from))),
        rewrite.exchange({ site, values: [`$${address}`] }),
      ),
    );
  }

  /** Gives the link the reference that ODE would have made of a request's callback header. */
  #fetchLearnt(link: XmlElement): XmlElement {
    const rewrite = this.#rewrite;
    const [learnt, reference] = [rewrite.nameFor('Learnt'), rewrite.nameFor('Callback')];
    const element = { namespace: ADDRESSING, local: 'EndpointReference' };
    const children = [
      buildElement({ namespace: SESSIONS, local: 'session' }),
      buildElement({ ...element, local: 'Address' }),
    ];
    const copies = [
      copy(bpel('from', {}, bpel('literal', {}, buildElement(element, {}, children))), toVariable(reference)),
      copy(`substring-after($${learnt}, ' ')`, `$${reference}/*[1]`),
      copy(`substring-before($${learnt}, ' ')`, `$${reference}/*[2]`),
      copy(fromVariable(reference), bpel('to', { partnerLink: link.attribute('name') })),
      set(this.#readabilityOf(link), `'${READABLE}'`),
    ];
    return scopeWith(
      [stringVariable(learnt), bpel('variable', { name: reference, element })],
      sequence(
        rewrite.exchange({ site: { kind: 'learnt', link: rewrite.linkNumber(link) }, answerTo: learnt }),
        when(`contains($${learnt}, ' ')`, assign(copies)),
      ),
    );
  }
}

/** The link whose partner's address a `from` reads or a `to` writes. */
function partnerRoleOf(side: XmlElement): XmlElement | undefined {
  const name = side.attribute('partnerLink');
  if (!name || (side.local === 'from' && side.attribute('endpointReference') !== 'partnerRole')) return undefined;
  return findDeclaration('partnerLink', name, side);
}

/** Whether ODE's EndpointFactory accepts an element. */
function isReference(element: string): string {
  const is = (namespace: string, local: string) => `(namespace-uri() = '${namespace}' and local-name() = '${local}')`;
  const known = [
    `(${is(ADDRESSING, 'EndpointReference')} and .//*[${is(ADDRESSING, 'Address')}])`,
    is(WSDL_SOAP, 'address'),
    is(WSDL, 'service'),
    is(WSDL_2, 'service'),
  ].join(' or ');
  const wrapped = `local-name() = 'service-ref' and namespace-uri() = '${SERVICE_REFERENCES}' and (not(*) or *[1][${known}])`;
  // Jaxen ignores a predicate that stands directly on a variable.
  return `${element}/self::*[${is(TEXT.namespace, TEXT.local)} or ${known} or (${wrapped})]`;
}

/** XPath 1.0 has no conditional. */
function onlyIf(text: string | undefined, condition: string): string {
  return `substring(${text}, 1, string-length(${text}) * number(${condition}))`;
}
