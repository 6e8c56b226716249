// A caller with one case for each way of calling, and the processes that it calls.
import { writeFolder } from '../../support/processes/unit.js';
import * as write from './parts.js';
import { byName, copy, each, literal, sequence, toPart, toVariable } from './parts.js';

const IN_HEADER = '<soap:header message="t:Tagged" part="tag" use="literal"/><soap:body use="literal" parts="p"/>';
const ONLY_BODY = '<soap:body use="literal" parts="p"/>';
const PLAIN = { input: 'Ask', output: 'Answer' };
const FAULTS = { first: 'Problem', second: 'Problem' };

const FRONT = { run: { input: 'Run', output: 'Result' } };
const HELPER = {
  look: PLAIN,
  forward: PLAIN,
  echo: { input: 'Ask', output: 'Ask' },
  tagged: { input: 'Tagged', output: 'Tagged', inputBinding: IN_HEADER, outputBinding: IN_HEADER },
  fail: { ...PLAIN, faults: FAULTS },
  tell: { input: 'Ask' },
};
/** ODE's SOAP port cannot carry these at all. */
const ODD = {
  unbound: { input: 'Tagged', output: 'Tagged', inputBinding: ONLY_BODY, outputBinding: ONLY_BODY },
  typed: { ...PLAIN, faults: { coded: 'Coded' } },
};
const SIMPLE = { look: PLAIN };
const NOTICE = { notice: { input: 'Ask' } };

function contractOf(name, { own, partner }) {
  const at = (suffix) => `${own}/ode/processes/${name}${suffix}`;
  const types = { Front: FRONT, Helper: HELPER, Odd: ODD, Simple: SIMPLE, Job: NOTICE, Done: NOTICE };
  return write.contract(
    name,
    each({ Run: 'run', Result: 'result', Ask: 'ask', Answer: 'answer', Problem: 'problem' }, (m, p) =>
      write.message(m, { p }),
    ),
    write.message('Tagged', { p: 'ask', tag: 'tag' }),
    write.message('Coded', { code: 'problem', text: 'extra' }),
    each(types, (type, operations) => write.portType(type, operations) + write.binding(type, type, operations)),
    write.binding('SimpleRpc', 'Simple', SIMPLE, 'rpc'),
    each(types, (type) => write.linkType(type, { it: type })),
    write.linkType('Work', { worker: 'Job', boss: 'Done' }),
    each({ Front: '', Helper: '-helper', Odd: '-odd', Job: '-job', Done: '-done' }, (type, suffix) =>
      write.service(type, { Port: [type, at(suffix)] }),
    ),
    write.service('Simple', {
      Port: ['Simple', at('-simple')],
      Rpc: ['SimpleRpc', `${partner}/rpc`],
      Away: ['Simple', `${partner}/away`],
    }),
    write.service('Outside', { Port: ['Helper', `${partner}/outside`] }),
    write.service('Alias', { Port: ['Simple', at('-simple')] }),
  );
}

const invoke = (link, operation, input = 'ask', output = 'answer') =>
  `<invoke partnerLink="${link}" operation="${operation}" inputVariable="${input}"${output && ` outputVariable="${output}"`}/>`;
const say = (text) => copy(text, toPart('out'));
const askFor = (text) => copy(`'${text}'`, toPart('ask'));
const answered = say('string($answer.p)');
const fillTagged = [copy("'body'", toPart('tagged')), copy("'blue'", toPart('tagged', 'tag'))];
const sayTagged = say("concat($tagged.p, ' ', $tagged.tag)");
/** The names of the message's headers, which a query that names no part can see. */
const headersOf = (variable) =>
  `<from variable="${variable}"><query>concat('headers:', ${['To', 'Action', 'MessageID', 'callback', 'session', 'extra'].map((name) => `substring(' ${name}', 1, 99 * count(${name}))`)})</query></from>`;

function catching(...steps) {
  const handler = (fault) =>
    `<catch faultName="t:${fault}" faultVariable="f" faultMessageType="t:Problem">${say(`concat('${fault} ', $f.p)`)}</catch>`;
  return `<scope><faultHandlers>${each(FAULTS, handler)}
    <catch faultName="t:coded" faultVariable="f" faultMessageType="t:Coded">${say("concat('coded ', $f.code, ' ', $f.text)")}</catch>
    <catch faultName="r:activityFailure">${say("'failure'")}</catch></faultHandlers>${sequence(...steps)}</scope>`;
}

