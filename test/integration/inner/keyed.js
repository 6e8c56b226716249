// A conversation of two requests, `open` and `close`, that is correlated by an alias of the test's choice.
import { writeFolder } from '../../support/processes/unit.js';
import * as write from './parts.js';
import { copy, each, sequence, toPart } from './parts.js';

const OPERATIONS = {
  open: { input: 'Run', output: 'Result' },
  close: { input: 'Ask', output: 'Result' },
  remark: { input: 'Remark' },
};

/** `close` answers with `mark` and the attribute `name` of the `open` that it met. With `waitsForRemark`, a one-way request comes between. */
export function writeKeyed(name, { query, mark = '', waitsForRemark = false }) {
  const alias = (message) =>
    `<p:propertyAlias propertyName="t:id" messageType="t:${message}" part="p"><p:query>${query}</p:query></p:propertyAlias>`;
  const receive = (operation, variable, initiate) =>
    `<receive partnerLink="client" operation="${operation}" variable="${variable}" createInstance="${initiate}"><correlations><correlation set="id" initiate="${initiate}"/></correlations></receive>`;
  const reply = (operation, text) =>
    copy(text, toPart('out')) + `<reply partnerLink="client" operation="${operation}" variable="out"/>`;
  const body = sequence(
    receive('open', 'in', 'yes'),
    reply('open', "'opened'"),
    waitsForRemark ? receive('remark', 'remark', 'no') : '',
    receive('close', 'ask', 'no'),
    reply('close', `concat('${mark}', $in.p/t:name)`),
  );
  return writeFolder(name, {
    'contract.wsdl': write.contract(
      name,
      each({ Run: 'run', Result: 'result', Ask: 'ask', Remark: 'extra' }, (message, p) =>
        write.message(message, { p }),
      ),
      write.portType('Keyed', OPERATIONS),
      write.binding('Keyed', 'Keyed', OPERATIONS),
      write.service('Keyed', { Port: ['Keyed', `http://localhost:8080/ode/processes/${name}`] }),
      write.linkType('Keyed', { it: 'Keyed' }),
      '<p:property name="id" type="xs:string"/>',
      ...['Run', 'Ask', 'Remark'].map(alias),
    ),
    'process.bpel': write.process(
      name,
      'Keyed',
      { client: 'partnerLinkType="t:Keyed" myRole="it"' },
      { in: 'Run', out: 'Result', ask: 'Ask', remark: 'Remark' },
      `<correlationSets><correlationSet name="id" properties="t:id"/></correlationSets>${body}`,
    ),
    'deploy.xml': write.descriptor(name, { Keyed: { provides: { client: 'Keyed Port' } } }),
  });
}
