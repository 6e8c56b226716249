// A process that replies with an endpoint reference in the form that the request names, and one that calls itself.
import { writeFolder } from '../../support/processes/unit.js';
import * as write from './parts.js';
import { byName, copy, sequence, toPart, toVariable } from './parts.js';

const FRONT = { run: { input: 'Run', output: 'Result' } };
const FORMS = {
  wsa: 'wsa:EndpointReference',
  ref: 'sref:service-ref',
  service: 'wsdl:service',
  address: 'soap:address',
  text: 'string',
};
const RECEIVE = '<receive partnerLink="client" operation="run" variable="in" createInstance="yes"/>';
const REPLY = '<reply partnerLink="client" operation="run" variable="out"/>';
const CALL = '<invoke partnerLink="client" operation="run" inputVariable="in" outputVariable="out"/>';

export const ADDRESS_CASES = ['myRole', 'partnerRole'].flatMap((role) =>
  Object.keys(FORMS).map((form) => `${role} ${form}`),
);

function unitOf(name, { own, partner, body, callee, files }) {
  return writeFolder(name, {
    'contract.wsdl': write.contract(
      name,
      write.message('Run', { p: 'run' }),
      write.message('Result', { p: 'result' }),
      write.portType('Front', FRONT),
      write.binding('Front', 'Front', FRONT),
      write.service('Front', { Port: ['Front', `${own}/ode/processes/${name}`] }),
      write.service('Partner', { Port: ['Front', `${partner}/declared`] }),
      write.linkType('Both', { own: 'Front', other: 'Front' }),
    ),
    'process.bpel': write.process(
      name,
      'Process',
      { client: 'partnerLinkType="t:Both" myRole="own" partnerRole="other"' },
      { in: 'Run', out: 'Result', ...FORMS },
      sequence(RECEIVE, body, REPLY),
    ),
    'deploy.xml': write.descriptor(name, {
      Process: { provides: { client: 'Front Port' }, invokes: { client: callee } },
    }),
    ...files,
  });
}

export function writeAddresses(name, { own, partner }) {
  const cases = ADDRESS_CASES.map((each) => {
    const [role, form] = each.split(' ');
    return [
      each,
      [
        copy(`<from partnerLink="client" endpointReference="${role}"/>`, toVariable(form)),
        copy(`$${form}`, toPart('out')),
      ],
    ];
  });
  const reassigned = [copy(`'${partner}/assigned'`, '<to partnerLink="client"/>'), CALL];
  const files = { 'moved.endpoint': `alias.t=urn:${name}\nt.Partner.ode.address=${partner}/moved\n` };
  return unitOf(name, {
    own,
    partner,
    files,
    callee: 'Partner Port',
    body: byName({ ...Object.fromEntries(cases), call: [CALL], reassigned }),
  });
}

/** Counts down from the request's number, with one call for each step. */
export function writeCountdown(name, { own, partner, more = '' }) {
  const body = `<if><condition>$in.p = 0</condition>${copy("'zero'", toPart('out'))}<else>${sequence(copy('$in.p - 1', toPart('in')), CALL)}</else></if>`;
  return unitOf(name, { own, partner, body, callee: `Front Port ${more}`.trim() });
}
