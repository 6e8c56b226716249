import type { ContextValue, Link, Mode, ProcessSites, Receiver, Saving, Site, Verdict } from '../../common/sites.js';
import type { XmlElement } from '../../common/xml/index.js';
import { keyNameOf } from '../bpel/messaging.js';
import { bodyOf, bpel, isBpel, nameSource, sectionOf } from '../bpel/tree.js';
import type { Process } from '../unit/model.js';
import type { Operation } from '../wsdl/model.js';
import type { Carrier, Contracts, PortName } from './contracts.js';
import { stringVariable } from './syntax.js';

/** What one site does. Without a carrier it sends a note. */
export interface PlannedExchange {
  site: Site;
  carrier?: Carrier;
  /** XPath 1.0 expressions. */
  values?: string[];
  /** The variable that takes a note's answer. */
  answerTo?: string;
  /** What the sidecar may have it throw. With none, a failure means that the run is over. */
  verdicts?: Verdict[];
  /** Further branches for the verdict, given the variable that holds the sidecar's answer. */
  moreVerdicts?: (note: string) => [condition: string, activity: XmlElement][];
  /** The faults that a call's partner may answer with. */
  faults?: Operation['faults'];
  /** A copy that runs just before it leaves. */
  onLeaving?: XmlElement;
}

/** The state that the passes over one process share. */
export class Rewrite {
  readonly root: XmlElement;
  readonly freshName: (stem: string) => string;
  /** By the `<empty>` that stands for each until the tree has its final shape. */
  readonly exchanges = new Map<XmlElement, PlannedExchange & { number: number }>();
  readonly receivers: Receiver[] = [];
  /** The `<correlationSet>` elements that sites refer to, in the order of their numbers. */
  readonly sets: XmlElement[] = [];
  /** For each parallel `forEach`, the variable that tells its iterations apart. */
  readonly lanes = new Map<XmlElement, string>();
  /** The partner links that were added, and the ports that deploy.xml must bind them to. */
  readonly provides = new Map<string, PortName>();
  readonly invokes = new Map<string, PortName>();
  readonly context = new Map<ContextValue, string>();
  /** For each partner link that can be assigned, the variable that then says whether ODE can read what it holds. */
  readonly readability = new Map<XmlElement, string>();
  /** Present once the process can save its state. */
  saving?: Saving;
  readonly #sites: Site[] = [];
  readonly #links = new Map<XmlElement, Omit<Link, 'depth'>>();
  readonly #names = new Map<string, string>();

  constructor(
    readonly process: Process,
    readonly contracts: Contracts,
  ) {
    this.root = process.root;
    this.freshName = nameSource(process.root);
  }

  addSite(site: Site): number {
    return this.#sites.push(site) - 1;
  }

  /** A placeholder for an exchange. `number` is that of a site that was added beforehand. */
  exchange(exchange: PlannedExchange, number = this.addSite(exchange.site)): XmlElement {
    const placeholder = bpel('empty');
    this.exchanges.set(placeholder, { ...exchange, number });
    return placeholder;
  }

  /** The same name for the same purpose throughout the process, and none of the user's. */
  nameFor(purpose: string): string {
    const name = this.#names.get(purpose) ?? this.freshName(`lockstep${purpose}`);
    this.#names.set(purpose, name);
    return name;
  }

  /** A string variable of the whole process, declared at its first use. */
  variable(purpose: string): string {
    if (!this.#names.has(purpose)) sectionOf(this.root, 'variables').append(stringVariable(this.nameFor(purpose)));
    return this.nameFor(purpose);
  }

  /** The variable that holds a value of the start context. Only those asked for are sent. */
  contextVariable(value: ContextValue): string {
    const variable = this.variable(`Context-${value}`);
    this.context.set(value, variable);
    return variable;
  }

  linkNumber(declaration: XmlElement): number {
    const name = declaration.attribute('name') ?? '';
    this.#links.set(declaration, {
      service: declaration.attribute('myRole') && this.process.provides.get(name)?.name,
      address: this.process.invokes.get(name)?.port.address,
      learnsAddress: declaration.attribute('initializePartnerRole') !== 'yes',
    });
    return [...this.#links.keys()].indexOf(declaration);
  }

  setNumber(declaration: XmlElement): number {
    if (!this.sets.includes(declaration)) this.sets.push(declaration);
    return this.sets.indexOf(declaration);
  }

  /** The lane variables around an element, outermost first. */
  lanesAt(element: XmlElement): string[] {
    return element
      .ancestors()
      .flatMap((ancestor) => this.lanes.get(ancestor) ?? [])
      .reverse();
  }

  /** Moves the process's activity and handlers into a scope, so that more can run outside them. */
  encloseInScope(): XmlElement {
    const handlers = this.root.elements().filter((each) => isBpel(each, 'faultHandlers', 'eventHandlers'));
    const scope = bpel('scope', {}, handlers, bodyOf(this.root));
    this.root.append(scope);
    return scope;
  }

  describe(mode: Mode): ProcessSites {
    const depthOf = (declaration: XmlElement): number => this.lanesAt(declaration).length;
    return {
      mode,
      context: [...this.context.keys()],
      sites: this.#sites,
      links: [...this.#links].map(([declaration, link]) => ({ ...link, depth: depthOf(declaration) })),
      sets: this.sets.map((set) => ({ key: keyNameOf(set), depth: depthOf(set) })),
      receivers: this.receivers,
      saving: this.saving,
    };
  }
}
