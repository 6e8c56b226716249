/** Settles what the `.endpoint` files mean for one port. No finding quotes a value, since it may be a secret. */
import { endToEnd } from '../../common/http/headers.js';
import type { Problem } from '../findings.js';
import { reviewPartnerAddress } from './addresses.js';
import { ENGINE_FOLDER, type EndpointSettings, type Setting } from './endpoint-settings.js';
import { HEADER_PREFIX, knownSetting, PROXY_PREFIX, SECURITY_POLICY } from './known-settings.js';
import { isOutside, type Expansion } from './placeholders.js';
import type { PortUse, Remarks } from './port-use.js';
import { reportSecret } from './secrets.js';

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const USE_A_PROXY = 'Apply the policy in a proxy outside the group, or use TLS.';

interface Objection extends Omit<Problem, 'at'> {
  severity: 'error' | 'unsafe' | 'warning';
  /** ODE goes on with the value, so Lockstep does too. */
  keeps?: boolean;
}

/** The settings that ODE reads for this use of the port and that Lockstep honours, with their placeholders expanded. */
export function settlePort(use: PortUse, files: EndpointSettings, { findings, hazards }: Remarks): Map<string, string> {
  const applying = files.of(use.port).filter(({ name }) => knownSetting(name)?.roles.includes(use.role));
  const hasProxy = applying.some((each) => each.name === `${PROXY_PREFIX}host` && files.expand(each).value !== '');
  const settled = new Map<string, string>();
  for (const setting of applying) {
    const { name, at } = setting;
    if (name.startsWith(PROXY_PREFIX) && !hasProxy) continue;
    const expansion = files.expand(setting);
    const objection = objectionToName(setting, use) ?? objectionToValue(setting, expansion, files);
    // Java's URL class ignores the spaces around an address. Everywhere else they count.
    if (!objection || objection.keeps) settled.set(name, name === 'address' ? expansion.value.trim() : expansion.value);
    if (settled.has(name)) reportSecret(use, name, expansion.value, at, findings);
    if (!objection || !(use.hasTraffic || name.endsWith('mex.timeout'))) continue;

    const { code, message, remedy } = objection;
    const severity = name === 'address' && use.isReassigned ? 'warning' : objection.severity;
    const problem = { code, message, remedy, at: name === SECURITY_POLICY ? use.deployment : at };
    if (severity === 'unsafe') hazards.push(problem);
    else findings.add(severity, problem);
  }

  const override = applying.find(({ name }) => name === 'address');
  const address = override ? settled.get('address') : use.port.address;
  if (use.role !== 'provided' && address !== undefined) {
    reviewPartnerAddress(use, address, override?.at ?? use.port.addressSource, findings);
    if (!override) reportSecret(use, 'address', address, use.port.addressSource, findings);
  }
  return settled;
}

function objectionToName({ name }: Setting, use: PortUse): Objection | undefined {
  if (name === SECURITY_POLICY) {
    const message = `an .endpoint file gives ${use.name} a WS-Security policy, whose timestamps and nonces differ on each engine`;
    const token = use.role === 'provided' ? '' : ` For a UsernameToken, set partners.${use.name}.auth instead.`;
    return { severity: 'unsafe', code: 'security-policy', message, remedy: USE_A_PROXY + token };
  }
  if (name === 'TransportURL') {
    const message = `TransportURL sends the calls to ${use.name} to another address, and Lockstep does not read it`;
    return { severity: 'error', code: 'unsupported-address', message, remedy: 'Rename it to "address".' };
  }
  if (!name.startsWith(HEADER_PREFIX)) return undefined;
  const header = name.slice(HEADER_PREFIX.length);
  if (use.role === 'provided') {
    return {
      severity: 'warning',
      code: 'not-applied',
      message: `ODE also puts the header ${header} on the replies of ${use.name}, and Lockstep puts it on calls only`,
      remedy: 'If clients need it, add it in the load balancer. Otherwise set it for the partners alone.',
    };
  }
  if (!HEADER_NAME.test(header)) {
    const message = `"${header}" cannot be the name of an HTTP header`;
    return { severity: 'error', code: 'bad-setting', message, remedy: 'Correct the key.' };
  }
  if (Object.keys(endToEnd({ [header.toLowerCase()]: 'any' })).length > 0) return undefined;
  return {
    severity: 'warning',
    code: 'not-applied',
    message: `the header ${header} belongs to the connection, so the sidecar that sends the call decides it`,
    remedy: 'Remove the line.',
  };
}

