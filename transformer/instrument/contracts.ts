import { NOTE, LOCKSTEP_NAMESPACE } from '../../common/sites.js';
import { builderFor, type Content, type QName, type XmlElement } from '../../common/xml/index.js';
import { PARTNER_LINK_TYPES, WSDL, WSDL_SOAP, XSD } from '../namespaces.js';
import { portIdentity } from '../unit/endpoints.js';
import type { Endpoint, Unit } from '../unit/model.js';
import type { Message, Port } from '../wsdl/model.js';
import { lockstepName } from './syntax.js';

const wsdl = builderFor(WSDL, 'wsdl');
const soap = builderFor(WSDL_SOAP, 'soap');
const partnerLinks = builderFor(PARTNER_LINK_TYPES, 'plnk');

export const SIDECAR_ROLE = 'sidecar';
/** The name of the message, port type, partner link type and binding of notes. */
export const NOTES = lockstepName('Notes');

/** ODE serves a port at what follows this in its address, and every invoke is given another address before it leaves. */
const NO_ADDRESS = 'http://lockstep.invalid/ode/processes/';
const VERSION_CHARACTERS = 24;
const WITHOUT_ADDRESSING: Settings = new Map([['ws-addressing.headers', 'false']]);

type Settings = ReadonlyMap<string, string>;

export interface PortName {
  service: QName;
  port: string;
}

/** An invoke that carries a message of the user's to or from the sidecar. */
export interface Carrier {
  partnerLinkType: QName;
  role: string;
  port: PortName;
  operation: string;
  inputVariable?: string;
  /** A variable of the user's, or the type of the empty message that answers. */
  output: string | QName;
}

/** An operation of the sidecar that moves one message of the user's in one direction, bound as the user bound it. */
export interface MirroredOperation {
  name: string;
  direction: 'input' | 'output';
  message: Message;
  /** The content of the binding for that message. */
  binding: XmlElement[];
  /** The user's own `soap:operation` and abstract `input`, which give a call its actions. */
  original?: { action?: XmlElement; input?: XmlElement };
}

interface Mirror {
  name: QName;
  port: PortName;
  portType: XmlElement;
  binding: XmlElement;
}

/** The WSDL that instrumented processes need. What mirrors the user's goes into the user's files, where its names resolve. */
export class Contracts {
  /** What the engine must set for each port that it calls or serves. */
  readonly settings: { port: PortName; settings: Settings }[] = [];
  /** Several versions of a unit share an engine, so whatever it knows by name carries this. */
  readonly suffix: string;
  readonly #unit: Unit;
  readonly #mirrors = new Map<string, Mirror>();
  #notes?: { file: string; root: XmlElement; port: PortName };
  #count = 0;

  constructor(unit: Unit, version: string) {
    this.#unit = unit;
    this.suffix = `_${version.slice(0, VERSION_CHARACTERS)}`;
    for (const { port, settings } of unit.processes.flatMap((process) => [...process.invokes.values()])) {
      this.settings.push({ port: { service: port.service, port: port.name }, settings });
    }
  }

