import assert from 'node:assert/strict';
import { checkUnit } from '../../../dist/transformer/index.js';
import {
  append,
  call,
  catchAll,
  fail,
  flow,
  forEach,
  linked,
  links,
  mark,
  scope,
  sequence,
  set,
  strings,
  undo,
  wait,
} from '../../support/processes/activities.js';
import { writeUnit } from '../../support/processes/unit.js';

const XPATH_2 = 'expressionLanguage="urn:oasis:names:tc:wsbpel:2.0:sublang:xpath2.0"';
const RECOVERY = 'xmlns="http://ode.apache.org/activityRecovery"';
const MORE = 'partnerLink="client" operation="more" variable="more"';
const CORRELATED = '<correlations><correlation set="id"/></correlations>';
const variables =
  '<variable name="more" messageType="t:more"/><variable name="a" type="xsd:string"/><variable name="b" type="xsd:string"/>';

const into = (variable, operation = 'echo', inside = '') => call(operation, "'x'", { into: variable, inside });
const independent = flow(into('a'), into('b'));
const now = `<assign><copy><from ${XPATH_2}>string(current-dateTime())</from><to variable="a"/></copy></assign>`;
const source = (activity, condition = '') => linked(activity, { sources: { l: condition } });
const target = (activity) => linked(activity, { targets: ['l'] });
const SUPPRESS = 'suppressJoinFailure="yes"';