function objectionToValue({ name }: Setting, expansion: Expansion, files: EndpointSettings): Objection | undefined {
  const { value, missing, flaw } = expansion;
  const { form } = knownSetting(name) ?? {};
  // What looks like a placeholder may be part of a secret. Only those that a file has, outside a password, are named.
  const named = missing.filter((each) => files.hasPlaceholder(each) && (isOutside(each) || !name.endsWith('password')));
  const unset = {
    message: `${name} has no value for ${named.map((each) => `\${${each}}`).join(', ') || 'a placeholder'}`,
    remedy: named.map(remedyFor).join(' ') || 'Give the value with --system-property, --env or --endpoint-file.',
  };
  if (flaw) return objectionToFlaw(name, flaw);
  if (missing.length > 0 && form?.hasDefault) {
    return { severity: 'warning', code: 'unset-placeholder', ...unset, message: `${unset.message}, and is left out` };
  }
  // Each engine would fill in such a placeholder from its own surroundings.
  if (missing.some(isOutside)) return { severity: 'unsafe', code: 'engine-local', ...unset };
  if (missing.length > 0 && (name === 'address' || form?.fits(value) === false)) {
    return { severity: 'error', code: 'unset-placeholder', ...unset };
  }
  if (value.includes(ENGINE_FOLDER)) {
    return {
      severity: 'unsafe',
      code: 'engine-local',
      message: `${name} takes its value from a key that ends in ".file" or ".path", to which each engine adds its own folder`,
      remedy: 'Rename that key, or begin its value with a slash.',
    };
  }
  if (form && !form.fits(value)) {
    return {
      severity: form.hasDefault ? 'warning' : 'error',
      code: 'bad-setting',
      message: `${name} is not ${form.words}, ${form.hasDefault ? 'and is left out' : 'so no call can be made'}`,
      remedy: 'Correct the value. Spaces at the end of a line belong to it.',
    };
  }
  if (missing.length === 0) return undefined;
  const message = `${unset.message}, which stays as it is written`;
  return { severity: 'warning', code: 'unset-placeholder', ...unset, message, keeps: true };
}

function remedyFor(placeholder: string): string {
  const name = placeholder.slice(placeholder.indexOf('.') + 1);
  if (placeholder.startsWith('system.')) return `Give --system-property ${name}=VALUE.`;
  if (placeholder.startsWith('env.')) return `Give --env ${name}=VALUE, or --env ${name} to take it from the shell.`;
  return `Set ${placeholder} in an .endpoint file, or give the engine-wide file that does with --endpoint-file.`;
}

function objectionToFlaw(name: string, flaw: NonNullable<Expansion['flaw']>): Objection {
  const code = 'bad-setting';
  if (flaw === 'endless') {
    const message = `the placeholders of ${name} expand without end, or beyond 256 steps or 64 KiB`;
    return { severity: 'error', code, message, remedy: 'Look for a value that names itself, directly or not.' };
  }
  const cause = `in ${name}, ODE writes the value of a \${name} over an earlier placeholder that no file defines`;
  const remedy = 'Give that earlier placeholder a line of its own, such as host=${env.HOST}, and write ${host} here.';
  return flaw === 'rejected'
    ? { severity: 'error', code, message: `${cause}, and then fails`, remedy }
    : { severity: 'warning', code, message: `${cause}, and Lockstep does the same`, remedy, keeps: true };
}