const failing = invoke('helper', 'fail').replace(
  '/>',
  '><r:failureHandling><r:faultOnFailure>true</r:faultOnFailure></r:failureHandling></invoke>',
);

const CASES = {
  plain: [invoke('helper', 'look'), answered],
  forwarded: [invoke('helper', 'forward'), answered],
  'one-way': [askFor('told'), invoke('helper', 'tell', 'ask', ''), say("'sent'")],
  'header part': [...fillTagged, invoke('helper', 'tagged', 'tagged', 'tagged'), sayTagged],
  'unbound part': [...fillTagged, invoke('odd', 'unbound', 'tagged', 'tagged'), sayTagged],
  'other port': [invoke('rpc', 'look'), answered],
  'assigned address': [
    copy('concat($partner, "/assigned")', '<to partnerLink="simple"/>'),
    invoke('simple', 'look'),
    answered,
  ],
  'assigned element': [copy('$in.p', '<to partnerLink="simple"/>'), invoke('simple', 'look'), answered],
  'peers off, other port': [invoke('away', 'look'), answered],
  'peers off, own port': [invoke('overHttp', 'look'), answered],
  'other service, own address': [invoke('alias', 'look'), answered],
  'replied fault': [askFor('reply'), catching(failing)],
  'thrown fault': [askFor('throw'), catching(failing)],
  'fault without data': [
    askFor('bare'),
    `<scope><faultHandlers><catch faultName="t:second">${say("'second'")}</catch></faultHandlers>${failing}</scope>`,
  ],
  'undeclared fault': [askFor('other'), catching(failing)],
  'fault of two parts': [catching(invoke('odd', 'typed'))],
};

const HEADER_CASES = {
  'renamed header': [
    copy(literal('<t:tag>green</t:tag>'), '<to variable="ask" header="extra"/>'),
    invoke('simple', 'look'),
    answered,
  ],
  'text header': [copy("'red'", '<to variable="ask" header="extra"/>'), invoke('simple', 'look'), answered],
  'header of a reply': [
    copy(literal('<t:extra>green</t:extra>'), '<to variable="ask" header="extra"/>'),
    invoke('helper', 'echo', 'ask', 'ask'),
    copy(headersOf('ask'), toPart('out')),
  ],
  'header to a partner': [
    copy(literal('<t:extra>green</t:extra>'), '<to variable="ask" header="extra"/>'),
    invoke('outside', 'look'),
    answered,
  ],
};

const CALLBACK_CASES = {
  callback: [
    invoke('work', 'notice', 'ask', ''),
    '<receive partnerLink="work" operation="notice" variable="ask"/>',
    say('string($ask.p)'),
  ],
};

const calls = (type) => `partnerLinkType="t:${type}" partnerRole="it"`;
const serves = (type) => `partnerLinkType="t:${type}" myRole="it"`;
const PAUSE = "<wait><for>'PT0S'</for></wait>";

function callerOf(name, { stepped, setsHeaders, partner }) {
  const links = { client: serves('Front'), helper: calls('Helper'), outside: calls('Helper'), odd: calls('Odd') };
  for (const link of ['simple', 'rpc', 'away', 'overHttp', 'alias']) links[link] = calls('Simple');
  if (stepped) links.work = 'partnerLinkType="t:Work" myRole="boss" partnerRole="worker"';
  const declared = { in: 'Run', out: 'Result', ask: 'Ask', answer: 'Answer', tagged: 'Tagged', partner: 'string' };
  const body = sequence(
    '<receive partnerLink="client" operation="run" variable="in" createInstance="yes"/>',
    askFor('hello'),
    copy(`'${partner}'`, toVariable('partner')),
    byName({ ...CASES, ...(setsHeaders && HEADER_CASES), ...(stepped && CALLBACK_CASES) }),
    '<reply partnerLink="client" operation="run" variable="out"/>',
  );
  return write.process(name, 'Caller', links, declared, body);
}

