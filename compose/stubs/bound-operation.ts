import { WSDL_NAMESPACE } from '../../common/soap/contracts.js';
import { buildEnvelope } from '../../common/soap/index.js';
import { buildElement, parseQName, writeElement, type XmlElement } from '../../common/xml/index.js';
import type { Definitions } from './definitions.js';
import { Sampler, type Wanted } from './sampler.js';

/** An operation as it is bound at a port of a service, and sample messages for it. They throw `no-sample`. */
export class BoundOperation {
  readonly #definitions: Definitions;
  readonly #binding: XmlElement | undefined;
  readonly #bound: XmlElement | undefined;
  readonly #abstract: XmlElement | undefined;

  constructor(definitions: Definitions, service: { qualifiedName: string; binding?: 'soap' | 'http' }, name: string) {
    const isHttp = (binding: XmlElement) => extension(binding, 'binding')?.attribute('verb') !== undefined;
    this.#definitions = definitions;
    this.#binding = portsOf(definitions, service.qualifiedName)
      .map((port) => definitions.get('binding', port.qualifiedAttribute('binding')))
      .find((each) => isHttp(each) === (service.binding === 'http') && named(each, 'operation', name));
    this.#bound = named(this.#binding, 'operation', name);
    this.#abstract = named(definitions.get('portType', this.#binding?.qualifiedAttribute('type')), 'operation', name);
  }

  /** The method, and the pattern of what follows the address, under the HTTP binding. */
  get httpTarget(): { verb: string | undefined; location: string } {
    return {
      verb: (extension(this.#bound, 'binding') ?? extension(this.#binding, 'binding'))?.attribute('verb'),
      location: extension(this.#bound, 'operation')?.attribute('location') ?? '',
    };
  }

  /** `bodyElement` names the wrapper, if the style is rpc. */
  envelope(direction: 'input' | 'output', bodyElement: string | undefined, wanted: Wanted): Buffer {
    const sampler = new Sampler(this.#definitions, wanted);
    const parts = this.#partsOf(this.#abstract?.element(WSDL_NAMESPACE, direction));
    const message = this.#bound?.element(WSDL_NAMESPACE, direction);
    const headers = message?.elements().filter(({ local }) => local === 'header') ?? [];
    const inHeader = headers.flatMap((header) =>
      this.#partsOf(header).filter((part) => part.attribute('name') === header.attribute('part')),
    );
    const listed = extension(message, 'body')?.attribute('parts')?.split(/\s+/);
    const inBody = parts.filter((part) => listed?.includes(part.attribute('name') ?? '') ?? !inHeader.includes(part));
    const style =
      extension(this.#bound, 'operation')?.attribute('style') ??
      extension(this.#binding, 'binding')?.attribute('style');
    if (style !== 'rpc' || !bodyElement)
      return buildEnvelope(this.#written(inBody, sampler), this.#written(inHeader, sampler));

    const accessors = inBody.map((part) => {
      const sample = this.#sample(part, sampler);
      return part.attribute('element') ? buildElement(accessorOf(part), {}, sample) : sample;
    });
    const name = parseQName(bodyElement);
    const wrapper = buildElement({ ...name, prefix: name.namespace && 'rpc' }, {}, accessors);
    return buildEnvelope(writeElement(wrapper), this.#written(inHeader, sampler));
  }

  faultDetail(fault: string, wanted: Wanted): string {
    const parts = this.#partsOf(named(this.#abstract, 'fault', fault));
    return this.#written(parts.slice(0, 1), new Sampler(this.#definitions, wanted));
  }

  httpOutput(wanted: Wanted): string {
    const parts = this.#partsOf(this.#abstract?.element(WSDL_NAMESPACE, 'output'));
    const output = this.#bound?.element(WSDL_NAMESPACE, 'output');
    const content = extension(output, 'content') ?? extension(output, 'mimeXml');
    const part = parts.find((each) => each.attribute('name') === content?.attribute('part')) ?? parts[0];
    return this.#written(part ? [part] : [], new Sampler(this.#definitions, wanted));
  }

  #partsOf(holder: XmlElement | undefined): XmlElement[] {
    if (!holder) return [];
    return this.#definitions.get('message', holder.qualifiedAttribute('message')).elements(WSDL_NAMESPACE, 'part');
  }

  #written(parts: XmlElement[], sampler: Sampler): string {
    return parts.map((part) => writeElement(this.#sample(part, sampler))).join('');
  }

  #sample(part: XmlElement, sampler: Sampler): XmlElement {
    const element = part.qualifiedAttribute('element');
    if (element) return sampler.element(this.#definitions.get('element', element));
    return sampler.typed(accessorOf(part), this.#definitions.typeOf(part, 'type') ?? 'string');
  }
}

/** The addresses that the WSDL gives a service. */
export function addressesOf(definitions: Definitions, service: string): string[] {
  return portsOf(definitions, service).flatMap((port) => extension(port, 'address')?.attribute('location') ?? []);
}

function portsOf(definitions: Definitions, service: string): XmlElement[] {
  return definitions.get('service', parseQName(service)).elements(WSDL_NAMESPACE, 'port');
}

function named(parent: XmlElement | undefined, local: string, name: string): XmlElement | undefined {
  return parent?.elements(WSDL_NAMESPACE, local).find((each) => each.attribute('name') === name);
}

function extension(parent: XmlElement | undefined, local: string): XmlElement | undefined {
  return parent?.elements().find((each) => each.local === local && !each.is(WSDL_NAMESPACE));
}

function accessorOf(part: XmlElement) {
  return { namespace: '', local: part.attribute('name') ?? '' };
}