/** What it is, its body, the class that it runs as, a reason for that, and attributes of the process. */
const CASES = [
  ['calls in a loop', forEach('i', 2, scope(into('a'))), 'straight'],
  ['independent branches', independent, 'straight'],
  ['branches that only read the same variable', flow(call('note', '$log'), call('note', '$log')), 'straight'],
  ['a conflict that a link orders', flow(links('l'), target(into('a')), source(into('a'))), 'straight'],
  [
    'parallel iterations with their own variables',
    forEach('i', 2, scope(strings('a'), into('a')), { parallel: 'yes' }),
    'straight',
  ],
  ['a fault that its own branch catches', flow(scope(catchAll('<empty/>'), into('a', 'ask')), into('b')), 'straight'],
  ['the time before any call', sequence(now, into('a')), 'straight'],
  ['compensation in sequence', sequence(scope(undo(into('a')), into('a')), into('b')), 'straight'],
  ['a second message', `<receive ${MORE}>${CORRELATED}</receive>`, 'conversational', /further message/],
  ['a wait', wait(1), 'conversational', /timer/],
  ['the time after a call', sequence(into('a'), now), 'conversational', /time after a call/],
  [
    'the time before a call, in a loop',
    forEach('i', 2, scope(sequence(now, into('a')))),
    'conversational',
    /time after/,
  ],
  [
    'a retried call',
    into('a', 'echo', `<failureHandling ${RECOVERY}><retryFor>2</retryFor></failureHandling>`),
    'conversational',
    /retried/,
  ],
  [
    'its own address',
    '<assign><copy><from partnerLink="client" endpointReference="myRole"/><to variable="a"/></copy></assign>',
    'conversational',
    /call back/,
  ],
  ['two writers', flow(into('a'), into('a')), 'racing', /writes "a"/],
  ['a writer and a reader', flow(into('a'), call('note', '$a')), 'racing', /writes "a"/],
  ['a reader by function', flow(into('a'), call('note', "b:getVariableData('a')")), 'racing', /writes "a"/],
  [
    'parallel iterations with one variable',
    forEach('i', 2, scope(into('a')), { parallel: 'yes' }),
    'racing',
    /every parallel iteration/,
  ],
  ['a throw beside a call', flow(fail(), into('a')), 'racing', /<throw> can fault/],
  ['an exit beside a call', flow('<exit/>', into('a')), 'racing', /ends the instance/],
  ['a declared fault beside a call', flow(into('a', 'ask'), into('b')), 'racing', /<invoke> can fault/],
  [
    'a declared fault before a linked call',
    flow(links('l'), source(into('a', 'ask')), target(into('b'))),
    'racing',
    /can fault/,
  ],
  [
    'a failure that faults',
    flow(
      into('a', 'echo', `<failureHandling ${RECOVERY}><faultOnFailure>true</faultOnFailure></failureHandling>`),
      into('b'),
    ),
    'racing',
    /can fault/,
  ],
  [
    'a possible join failure',
    flow(links('l'), source('<empty/>', '$log'), target(into('a')), into('b')),
    'racing',
    /can fault/,
  ],
  ['a handler around branches', scope(catchAll('<empty/>'), independent), 'racing', /fault handler can see/],
  [
    'a termination handler',
    flow(scope('<terminationHandler><empty/></terminationHandler>', into('a')), into('b')),
    'racing',
    /termination/,
  ],
  [
    'compensation of parallel scopes',
    flow(scope(undo('<empty/>'), into('a')), scope(undo('<empty/>'), into('b'))),
    'racing',
    /order of compensation/,
  ],
  [
    'a completion condition',
    forEach('i', 3, scope(call('note', '$i')), {
      parallel: 'yes',
      completion: '<completionCondition><branches>1</branches></completionCondition>',
    }),
    'racing',
    /completion/,
  ],
  [
    'a message against an alarm',
    `<pick><onMessage ${MORE}>${CORRELATED}<empty/></onMessage><onAlarm><for>'PT1S'</for><empty/></onAlarm></pick>`,
    'racing',
    /race the alarm/,
  ],
  [
    'an event handler',
    scope(`<eventHandlers><onAlarm><for>'PT1S'</for>${scope('<empty/>')}</onAlarm></eventHandlers>`, into('a')),
    'racing',
    /event handlers/,
  ],
  [
    'a loop that spins on a sibling',
    flow(`<while><condition>$a = ''</condition><empty/></while>`, set('a', "'x'")),
    'racing',
    /writes "a"/,
  ],
  [
    'an order that holds only if a skipped activity waits',
    flow(
      links('l', 'm'),
      source(into('a')),
      `<if><condition>false()</condition>${linked('<empty/>', { targets: ['l'], sources: { m: '' } })}</if>`,
      linked(into('a'), { targets: ['m'], join: 'true()' }),
    ),
    'racing',
    /writes "a"/,
    SUPPRESS,
  ],
  [
    'links that lead back and forth',
    flow(
      links('l', 'm'),
      sequence(source(mark('1')), mark('?'), linked(mark('3'), { targets: ['m'] })),
      linked(mark('2'), { targets: ['l'], sources: { m: '' } }),
    ),
    'racing',
    /writes "log"/,
  ],
];

function reportOn(options) {
  const { processes, findings } = checkUnit(writeUnit({ variables, ...options }));
  assert.deepEqual(findings, []);
  return processes[0];
}

describe('the class of a process', () => {
  for (const [what, body, expected, reason = /nothing races/, attributes = ''] of CASES) {
    it(`is ${expected} with ${what}`, () => {
      const report = reportOn({ body, attributes });
      assert.deepEqual([report.class, report.runsAs], [expected, expected]);
      assert.match(report.reasons.map(({ text }) => text).join('\n'), reason);
    });
  }

  it('is racing, but runs as straight, when the racing branches never wait', () => {
    const report = reportOn({ body: flow(append("'a'"), `\n${append("'b'")}`) });
    assert.deepEqual([report.class, report.runsAs], ['racing', 'straight']);
    assert.match(report.reasons[0].text, /writes "log" while line \d+ uses it; the branches are chained/);
  });

  it('is not straight when something runs before the start activity', () => {
    const start = `${set('log', "''")}<receive partnerLink="client" operation="run" variable="request" createInstance="yes"/>`;
    assert.match(reportOn({ start }).reasons[0].text, /not the first activity/);
  });
});