function calleesOf(name, { stepped }) {
  const declared = {
    ask: 'Ask',
    answer: 'Answer',
    tagged: 'Tagged',
    problem: 'Problem',
    coded: 'Coded',
    text: 'string',
  };
  const reply = (operation, variable = 'answer', fault = '') =>
    `<reply partnerLink="client" operation="${operation}" variable="${variable}"${fault && ` faultName="t:${fault}"`}/>`;
  const onAsking = (text, activity) => `<if><condition>$ask.p = '${text}'</condition>${activity}</if>`;
  const pick = (operations) =>
    `<pick createInstance="yes">${each(
      operations,
      (operation, [variable, ...steps]) =>
        `<onMessage partnerLink="client" operation="${operation}" variable="${variable}">${sequence(stepped ? PAUSE : '', ...steps)}</onMessage>`,
    )}</pick>`;
  const changeTagged = [
    copy("concat($tagged.p, '!')", toPart('tagged')),
    copy("concat($tagged.tag, '!')", toPart('tagged', 'tag')),
  ];
  const look = [copy(headersOf('ask'), toVariable('text')), copy("concat($ask.p, ', ', $text)", toPart('answer'))];
  const helper = pick({
    look: ['ask', ...look, reply('look')],
    forward: ['ask', invoke('outside', 'look'), reply('forward')],
    echo: ['ask', reply('echo', 'ask')],
    tagged: ['tagged', ...changeTagged, reply('tagged', 'tagged')],
    fail: [
      'ask',
      copy("'why'", toPart('problem')),
      onAsking('reply', reply('fail', 'problem', 'second')),
      onAsking('throw', '<throw faultName="t:second" faultVariable="problem"/>'),
      onAsking('bare', '<throw faultName="t:second"/>'),
      onAsking('other', '<throw faultName="t:other"/>'),
    ],
    tell: ['ask', invoke('outside', 'look')],
  });
  const odd = pick({
    unbound: ['tagged', ...changeTagged, reply('unbound', 'tagged')],
    typed: [
      'ask',
      copy("'7'", toPart('coded', 'code')),
      copy("'late'", toPart('coded', 'text')),
      reply('typed', 'coded', 'coded'),
    ],
  });
  const readsExtra = `<if><condition>contains($text, 'extra')</condition>${sequence(copy('<from variable="ask" header="extra"/>', toVariable('text')), copy("concat('extra is ', $text)", toPart('answer')))}</if>`;
  const job = sequence(
    '<receive partnerLink="work" operation="notice" variable="ask" createInstance="yes"/>',
    copy(headersOf('ask'), toPart('ask')),
    invoke('work', 'notice', 'ask', ''),
  );
  return {
    'helper.bpel': write.process(
      name,
      'Helper',
      { client: serves('Helper'), outside: calls('Helper') },
      declared,
      helper,
    ),
    'odd.bpel': write.process(name, 'Odd', { client: serves('Odd') }, declared, odd),
    'simple.bpel': write.process(
      name,
      'Simple',
      { client: serves('Simple') },
      declared,
      pick({ look: ['ask', ...look, readsExtra, reply('look')] }),
    ),
    'job.bpel': write.process(
      name,
      'Job',
      { work: 'partnerLinkType="t:Work" myRole="worker" partnerRole="boss"' },
      declared,
      job,
    ),
  };
}

const CALLEES = {
  Helper: { provides: { client: 'Helper Port' }, invokes: { outside: 'Outside Port' } },
  Odd: { provides: { client: 'Odd Port' } },
  Simple: { provides: { client: 'Simple Port' } },
  Job: { provides: { work: 'Job Port' }, invokes: { work: 'Done Port' } },
};

/**
 * The folders of a family. `own` is the address of the engine in its WSDL. A `stepped` family also sets headers, and has
 * its caller in one unit and its callees in another.
 */
export function writeFamily(name, { stepped, own, partner }) {
  const options = { stepped, setsHeaders: stepped, own, partner };
  const invokes = {
    ...{ helper: 'Helper Port', outside: 'Outside Port', odd: 'Odd Port', simple: 'Simple Port', rpc: 'Simple Rpc' },
    ...{ away: 'Simple Away usePeer2Peer="false"', overHttp: 'Simple Port usePeer2Peer="false"', alias: 'Alias Port' },
    ...(stepped && { work: 'Job Port' }),
  };
  const Caller = { provides: { client: 'Front Port', ...(stepped && { work: 'Done Port' }) }, invokes };
  const shared = { 'contract.wsdl': contractOf(name, options) };
  const [caller, callees] = [{ 'caller.bpel': callerOf(name, options) }, calleesOf(name, options)];
  const unit = (folder, files, processes) =>
    writeFolder(folder, { ...shared, ...files, 'deploy.xml': write.descriptor(name, processes) });
  return stepped
    ? [unit(name, caller, { Caller }), unit(`${name}-callees`, callees, CALLEES)]
    : [unit(name, { ...caller, ...callees }, { Caller, ...CALLEES })];
}
