/** Points out the credentials that a unit would take into the log. No finding quotes one. */
import { isSecretHeader, maskAddresses } from '../../common/masking.js';
import type { XmlElement } from '../../common/xml/index.js';
import type { Findings, Place } from '../findings.js';
import { HEADER_PREFIX, PROXY_PREFIX } from './known-settings.js';
import type { PortUse } from './port-use.js';

/** `name` is that of a setting which the port's calls use, or `address` for the WSDL's own. */
export function reportSecret(
  use: PortUse,
  name: string,
  value: string,
  at: XmlElement | Place,
  findings: Findings,
): void {
  const secret = use.hasTraffic && value !== '' ? secretIn(name, value, `partners.${use.name}`) : undefined;
  if (!secret) return;
  findings.add('warning', {
    code: 'secret-in-unit',
    at,
    message: `${secret.what} of ${use.name} is stored with the unit in the group's log, and open instances keep it when it changes`,
    remedy: `Take it out, and name a file for it in the setting ${secret.setting}.`,
  });
}

function secretIn(name: string, value: string, partner: string): { what: string; setting: string } | undefined {
  if (name === `${PROXY_PREFIX}password`) return { what: 'the proxy password', setting: `${partner}.proxy` };
  if (name === 'address' && /^\s*https?:/i.test(value) && maskAddresses(value) !== value)
    return { what: 'a credential in the address', setting: `${partner}.auth or ${partner}.headers` };
  const header = name.startsWith(HEADER_PREFIX) ? name.slice(HEADER_PREFIX.length) : undefined;
  if (header === undefined || !isSecretHeader(header, value)) return undefined;
  const setting = header.toLowerCase() === 'authorization' ? `${partner}.auth` : `${partner}.headers`;
  return { what: `the header ${header}`, setting };
}
