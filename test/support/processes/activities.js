// Activities as text, for the units of unit.js. `text` is an XPath expression where a function does not say otherwise.

const element =
  (name) =>
  (...content) =>
    `<${name}>${content.flat().join('')}</${name}>`;

export const sequence = element('sequence');
export const flow = element('flow');
/** On a line of its own: plain ODE confuses the variables of unnamed scopes that share a line. */
export const scope = (...content) => `<scope\n>${content.flat().join('')}</scope>`;
export const undo = element('compensationHandler');
export const catchAll = (...activities) =>
  `<faultHandlers><catchAll>${sequence(...activities)}</catchAll></faultHandlers>`;
export const named = (name, activity) => activity.replace(/^<\w+/, `$& name="${name}"`);
export const strings = (...names) =>
  element('variables')(names.map((name) => `<variable name="${name}" type="xsd:string"/>`));

export const set = (variable, text) => `<assign><copy><from>${text}</from><to variable="${variable}"/></copy></assign>`;
export const append = (text, variable = 'log') => set(variable, `concat($${variable}, ${text})`);
/** Appends a constant. */
export const mark = (constant, variable) => append(`'${constant}'`, variable);
export const fail = (name = 'failed') => `<throw faultName="t:${name}"/>`;
export const wait = (seconds) => `<wait><for>'PT${seconds}S'</for></wait>`;

export const forEach = (counter, last, body, { parallel = 'no', completion = '' } = {}) =>
  `<forEach counterName="${counter}" parallel="${parallel}"><startCounterValue>1</startCounterValue>` +
  `<finalCounterValue>${last}</finalCounterValue>${completion}${body}</forEach>`;

/** Sets a message variable to the element of that name with this text. */
export const fill = (variable, message, text) =>
  `<assign><copy><from><literal><t:${message}><t:text/></t:${message}></literal></from><to variable="${variable}" part="body"/></copy>` +
  `<copy><from>${text}</from><to>$${variable}.body/t:text</to></copy></assign>`;

/** Calls the partner and appends its answer to `into`. `echo` answers, `ask` may refuse, and `note` is one-way. */
export function call(operation, text, { into = 'log', inside = '', attributes = '' } = {}) {
  const output = operation === 'note' ? '' : 'outputVariable="answer"';
  return scope(
    `<variables><variable name="question" messageType="t:${operation}"/><variable name="answer" messageType="t:echoed"/></variables>`,
    sequence(
      fill('question', operation, text),
      `<invoke partnerLink="partner" operation="${operation}" inputVariable="question" ${output} ${attributes}>${inside}</invoke>`,
      output && append('$answer.body/t:text', into),
    ),
  );
}

export const links = (...names) => element('links')(names.map((name) => `<link name="${name}"/>`));

/** `sources` gives each link's transition condition, or '' for none. */
export function linked(activity, { targets = [], join, sources = {} }) {
  const source = ([name, condition]) =>
    `<source linkName="${name}">${condition && element('transitionCondition')(condition)}</source>`;
  const incoming = [
    join ? element('joinCondition')(join) : '',
    ...targets.map((name) => `<target linkName="${name}"/>`),
  ];
  const outgoing = Object.entries(sources).map(source);
  return sequence(
    targets.length > 0 ? element('targets')(incoming) : '',
    outgoing.length > 0 ? element('sources')(outgoing) : '',
    activity,
  );
}
