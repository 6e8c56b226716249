/** Reports the lines of `.endpoint` files that have no effect on the unit. */
import { formatQName } from '../../common/xml/index.js';
import type { Findings, Problem } from '../findings.js';
import { appliesTo, type EndpointSettings, type Setting } from './endpoint-settings.js';
import { knownSetting, PROXY_PREFIX } from './known-settings.js';
import type { PortUse } from './port-use.js';

export function reportIdleSettings(files: EndpointSettings, uses: PortUse[], findings: Findings): void {
  for (const setting of files.all) {
    if (!setting.service && files.hasPlaceholder(setting.name)) continue;
    const reached = uses.filter(({ port }) => appliesTo(setting, port));
    const problem = whyIdle(setting, reached);
    if (problem) findings.add('warning', { ...problem, at: setting.at });
  }
}

function whyIdle(setting: Setting, reached: PortUse[]): Omit<Problem, 'at'> | undefined {
  const { name, service, port, engineWide } = setting;
  if (service && reached.length === 0) {
    // An engine-wide file serves other units too.
    if (engineWide) return undefined;
    return {
      code: 'ignored-by-engine',
      message: `deploy.xml binds no partner link to ${port ? `the port "${port}" of ` : ''}${formatQName(service)}`,
      remedy: 'Correct the key or its alias, which counts only in its own file, or remove the line.',
    };
  }
  const known = knownSetting(name);
  if (!known) return whyUnknown(setting);
  if (known.roles.length === 0) {
    return { code: 'ignored-by-engine', message: `${name} has no effect in ODE`, remedy: 'Remove the line.' };
  }
  // A general setting is a default, and need not apply to any port.
  if (!service || engineWide || reached.some(({ role }) => known.roles.includes(role))) return undefined;
  const use = reached.some(({ role }) => role !== 'provided') ? 'this binding' : 'a service that a process provides';
  return { code: 'ignored-by-engine', message: `ODE does not read ${name} for ${use}`, remedy: 'Remove the line.' };
}

function whyUnknown({ name, text }: Setting): Omit<Problem, 'at'> {
  if (name === `${PROXY_PREFIX}domain`) {
    const message = `${name} is for NTLM, and Lockstep gives a proxy Basic credentials only`;
    return { code: 'not-applied', message, remedy: 'Make sure that the proxy accepts Basic credentials.' };
  }
  if (name.startsWith(PROXY_PREFIX)) {
    return { code: 'ignored-by-engine', message: `ODE does not read ${name}`, remedy: 'Remove the line.' };
  }
  if (name.startsWith('jms.')) {
    const message = `${name} is for JMS, and Lockstep speaks HTTP only`;
    return { code: 'not-applied', message, remedy: 'Remove the line.' };
  }
  // A line with no value may be the rest of a secret that was broken in two.
  const subject = text === '' ? 'this line' : name;
  return {
    code: 'unknown-setting',
    message: `${subject} is no setting that Lockstep knows, and no placeholder uses it, so it is left out`,
    remedy:
      'Correct its spelling. If it is an option of Axis2 or HttpClient, make sure that partners can do without it.',
  };
}
