import { serviceUrl } from '../../common/service-paths.js';
import { addressesOf } from '../stubs/bound-operation.js';
import type { BySide, Side } from './sides.js';
import type { ComparedUnit } from './unit.js';

const ENGINE = 'http://ENGINE';
const URL_IN_TEXT = /https?:\/\/[^\s"'<>]+/g;

/** The addresses of the units' own services. Plain ODE takes them from the WSDL, and a group from its gateways. */
export class OwnAddresses {
  readonly #origins: BySide<string>;
  /** The name of each service, by the addresses in its WSDL. */
  readonly #declared = new Map<string, string>();

  constructor(units: ComparedUnit[], origins: BySide<string>) {
    this.#origins = origins;
    for (const unit of units) {
      for (const { name, qualifiedName, wsdl } of unit.bundle?.manifest.services ?? []) {
        for (const address of addressesOf(unit.definitions(wsdl), qualifiedName)) this.#declared.set(address, name);
      }
    }
  }

  urlOf(side: Side, service: string): string {
    return serviceUrl(this.#origins[side], service);
  }

  /** Where that side serves a call that leaves it over HTTP only to come back. */
  inside(side: Side, address: string): string | undefined {
    if (address.startsWith(this.urlOf(side, ''))) return address;
    const name = this.#declared.get(address);
    return name !== undefined && address.endsWith(serviceUrl('', name)) ? this.urlOf(side, name) : undefined;
  }

  readonly mask = (text: string): string =>
    text.replace(URL_IN_TEXT, (url) => {
      const name = this.#declared.get(url);
      if (name !== undefined) return serviceUrl(ENGINE, name);
      const origin = Object.values(this.#origins).find((each) => url.startsWith(`${each}/`));
      return origin === undefined ? url : ENGINE + url.slice(origin.length);
    });
}
