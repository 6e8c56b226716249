// Processes for the passes that run before instrumenting, each with the reply that it must give.
import {
  append,
  call,
  catchAll,
  fail,
  fill,
  flow,
  forEach,
  linked,
  links,
  mark,
  named,
  scope,
  sequence,
  set,
  strings,
  undo,
  wait,
} from './activities.js';
import { DIALECTS } from './unit.js';

const COMPENSATE = '<compensate/>';
const compensateScope = (name) => `<compensateScope target="${name}"/>`;
const failing = (handler, ...activities) => scope(catchAll(handler), sequence(...activities, fail()));

/** `pause` comes before each step. Plain ODE compensates in order only when it keeps the steps milliseconds apart. */
function compensationCases(pause) {
  const step = (name, handler = mark(name.toUpperCase())) =>
    sequence(pause, named(name, scope(undo(handler), mark(name))));
  const apart = (activity) => sequence(pause, activity);
  const message =
    '<variables><variable name="m" messageType="t:echo"/><variable name="e" element="t:echo"/></variables>';
  return {
    Reverse: { body: failing(COMPENSATE, step('a'), step('b'), step('c')), reply: 'abcCBA' },
    Once: {
      body: failing([compensateScope('a'), compensateScope('a'), COMPENSATE, COMPENSATE], step('a'), step('b')),
      reply: 'abAB',
    },
    Nested: {
      body: failing(
        COMPENSATE,
        apart(scope(sequence(step('a'), step('b')))),
        apart(scope(undo(sequence(mark('['), compensateScope('c'), mark(']'))), sequence(step('c'), step('d')))),
      ),
      reply: 'abcd[C]BA',
    },
    DefaultHandler: { body: failing(mark('.'), scope(sequence(step('a'), step('b'), fail()))), reply: 'abBA.' },
    Snapshots: {
      body: failing(
        COMPENSATE,
        forEach('i', 3, scope(strings('v'), undo(append("$v, $i, ' '")), sequence(pause, set('v', '$i * 10'), pause))),
      ),
      reply: '303 202 101 ',
      // Each iteration starts in the millisecond in which the last one ends.
      plainIsRandom: true,
    },
    SharedSnapshot: {
      body: failing(
        COMPENSATE,
        scope(
          strings('v'),
          sequence(step('a', append('$v')), step('b', set('v', "concat($v, 'B')")), set('v', "'late'")),
        ),
      ),
      reply: 'ablateB',
    },
    Messages: {
      body: failing(
        COMPENSATE,
        apart(
          scope(
            message,
            undo(append('$m.body/t:text, $e/t:text')),
            sequence(fill('m', 'echo', "'é'"), set('e', '$m.body'), fill('m', 'echo', "'&lt;'"), pause),
          ),
        ),
      ),
      reply: '<é',
    },
    Unset: {
      body: failing(
        COMPENSATE,
        apart(scope(strings('v'), undo(scope(catchAll(mark('unset')), append('$v'))), sequence(mark('a'), pause))),
      ),
      reply: 'aunset',
    },
    SwallowedFault: {
      body: failing(COMPENSATE, step('a'), step('b', sequence(mark('B'), fail(), mark('?')))),
      reply: 'abBA',
    },
    UnmatchedFault: {
      body: failing(
        [mark('.'), compensateScope('inner'), mark('.'), COMPENSATE],
        step('a'),
        named(
          'inner',
          scope(
            `<faultHandlers><catch faultName="t:other"><empty/></catch></faultHandlers>`,
            undo(mark('?')),
            sequence(step('b'), fail()),
          ),
        ),
      ),
      reply: 'ab..BA',
    },
    HandledFault: {
      body: failing(COMPENSATE, scope(catchAll(mark('.')), undo(mark('?')), sequence(step('a'), fail()))),
      reply: 'a.',
    },
    Shadowed: {
      body: failing(
        scope(strings('log'), sequence(set('log', "'hidden'"), COMPENSATE, call('note', '$log'))),
        step('a'),
      ),
      reply: 'aA',
    },
    Terminated: {
      body: scope(
        catchAll(COMPENSATE),
        flow(
          links('done'),
          scope(
            `<terminationHandler>${sequence(mark('T'), COMPENSATE)}</terminationHandler>`,
            sequence(linked(step('a'), { sources: { done: '' } }), wait(600)),
          ),
          linked(sequence(wait(0.05), fail()), { targets: ['done'] }),
        ),
      ),
      reply: 'aT',
    },
    LinksInHandler: {
      body: failing(
        COMPENSATE,
        step('a', flow(links('l'), linked(mark('2'), { targets: ['l'] }), linked(mark('1'), { sources: { l: '' } }))),
      ),
      reply: 'a12',
    },
    Inline: {
      body: failing(
        COMPENSATE,
        call('echo', "'a'", { inside: undo(sequence(append('$answer.body/t:text'), call('echo', "'undo'"))) }),
        pause,
        scope(
          catchAll(mark('?')),
          call('ask', "'b!'", { inside: `<catch faultName="t:refused">${fill('answer', 'echoed', "'no'")}</catch>` }),
        ),
      ),
      reply: '(a)no(a)(undo)',
    },
    LocalDeclarations: {
      body: failing(
        COMPENSATE,
        apart(
          scope(
            '<partnerLinks><partnerLink name="partner" partnerLinkType="t:Partner" partnerRole="it"/></partnerLinks>',
            '<correlationSets><correlationSet name="id" properties="t:id"/></correlationSets>',
            undo(sequence(correlated("'a'", 'no'), scope(catchAll(mark('violated')), correlated("'b'", 'no')))),
            sequence(
              '<assign><copy><from partnerLink="partner" endpointReference="partnerRole"/><to partnerLink="partner"/></copy></assign>',
              correlated("'a'", 'yes'),
            ),
          ),
        ),
      ),
      reply: '(a)(a)(b)',
    },
  };
}

