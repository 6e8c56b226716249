// Each way in which ODE's in-memory mode handles data otherwise than its database does, with the reply that the database gives.
import {
  append,
  call,
  catchAll,
  fail,
  flow,
  linked,
  links,
  scope,
  sequence,
  set,
  undo,
  wait,
} from '../processes/activities.js';

const XPATH_2 = 'expressionLanguage="urn:oasis:names:tc:wsbpel:2.0:sublang:xpath2.0"';
const variables = ['one', 'two'].map((name) => `<variable name="${name}" messageType="t:note"/>`).join('');

const copy = (from, to) => `<assign><copy>${from}${to}</copy></assign>`;
const write = (value, path) => copy(`<from>${value}</from>`, `<to>${path}</to>`);
const literal = (content, variable = 'one') =>
  copy(`<from><literal>${content}</literal></from>`, `<to variable="${variable}" part="body"/>`);
const filled = literal('<t:note><t:text>old</t:text></t:note>');
const emptied = sequence(filled, write("''", '$one.body/t:text'));
const countTexts = append('count($one.body/t:text/text())');
const commit = sequence(set('ignored', "''"), call('echo', "'x'", { into: 'ignored' }));
const copyMessage = copy('<from variable="one"/>', '<to variable="two"/>');
const change = write("'new'", '$two.body/t:text');
const show = append("$one.body/t:text, ' '");

/** `text` is the content of the request's `<text>`, where `t` is its namespace. */
export const DATA_CASES = Object.fromEntries(
  Object.entries({
    EmptyText: { body: sequence(emptied, countTexts, commit, countTexts), reply: '10' },
    EmptyTextOverWait: { body: sequence(emptied, wait(0.2), countTexts), reply: '0' },
    EmptyTextWhileHidden: {
      body: sequence(emptied, scope(`<variables>${variables}</variables>`, commit), countTexts),
      reply: '0',
    },
    EmptyTextBesideCall: { body: sequence(flow(emptied, commit), countTexts), reply: '0' },
    EmptyTextAlongLinks: {
      body: flow(
        links('a', 'b'),
        linked(emptied, { sources: { a: '' } }),
        linked(sequence(commit), { targets: ['a'], sources: { b: '' } }),
        linked(sequence(countTexts), { targets: ['b'] }),
      ),
      reply: '0',
    },
    EmptyTextInAlarm: {
      body: sequence(
        scope(`<eventHandlers><onAlarm><for>'PT0.05S'</for>${scope(emptied)}</onAlarm></eventHandlers>`, wait(1.5)),
        countTexts,
      ),
      reply: '0',
    },
    Comment: { text: 'be<!-- a -->fore', body: append('$request.body/t:text/text()'), reply: 'before' },
    QualifiedAttribute: {
      text: '<t:part xmlns:q="urn:q" q:code="7"/>',
      body: copy(`<from xmlns:q="urn:q" ${XPATH_2}>string($request.body//@q:code)</from>`, '<to variable="log"/>'),
      reply: '7',
    },
    SharedTree: { body: sequence(filled, copyMessage, change, show, commit, show), reply: 'new old ' },
    SharedTreeSaved: {
      body: sequence(
        filled,
        copyMessage,
        change,
        write("concat($one.body/t:text, '!')", '$one.body/t:text'),
        commit,
        show,
      ),
      reply: 'new! ',
    },
    SharedTreeOnOnePath: {
      body: sequence(
        filled,
        literal('<t:note><t:text/></t:note>', 'two'),
        `<if><condition>false()</condition>${copyMessage}</if>`,
        change,
        show,
      ),
      reply: 'old ',
    },
    HeadersLeave: {
      body: sequence(
        filled,
        copy('<from><literal><t:mark>m</t:mark></literal></from>', '<to variable="one" header="mark"/>'),
        '<invoke partnerLink="partner" operation="note" inputVariable="one"/>',
        copy('<from variable="one" header="mark"/>', '<to variable="log"/>'),
        append("'|'"),
        commit,
        copy('<from variable="one" header="mark"/>', '<to variable="ignored"/>'),
        append('$ignored'),
      ),
      reply: '|m',
    },
    RepeatedDeclaration: {
      body: sequence(
        literal('<t:note><t:text xmlns:t="urn:trial">t:value</t:text></t:note>'),
        literal('<note xmlns="urn:trial"><text/></note>', 'two'),
        copy('<from variable="one" part="body"><query>t:text</query></from>', '<to>$two.body/t:text</to>'),
        append('count($two.body/t:text/namespace::t)'),
      ),
      reply: '1',
    },
    CompensatedAfterCommit: {
      body: scope(
        catchAll(commit, '<compensate/>'),
        sequence(
          scope('<variables><variable name="one" messageType="t:note"/></variables>', undo(countTexts), emptied),
          fail(),
        ),
      ),
      reply: '0',
    },
    Union: { body: sequence(filled, append('count($one.body/t:text | $one.body/*)')), reply: '1' },
  }).map(([name, options]) => [
    name,
    { ...options, variables: `${variables}<variable name="ignored" type="xsd:string"/>` },
  ]),
);
