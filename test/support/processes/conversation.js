// What the units of unit.js need to hold a conversation: `run` starts it, and `more` with the same text follows.
import { callService } from '../soap-client.js';
import { fill, scope, sequence } from './activities.js';
import { NAMESPACE } from './unit.js';

const MATCH = '<correlations><correlation set="id"/></correlations>';
const MORE = 'partnerLink="client" operation="more"';

export const VARIABLES = '<variable name="more" messageType="t:more"/>';
export const TEXT = '$request.body/t:text';

export const reply = (operation, text) =>
  scope(
    '<variables><variable name="answer" messageType="t:result"/></variables>',
    sequence(
      fill('answer', 'result', text),
      `<reply partnerLink="client" operation="${operation}" variable="answer"/>`,
    ),
  );

export const receiveMore = `<receive ${MORE} variable="more">${MATCH}</receive>`;
export const onMore = (...body) => `<onMessage ${MORE} variable="more">${MATCH}${sequence(...body)}</onMessage>`;
export const onEachMore = (...body) =>
  `<onEvent ${MORE} variable="event" messageType="t:more">${MATCH}${scope(sequence(...body))}</onEvent>`;
export const onAlarm = (seconds, body) => `<onAlarm><for>'PT${seconds}S'</for>${body}</onAlarm>`;
export const pick = (...branches) => `<pick>${branches.join('')}</pick>`;
export const eventHandlers = (...handlers) => `<eventHandlers>${handlers.join('')}</eventHandlers>`;

/** The text of the reply, or the reason of the fault. */
export async function more(url, text) {
  const { fields } = await callService(url, { namespace: NAMESPACE, name: 'more', fields: { text } });
  return fields.text ?? fields.faultstring;
}