function correlated(text, initiate) {
  return call('echo', text, {
    inside: `<correlations><correlation set="id" initiate="${initiate}" pattern="request"/></correlations>`,
  });
}

const chainCases = {
  Appends: { body: flow([...'abcde'].map((letter) => mark(letter))), reply: 'abcde', plainIsRandom: true },
  Iterations: { body: forEach('i', 4, scope(append('$i')), { parallel: 'yes' }), reply: '1234', plainIsRandom: true },
  DeadPath: {
    attributes: 'suppressJoinFailure="yes"',
    body: flow(
      links('ab', 'ac', 'bd', 'cd', 'be'),
      linked(mark('e'), { targets: ['be'] }),
      linked(mark('d'), { targets: ['bd', 'cd'], join: '$cd and not($bd)' }),
      linked(mark('c'), { targets: ['ac'], sources: { cd: '' } }),
      linked(mark('b'), { targets: ['ab'], sources: { bd: '', be: '' } }),
      linked(mark('a'), { sources: { ab: "$log = 'x'", ac: "$log = 'a'" } }),
    ),
    reply: 'acd',
  },
  JoinFailure: {
    body: flow(links('l'), linked(mark('b'), { targets: ['l'] }), linked(mark('a'), { sources: { l: 'false()' } })),
    reply: `fault {${DIALECTS.final.process}}joinFailure`,
  },
  LinkFromLastStep: {
    body: flow(
      links('l'),
      sequence(linked(mark('a'), { sources: { l: '' } })),
      sequence(call('note', "'n'"), wait(0.05), linked(mark('b'), { targets: ['l'] })),
    ),
    reply: 'ab',
    plainIsRandom: true,
  },
  LinkFromHandler: {
    body: flow(
      links('l'),
      scope(catchAll(linked(mark('a'), { sources: { l: '' } })), sequence(wait(0.02), fail())),
      linked(mark('b'), { targets: ['l'] }),
    ),
    reply: 'ab',
    plainIsRandom: true,
  },
  SameScopeName: {
    body: named('s', scope(strings('v'), sequence(set('v', "'a'"), named('s', scope(append('$v')))))),
    reply: 'a',
    // The original looks for `v` in the inner scope.
    plainIsRandom: true,
  },
};

/** BPEL4WS 1.1, as far as ODE runs it: it has no literals, so the reply is built on the request. */
function oldProcess(body) {
  const text = (variable) => `variable="${variable}" part="body" query="/t:text"`;
  const add = (expression, more = '', attributes = '') =>
    `<assign ${attributes}>${more}<copy><from expression="concat(b:getVariableData('log'), ${expression})"/><to variable="log"/></copy></assign>`;
  const copyRequest = (variable) =>
    `<copy><from variable="request" part="body"/><to variable="${variable}" part="body"/></copy>`;
  return {
    dialect: 'old',
    aliasQuery: '/t:text',
    variables: ['ask', 'echoed', 'refused']
      .map((name) => `<variable name="${name}" messageType="t:${name}"/>`)
      .join(''),
    start: `<receive partnerLink="client" portType="t:Trial" operation="run" variable="request" createInstance="yes">
      <correlations><correlation set="id" initiate="yes"/></correlations></receive>
      <assign><copy><from expression="''"/><to variable="log"/></copy>${copyRequest('ask')}${copyRequest('result')}</assign>`,
    body: body({ add, text }),
    end: `<assign><copy><from variable="log"/><to ${text('result')}/></copy></assign>
      <reply partnerLink="client" portType="t:Trial" operation="run" variable="result"/>`,
  };
}

