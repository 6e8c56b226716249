import assert from 'node:assert/strict';
import { checkUnit } from '../../../dist/transformer/index.js';
import { textOf } from '../../support/docs.js';
import { runLockstep } from '../../support/lockstep.js';
import { call, forEach, scope, set, wait } from '../../support/processes/activities.js';
import { TAKES_CALLBACKS, writeOddity } from '../../support/processes/oddities.js';
import { BODY_LINE, writeUnit } from '../../support/processes/unit.js';

const MORE = 'partnerLink="client" operation="more" variable="more"';
const MATCH = '<correlations><correlation set="id"/></correlations>';
const ANSWER = '<reply partnerLink="client" operation="more" variable="result"/>';
const SEND = '<invoke partnerLink="partner" operation="note" inputVariable="more"/>';
const EMPTY = scope('<empty/>');
const handlers = (content) => `<eventHandlers>${content}</eventHandlers>`;
const alarm = (expression) => handlers(`<onAlarm>${expression}${EMPTY}</onAlarm>`);

/** The codes that a unit is given, and the unit. */
const CASES = [
  [[], {}],
  [[], { body: wait(1) + "<wait><until>'2030-01-01T00:00:00Z'</until></wait>" }],
  [['no-reply'], { body: '<exit/>' }],
  [['no-reply'], { end: `<if><condition>$log</condition>${ANSWER.replace('more', 'run')}</if>` }],
  [['reply-without-request'], { body: ANSWER }],
  [['unreadable-message'], { body: call('echo', '1') + call('note', '1') }],
  [['early-request'], { body: `<receive ${MORE}>${MATCH}</receive>${ANSWER}` }],
  [
    ['concurrent-events', 'early-request'],
    { body: scope(handlers(`<onEvent ${MORE} messageType="t:more">${MATCH}${scope(ANSWER)}</onEvent>`), wait(1)) },
  ],
  [['handlers-around-start'], { handlers: alarm("<for>'PT1S'</for>") }],
  [['callback-address', 'unreadable-message'], { body: call('note', '1'), edits: TAKES_CALLBACKS }],
  [
    ['union-of-one-variable'],
    { body: '<if><condition>count($request.body/t:text | $request.body/*) = 1</condition><empty/></if>' },
  ],
  [
    ['absent-header', 'unreadable-message'],
    {
      body: `<assign><copy><from variable="more" header="h"/><to variable="result" header="h"/></copy></assign>${SEND}`,
    },
  ],
  [
    ['headers-in-parallel', 'unreadable-message'],
    {
      body: `<assign><copy><from variable="request" part="body"/><to variable="more" header="h"/></copy></assign><flow>${SEND}${SEND}</flow>`,
    },
  ],
  [
    ['unsaved-change'],
    {
      body: scope(
        `<faultHandlers><catch faultName="t:no" faultVariable="caught" faultMessageType="t:run">
          <assign><copy><from>1</from><to>$caught.body/t:text</to></copy>
          <copy><from>$request.body/t:text</from><to variable="log"/></copy></assign></catch></faultHandlers>`,
        '<throw faultName="t:no" faultVariable="request"/>',
      ),
    },
  ],
  [['no-saved-state', 'unreadable-message'], { body: forEach('i', 9, call('echo', '1')) }],
  [['unreadable-message'], { body: forEach('i', 9, call('echo', '1')) + wait(1) }],
  [['no-saved-state'], { body: scope(`<terminationHandler>${wait(1)}</terminationHandler>`, wait(1)) }],
  [
    ['no-saved-state'],
    {
      body: forEach('i', 9, scope(wait(1)), {
        completion: '<completionCondition><branches successfulBranchesOnly="yes">1</branches></completionCondition>',
      }),
    },
  ],
  [['isolated-scope'], { body: '<scope isolated="yes"><empty/></scope>' }],
  [['time'], { body: "<wait><for>'P1D'</for></wait>" }],
  [['time'], { body: set('log', 'current-date()') }],
  [['alarm-beat'], { body: scope(alarm("<repeatEvery>'PT1S'</repeatEvery>"), wait(1)) }],
  [['alarm-error', 'time'], { body: scope(alarm("<for>concat('P', $log)</for>"), wait(1)) }],
  [
    ['attribute-alias', 'early-request'],
    { aliasQuery: "t:text[@kind = 'a']/@id", body: `<receive ${MORE}>${MATCH}</receive>${ANSWER}` },
  ],
  [['early-request'], { aliasQuery: 't:text[@id]', body: `<receive ${MORE}>${MATCH}</receive>${ANSWER}` }],
  [
    ['inner-call'],
    {
      edits: [
        ['deploy.xml', 't:TrialPartner', 't:Trial'],
        ['process.bpel', 't:Partner', 't:Trial'],
      ],
    },
  ],
  [
    ['http-binding-charset', 'http-binding-headers', 'unreadable-message'],
    {
      body: call('echo', '1'),
      edits: [
        [
          'contract.wsdl',
          /soap(:address location="http:\/\/127)/,
          'h:address xmlns:h="http://schemas.xmlsoap.org/wsdl/http/" location="http://127',
        ],
      ],
    },
  ],
  [
    ['fault-without-message'],
    {
      end: '<reply partnerLink="client" operation="run" faultName="t:refused"/>',
      edits: [['contract.wsdl', '<output message="t:result"/>', '$&<fault name="refused" message="t:refused"/>']],
    },
  ],
];

describe('differences from plain ODE', () => {
  for (const [codes, options] of CASES) {
    it(`are ${codes.join(' and ') || 'none'} where that applies`, () => {
      const variables = `<variable name="more" messageType="t:${options.body?.includes(SEND) ? 'note' : 'more'}"/>`;
      const { ok, differences } = checkUnit(writeOddity({ name: 'Trial', variables, ...options }));
      assert.ok(ok);
      assert.deepEqual(differences.map(({ code }) => code).sort(), codes);
      for (const code of codes) assert.ok(textOf('docs/bpel.md').includes(`\`${code}\``), `${code} is documented`);
    });
  }

  it('are printed at their construct, and do not fail --strict', async () => {
    const { code, stdout } = await runLockstep(['check', '--strict', writeUnit({ body: '<exit/>' })]);
    assert.match(stdout, new RegExp(`process.bpel:${BODY_LINE}: note: <exit>`));
    assert.equal(code, 0);
  });
});
