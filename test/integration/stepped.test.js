import assert from 'node:assert/strict';
import { sharedCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import * as act from '../support/processes/activities.js';
import { withoutLostVotes } from '../support/processes/compare.js';
import * as talk from '../support/processes/conversation.js';
import { run, startEchoPartner } from '../support/processes/run.js';
import { DIALECTS, writeUnit } from '../support/processes/unit.js';

const { append, call, catchAll, fail, flow, forEach, mark, scope, sequence, set, wait } = act;
const { eventHandlers, more, onAlarm, onEachMore, receiveMore, reply, TEXT } = talk;

const XPATH_2 = 'expressionLanguage="urn:oasis:names:tc:wsbpel:2.0:sublang:xpath2.0"';
const XQUERY = 'expressionLanguage="urn:oasis:names:tc:wsbpel:2.0:sublang:xquery1.0"';
const ODE = 'xmlns:ode="http://www.apache.org/ode/type/extension"';

const standardFault = (name) => `fault {${DIALECTS.final.process}}${name}`;
const appendIn = (language, text) =>
  `<assign><copy><from ${language} ${ODE}>concat($log, ${text}, ' ')</from><to variable="log"/></copy></assign>`;
const isolated = (...body) => scope(sequence(...body)).replace('<scope', '<scope isolated="yes"');
const loop = (condition, body) => `<while><condition>${condition}</condition>${body}</while>`;
const joiningStart = (operation) =>
  `<receive partnerLink="client" operation="${operation}" variable="${operation === 'run' ? 'request' : 'more'}" createInstance="yes">
    <correlations><correlation set="id" initiate="join"/></correlations></receive>`;
const ready = reply('run', "'ready'");
const NOTHING = '<empty/>';

const STYLESHEET = `<xsl:stylesheet version="2.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">
  <xsl:template match="/"><at><xsl:value-of select="current-dateTime()"/></at></xsl:template></xsl:stylesheet>`;

/** Processes that need only their first request, with the reply that they must give. */
const REPLIES = {
  'keeps isolated scopes apart across calls': {
    body: flow([...'abc'].map((each) => isolated(mark('['), call('echo', `'${each}'`), mark(']')))),
    gives: '[(a)][(b)][(c)]',
  },
  'frees the lock of an isolated scope that faults': {
    body: flow(scope(catchAll(mark('!')), isolated(call('ask', "'no!'"))), isolated(mark('b'))),
    gives: '!b',
  },
  'lets a loop spin until a sibling has its answer': {
    body: flow(sequence(loop("$log = ''", NOTHING), mark('seen')), call('echo', "'a'")),
    gives: '(a)seen',
  },
  'ends the other iterations at a completion condition': {
    body: forEach(
      'i',
      3,
      scope(
        `<terminationHandler>${mark('-')}</terminationHandler>`,
        sequence(`<wait><for>concat('PT', ($i - 1) * 1000, 'S')</for></wait>`, append('$i')),
      ),
      {
        parallel: 'yes',
        completion: '<completionCondition><branches>1</branches></completionCondition>',
      },
    ),
    gives: '1--',
  },
  'tells calls apart in nested parallel and serial loops': {
    body: forEach(
      'i',
      2,
      scope(forEach('j', 2, scope(forEach('k', 2, scope(call('echo', 'concat($i, $j, $k)')), { parallel: 'yes' })))),
      { parallel: 'yes' },
    ),
    gives: (log) => assert.equal(log.match(/\d+/g).sort().join(), '111,112,121,122,211,212,221,222'),
  },
  'calls from fault and termination handlers': {
    body: scope(
      catchAll(call('echo', "'caught'")),
      flow(scope(`<terminationHandler>${call('echo', "'ended'")}</terminationHandler>`, wait(1000)), fail()),
    ),
    gives: '(ended)(caught)',
  },
  'repeats an alarm until its scope ends': {
    body: scope(
      eventHandlers(`<onAlarm><repeatEvery>'PT0.01S'</repeatEvery>${scope(mark('t'))}</onAlarm>`),
      loop('string-length($log) &lt; 3', wait(0.02)),
    ),
    gives: (log) => assert.match(log, /^t{3,}$/),
  },
  'lets the fault of an alarm end its scope': {
    body: scope(catchAll(mark('timed out')), eventHandlers(onAlarm(0.01, scope(fail()))), wait(1000)),
    gives: 'timed out',
  },
  'survives a fault after many scopes have ended': {
    body: scope(catchAll(mark('!')), scope(sequence(forEach('i', 80, scope(NOTHING)), wait(0), fail()))),
    gives: '!',
  },
  'gives the caller an uncaught fault': { body: flow(wait(1000), fail('mine')), gives: 'fault {urn:trial}mine' },
  'refuses a duration that is none': {
    body: "<wait><for>'soon'</for></wait>",
    gives: standardFault('invalidExpressionValue'),
  },
  'refuses two receives for one operation': {
    body: flow(receiveMore, receiveMore),
    gives: standardFault('conflictingReceive'),
  },
  'refuses a reply to nothing': {
    body: sequence(wait(0), reply('more', "''")),
    gives: standardFault('missingRequest'),
  },
  'answers the caller of an instance that exits': {
    body: scope(catchAll(call('note', "'never'")), flow(wait(1000), '<exit/>')),
    gives: (log) => assert.match(log, /^fault .*no-?reply/i),
  },
  'answers the caller of a straight instance that exits': {
    body: scope(catchAll(call('note', "'never'")), '<exit/>'),
    gives: (log) => assert.match(log, /^fault .*no-?reply/i),
  },
  'answers the caller of a straight instance that never replies': {
    end: NOTHING,
    gives: (log) => assert.match(log, /^fault .*no-?reply/i),
  },
  'gives every language the same clock, which moves with the inputs': {
    body: sequence(
      appendIn(XPATH_2, 'current-dateTime()'),
      appendIn(XQUERY, 'current-dateTime()'),
      append("string(b:doXslTransform('clock.xsl', $request.body)), ' '"),
      wait(0.05),
      appendIn(XPATH_2, '$ode:currentEventDateTime'),
      appendIn(XPATH_2, "current-date(), ' ', current-time()"),
    ),
    files: { 'clock.xsl': STYLESHEET },
    gives(log) {
      const [first, second, third, later, date, time] = log.trim().split(' ');
      assert.deepEqual([second, third], [first, first]);
      assert.ok(Date.parse(later) - Date.parse(first) >= 50, log);
      assert.equal(`${date.replace('Z', '')}T${time}`, later);
    },
  },
  'gives a straight instance its id and time': {
    body: sequence(
      appendIn('', '$ode:pid'),
      appendIn(XPATH_2, '$ode:pid'),
      appendIn(XQUERY, '$ode:pid'),
      appendIn(XPATH_2, 'current-dateTime()'),
    ),
    gives: (log) => assert.match(log, /^(\d+) \1 \1 \d{4}-\S+Z $/),
  },
};

const CONVERSATIONS = {
  Early: { body: sequence(ready, call('echo', "'first'"), wait(0.2), receiveMore), end: reply('more', '$log') },
  Busy: {
    body: scope(
      eventHandlers(onEachMore(call('echo', "'held'"), mark('.'), reply('more', "'handled'"))),
      sequence(ready, loop("string-length(translate($log, '(held)', '')) &lt; 12", wait(0.3))),
    ),
    end: call('note', "'over'"),
  },
  Counting: {
    handlers: eventHandlers(onEachMore(mark('+'), reply('more', '$log'))),
    body: sequence(ready, loop('string-length($log) &lt; 3', wait(0.1))),
    end: NOTHING,
  },
  Either: {
    start: flow(...['run', 'more'].map((operation) => sequence(joiningStart(operation), reply(operation, '$ode:pid')))),
    attributes: ODE,
    end: NOTHING,
  },
  Twice: {
    body: sequence(ready, receiveMore, scope(catchAll(mark('refused')), receiveMore)),
    end: reply('more', '$log'),
  },
  Rounds: {
    body: forEach(
      'round',
      2,
      scope(
        '<variables><variable name="question" messageType="t:echo"/><variable name="answer" messageType="t:echoed"/></variables>',
        '<correlationSets><correlationSet name="id" properties="t:id"/></correlationSets>',
        sequence(
          act.fill('question', 'echo', `concat(${TEXT}, $round)`),
          `<invoke partnerLink="partner" operation="echo" inputVariable="question" outputVariable="answer">
          <correlations><correlation set="id" initiate="yes" pattern="request"/></correlations></invoke>`,
          receiveMore,
          set('log', 'concat($log, $more.body/t:text)'),
          reply('more', '$round'),
        ),
      ),
    ),
  },
};

describe('stepped processes on a group', () => {
  const nameOf = (title) => `Stepped${Object.keys(REPLIES).indexOf(title)}`;
  const callsTo = (name) => partner.calls.filter(({ path }) => path === `/${name}`);
  let cluster, partner;
  let gate = Promise.resolve();

  before(async () => {
    partner = await startEchoPartner();
    const { respond } = partner;
    partner.respond = async (request) => (request.fields.text === 'held' && (await gate), respond(request));
    cluster = await sharedCluster();
    const write = (name, options) =>
      writeUnit({ name, partnerUrl: partner.url, variables: talk.VARIABLES, ...options });
    await cluster.deploy(
      ...Object.entries(REPLIES).map(([title, options]) => write(nameOf(title), options)),
      ...Object.entries(CONVERSATIONS).map(([name, options]) => write(name, options)),
    );
  });

  after(() => partner?.stop());

  const agreed = (title, test) => it(title, () => withoutLostVotes(cluster, test));

  for (const [title, { gives }] of Object.entries(REPLIES)) {
    agreed(title, async () => {
      const log = await run(cluster.url(nameOf(title)));
      if (typeof gives === 'string') assert.equal(log, gives);
      else gives(log);
      assert.ok(!callsTo(nameOf(title)).some(({ fields }) => fields.text === 'never'));
    });
  }

  agreed('holds a request that comes before its receive, for the right instance', async () => {
    const url = cluster.url('Early');
    const converse = async (text) => [await run(url, text), await more(url, text)];
    const results = await Promise.all(['a', 'b &amp; <c>', ' d\u{1F600} '].map(converse));
    assert.deepEqual(results, Array(3).fill(['ready', '(first)']));
  });

  agreed('runs an event handler once for each request, side by side', async () => {
    let open;
    gate = new Promise((resolve) => (open = resolve));
    await run(cluster.url('Busy'), 'busy');
    const replies = Promise.all(Array.from({ length: 12 }, () => more(cluster.url('Busy'), 'busy')));
    await eventually(() => callsTo('Busy').length === 12);
    open();
    assert.deepEqual(await replies, Array(12).fill('handled'));
    await eventually(() => callsTo('Busy').at(-1).fields.text === 'over');
  });

  agreed("enables the process's own event handlers with its first request", async () => {
    const url = cluster.url('Counting');
    await run(url, 'count');
    assert.deepEqual(
      [await more(url, 'count'), await more(url, 'count'), await more(url, 'count')],
      ['+', '++', '+++'],
    );
  });

  agreed('joins two start activities in one instance, whichever comes first', async () => {
    const url = cluster.url('Either');
    const inOrder = [await run(url, 'a'), await more(url, 'b'), await more(url, 'a'), await run(url, 'b')];
    assert.deepEqual(inOrder.slice(2), inOrder.slice(0, 2));
    assert.notEqual(inOrder[0], inOrder[1]);
    const [one, other] = await Promise.all([run(url, 'c'), more(url, 'c')]);
    assert.equal(one, other);
  });

  agreed('refuses a request while one for the same exchange is open', async () => {
    const url = cluster.url('Twice');
    await run(url, 'twice');
    const replies = await Promise.all([more(url, 'twice'), more(url, 'twice')]);
    assert.deepEqual(replies.map((each) => each.split(':').at(-1)).sort(), ['conflictingRequest', 'refused']);
  });

  agreed('correlates on a set that a call initiates anew in each round', async () => {
    const url = cluster.url('Rounds');
    const result = run(url, 'r');
    for (const round of ['1', '2']) {
      await eventually(() => callsTo('Rounds').length === Number(round));
      assert.equal(await more(url, `r${round}`), round);
    }
    assert.equal(await result, 'r1r2');
  });
});