const dialectCases = {
  OldControl: {
    ...oldProcess(
      ({ add }) => `
      <while condition="string-length(b:getVariableData('log')) &lt; 2">${add("'w'")}</while>
      <switch><case condition="false()">${add("'?'")}</case>
        <case condition="b:getVariableProperty('request', 't:id') = 'go'">${add("'s'")}</case><otherwise>${add("'?'")}</otherwise></switch>
      <switch><case condition="false()">${add("'?'")}</case><otherwise>${add("'o'")}</otherwise></switch>
      <flow suppressJoinFailure="yes">${links('yes', 'no')}
        ${add("'j'", '<target linkName="yes"/><target linkName="no"/>', `joinCondition="b:getLinkStatus('yes') and not(b:getLinkStatus('no'))"`)}
        ${add("b:getVariableData('request', 'body', '/t:text')", '<source linkName="yes"/><source linkName="no" transitionCondition="1 = 2"/>')}
      </flow>`,
    ),
    reply: 'wwsogoj',
  },
  OldFaults: {
    ...oldProcess(
      ({ add, text }) => `
      <scope><faultHandlers><catch faultName="b:selectionFailure">${add("'s'")}</catch></faultHandlers>
        <assign><copy><from variable="request" part="body" query="/t:none"/><to variable="log"/></copy></assign></scope>
      <scope><faultHandlers><catch faultName="t:refused" faultVariable="refused"><compensate/></catch></faultHandlers><sequence>
        <scope name="done">${undo(add("'A'"))}<sequence>${add("'a'")}
          <invoke partnerLink="partner" portType="t:Partner" operation="ask" inputVariable="ask" outputVariable="echoed"/></sequence></scope>
        <assign><copy><from expression="'no!'"/><to ${text('ask')}/></copy></assign>
        <invoke partnerLink="partner" portType="t:Partner" operation="ask" inputVariable="ask" outputVariable="echoed"/>
      </sequence></scope>
      ${add("b:getVariableData('refused', 'body', '/t:text')")}`,
    ),
    reply: 'saAno!',
  },
  OldStandardFault: {
    ...oldProcess(() => '<assign><copy><from variable="echoed" part="body"/><to variable="log"/></copy></assign>'),
    reply: `fault {${DIALECTS.old.process}}uninitializedVariable`,
  },
  DraftControl: {
    dialect: 'draft',
    body: `<if><condition>true()</condition><then>${mark('t')}</then><else>${mark('?')}</else></if>
      <scope><faultHandlers><catch faultName="b:uninitializedVariable">${mark('u')}</catch></faultHandlers>${append('$result.body')}</scope>
      ${append("b:getVariableProperty('request', 't:id')")}${call('echo', '$log')}`,
    reply: 'tugo(tugo)',
  },
  DraftOwnFault: {
    dialect: 'draft',
    body: '<throw faultName="coined"/>',
    reply: `fault {${DIALECTS.draft.process}}coined`,
  },
};

/** By name: the options of `writeUnit`, the `reply`, and `plainIsRandom` where plain ODE may give another. */
export function passCases({ pause = '<empty/>' } = {}) {
  return { ...compensationCases(pause), ...chainCases, ...dialectCases };
}

const alarm = (...activities) =>
  `<eventHandlers><onAlarm><for>'PT0.01S'</for>${scope(...activities)}</onAlarm></eventHandlers>`;

/** Their timers can fall due together, which ODE's in-memory mode survives only behind a sidecar. */
export const timedCases = {
  AfterEventHandlers: {
    body: failing(
      COMPENSATE,
      scope(
        strings('v'),
        undo(sequence(append('$v'), COMPENSATE)),
        alarm(undo(mark('E')), sequence(mark('e'), wait(0.1), set('v', "'late'"))),
        `<while><condition>$log = ''</condition>${wait(0.01)}</while>`,
      ),
    ),
    reply: 'elateE',
  },
  OldTimers: {
    ...oldProcess(
      ({ add }) =>
        `<flow><sequence><wait for="'PT0.01S'"/>${add("'w'")}</sequence><wait until="'2001-01-01T00:00:00Z'"/></flow>`,
    ),
    reply: 'w',
  },
};
