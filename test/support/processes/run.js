import { setTimeout as sleep } from 'node:timers/promises';
import { parseXml, formatQName } from '../../../dist/common/xml/index.js';
import { writeFault, writeMessage } from '../../../dist/examples/soap.js';
import { startPartner } from '../partner.js';
import { callService } from '../soap-client.js';
import { NAMESPACE } from './unit.js';

/** Units named `Plain…` are answered one call at a time: ODE puts off by 5 s an answer that finds its instance busy. */
const PLAIN_GAP_MS = 30;

/** The partner of the units of unit.js. It answers `(text)`, and refuses an `ask` whose text ends with `!`. */
export function startEchoPartner({ delayMs = () => 0 } = {}) {
  let lastTurn = Promise.resolve();
  return startPartner({
    async respond({ path, name, fields: { text } }) {
      await (path.startsWith('/Plain') ? (lastTurn = lastTurn.then(() => sleep(PLAIN_GAP_MS))) : sleep(delayMs()));
      if (name === 'note') return { status: 202, body: '' };
      if (name === 'ask' && text.endsWith('!')) {
        return { status: 500, body: writeFault({ namespace: NAMESPACE, name: 'refused', fields: { text } }) };
      }
      return {
        status: 200,
        body: writeMessage({ namespace: NAMESPACE, name: 'echoed', fields: { text: `(${text})` } }),
      };
    },
  });
}

/** The text of the reply, or `fault {namespace}name`. */
export async function run(url, text = 'go', options) {
  const reply = await callService(url, { namespace: NAMESPACE, name: 'run', fields: { text } }, options);
  if (reply.name !== 'Fault') return reply.fields.text;
  const [reason] = parseXml(reply.text).root.descendants('', 'faultstring');
  const name = reason.resolve(reason.text);
  return `fault ${name ? formatQName(name) : reason.text}`;
}