  /** The file that describes notes, and the port that takes them. */
  get notes(): { file: string; root: XmlElement; port: PortName } {
    if (this.#notes) return this.#notes;
    const file = `lockstep${this.suffix}.wsdl`;
    const root = notesDefinitions();
    this.#unit.documents.set(file, { root, before: [], after: [] });
    return (this.#notes = { file, root, port: this.#addService(root, NOTES, WITHOUT_ADDRESSING) });
  }

  /** A port of this version alone, at which the engine takes notes. */
  serveNotes(): PortName {
    return this.#addService(this.notes.root, NOTES, WITHOUT_ADDRESSING);
  }

  /** A port of this version alone, at which the engine takes the requests for one of the user's. */
  serve(port: Port): PortName {
    return this.#addService(rootOf(port.source), port.binding.name, WITHOUT_ADDRESSING);
  }

  /** How to invoke an operation that stands in for one of an endpoint's. `output` is the type of the empty message. */
  mirror(endpoint: Endpoint, side: 'provided' | 'partner', operation: MirroredOperation): Carrier {
    const key = `${side} ${portIdentity(endpoint.port)}`;
    const settings = side === 'partner' ? endpoint.settings : WITHOUT_ADDRESSING;
    const mirror = this.#mirrors.get(key) ?? this.#addMirror(endpoint.port, settings);
    this.#mirrors.set(key, mirror);
    const known = mirror.portType.elements().some((each) => each.attribute('name') === operation.name);
    if (!known) addOperation(mirror, operation);
    const { name, port } = mirror;
    return { partnerLinkType: name, role: SIDECAR_ROLE, port, operation: operation.name, output: name };
  }

  #addMirror({ binding: original, source }: Port, settings: Settings): Mirror {
    const abstract = rootOf(original.portType.source);
    const concrete = rootOf(source);
    const local = this.#freshName();
    const name = nameIn(abstract, local);
    const portType = wsdl('portType', { name: local });
    const binding = wsdl(
      'binding',
      { name: local, type: name },
      original.source.element(WSDL_SOAP, 'binding')?.clone(),
    );
    abstract.append(wsdl('message', { name: local }), portType, partnerLinkType(name));
    concrete.append(binding);
    return { name, portType, binding, port: this.#addService(concrete, nameIn(concrete, local), settings) };
  }

  #addService(root: XmlElement, binding: QName, settings: Settings): PortName {
    const name = this.#freshName();
    const address = soap('address', { location: NO_ADDRESS + name });
    root.append(wsdl('service', { name }, wsdl('port', { name: 'port', binding }, address)));
    const port = { service: nameIn(root, name), port: 'port' };
    this.settings.push({ port, settings });
    return port;
  }

  #freshName(): string {
    return `Lockstep${++this.#count}${this.suffix}`;
  }
}

/** The content of the user's binding for the input or output of an operation. */
export function bindingOf(operation: XmlElement, direction: 'input' | 'output'): XmlElement[] {
  return (operation.element(WSDL, direction)?.elements() ?? []).map((each) => each.clone());
}

export function literalBody(): XmlElement {
  return soap('body', { use: 'literal', namespace: LOCKSTEP_NAMESPACE });
}

function addOperation(mirror: Mirror, { name, direction, message, binding, original }: MirroredOperation): void {
  const abstract = (side: string): XmlElement =>
    wsdl(side, { message: side === direction ? message.name : mirror.name });
  const input = original?.input?.clone() ?? abstract('input');
  input.removeAttribute('name');
  const bound = (side: string): XmlElement => wsdl(side, {}, side === direction && binding);
  mirror.portType.append(wsdl('operation', { name }, input, abstract('output')));
  mirror.binding.append(wsdl('operation', { name }, original?.action?.clone(), bound('input'), bound('output')));
}

function notesDefinitions(): XmlElement {
  const { local: name } = NOTES;
  const operation = (...content: Content[]): XmlElement => wsdl('operation', { name: NOTE.operation }, content);
  const sides = ['input', 'output'];
  return wsdl(
    'definitions',
    { targetNamespace: LOCKSTEP_NAMESPACE },
    wsdl('message', { name }, wsdl('part', { name: NOTE.part, type: { namespace: XSD, local: 'string' } })),
    wsdl('portType', { name }, operation(sides.map((side) => wsdl(side, { message: NOTES })))),
    wsdl(
      'binding',
      { name, type: NOTES },
      soap('binding', { style: 'rpc', transport: 'http://schemas.xmlsoap.org/soap/http' }),
      operation(
        soap('operation', { soapAction: NOTE.operation }),
        sides.map((side) => wsdl(side, {}, literalBody())),
      ),
    ),
    partnerLinkType(NOTES),
  );
}

function partnerLinkType(portType: QName): XmlElement {
  return partnerLinks(
    'partnerLinkType',
    { name: portType.local },
    partnerLinks('role', { name: SIDECAR_ROLE, portType }),
  );
}

function rootOf(element: XmlElement): XmlElement {
  return element.ancestors().at(-1) ?? element;
}

function nameIn(definitions: XmlElement, local: string): QName {
  return { namespace: definitions.attribute('targetNamespace') ?? '', local };
}
