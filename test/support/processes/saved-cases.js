// Processes that wait where saving is hard. Each `gives` its reply on any path. `unsaved` counts the rests without a state.
import { append, call, catchAll, fail, fill, flow, forEach, linked, links, mark } from './activities.js';
import { named, scope, sequence, set, strings, undo, wait } from './activities.js';

const XPATH_2 = 'expressionLanguage="urn:oasis:names:tc:wsbpel:2.0:sublang:xpath2.0"';
const XQUERY = 'expressionLanguage="urn:oasis:names:tc:wsbpel:2.0:sublang:xquery1.0"';
const ODE = 'xmlns:ode="http://www.apache.org/ode/type/extension"';
const WSDL = 'http://schemas.xmlsoap.org/wsdl/';
const ADDRESSING = 'http://www.w3.org/2005/08/addressing';

const pause = wait(1);
const copy = (from, to) => `<assign><copy>${from}${to}</copy></assign>`;
const handlers = (...catches) => `<faultHandlers>${catches.join('')}</faultHandlers>`;
const variable = (name, type) => `<variable name="${name}" ${type}/>`;
const appendXml = (value) =>
  copy(
    `<from ${XPATH_2} ${ODE}>concat($log, substring-after(ode:dom-to-string(${value}), '?>'))</from>`,
    '<to variable="log"/>',
  );

/** The condition is false by the time that the thread waits, so a run that asked it again would leave the loop. */
const loopIn = (language) =>
  sequence(
    set('n', '0'),
    `<while><condition ${language}>$n &lt; 1</condition><if><condition ${language}>$n = 7</condition>${mark('!')}`,
    `<elseif><condition ${language}>$n = 0</condition>${sequence(set('n', '7'), pause, mark('w'))}</elseif>`,
    `<else>${sequence(pause, mark('!'))}</else></if></while>`,
  );

const choiceIn = (language) =>
  `<if><condition ${language}>$i = 1</condition>${sequence(set('i', '2'), pause, mark('a'))}` +
  `<else>${sequence(set('i', '1'), pause, mark('b'))}</else></if>`;

/** What XML has that is easily lost on the way through text. */
export const AWKWARD_REQUEST = `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/" xmlns:outer="urn:outer">
<s:Header><h:trace xmlns:h="urn:header"> 7 </h:trace></s:Header>
<s:Body><run xmlns="urn:trial" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xmlns:q="urn:q">
  <text xsi:type="q:Special" q:note="a&#9;b&#10;c&#13;" xml:lang="de"> ;1=e%41+ &amp;&lt;]]&gt;&#13;&#10;\té 😀 </text>
  <plain xmlns=""><![CDATA[<raw>]]><empty/> outer:name </plain>
</run></s:Body></s:Envelope>`;

export const SAVED_CASES = {
  Loops: {
    variables: variable('n', 'type="xsd:int"'),
    body: sequence(
      ['', XPATH_2, XQUERY].map(loopIn),
      `<repeatUntil>${sequence(set('n', '$n + 1'), pause, append('$n'))}<condition>$n = 9</condition></repeatUntil>`,
      forEach('i', '$n - 6', scope(sequence(set('n', '0'), set('i', '$i * 10'), pause, append("' ', $i")))),
      forEach('i', 2147483647, scope(sequence(pause, append("' ', $i"))), {
        completion: `<completionCondition><branches ${XPATH_2}>1 + 1</branches></completionCondition>`,
      }),
      scope(
        handlers(`<catch faultName="b:invalidExpressionValue">${mark(' negative')}</catch>`),
        forEach('i', '$n - 1', scope(pause)),
      ),
    ),
    gives: 'www89 10 20 30 1 2 negative',
  },

  Handlers: {
    variables: variable('thrown', 'messageType="t:refused"') + variable('note', 'element="t:note"'),
    body: sequence(
      scope(
        handlers(
          `<catch faultName="t:refused" faultVariable="f" faultMessageType="t:refused">${append('$f.body/t:text')}</catch>`,
        ),
        scope(catchAll(pause, mark('a'), '<rethrow/>'), call('ask', "'no!'")),
      ),
      // A rethrow passes on the data as it was thrown, whatever the handler has made of its variable.
      scope(
        handlers(`<catch faultVariable="f" faultMessageType="t:refused">${append('$f.body/t:text')}</catch>`),
        scope(
          handlers(
            `<catch faultName="t:failed" faultVariable="g" faultMessageType="t:refused">`,
            sequence(fill('g', 'refused', "' changed'"), pause, append('$g.body/t:text'), '<rethrow/>'),
            '</catch>',
          ),
          sequence(fill('thrown', 'refused', "' original'"), '<throw faultName="t:failed" faultVariable="thrown"/>'),
        ),
      ),
      scope(
        handlers(`<catch faultName="b:uninitializedVariable">${sequence(pause, mark(' unset'))}</catch>`),
        scope(catchAll(scope(catchAll(pause), fail()), pause, '<rethrow/>'), sequence(pause, append('$note'))),
      ),
      scope(
        handlers(`<catch faultName="t:other">${mark(' done')}</catch>`),
        scope(
          sequence(
            forEach('i', 3, named('Step', scope(undo(call('echo', 'concat("undo", $i)')), call('echo', '$i')))),
            fail('other'),
          ),
        ),
      ),
    ),
    gives: 'ano! changed original unset(1)(2)(3)(undo3)(undo2)(undo1) done',
  },

  Branches: {
    body: sequence(
      flow(
        links('early', 'never', 'late'),
        scope(
          strings('own'),
          sequence(set('own', "'c'"), linked(append('$own'), { targets: ['early', 'never', 'late'] })),
        ),
        sequence(
          linked(mark('a'), { sources: { early: '', never: 'false()' } }),
          pause,
          pause,
          linked(mark('b'), { sources: { late: '' } }),
        ),
      ),
      forEach('i', 3, scope(strings('own'), sequence(set('own', '$i'), pause, pause, append('number($own = $i)'))), {
        parallel: 'yes',
      }),
      forEach('i', 4, scope(sequence(pause, mark('+'))), {
        parallel: 'yes',
        completion: '<completionCondition><branches>2</branches></completionCondition>',
      }),
      flow([1, 2, 3].map(() => scope(sequence(mark('['), pause, mark(']'))).replace('<scope', '$& isolated="yes"'))),
    ),
    gives: 'abc111++[][][]',
  },

  Data: {
    first: AWKWARD_REQUEST,
    variables: [
      variable('text', 'type="xsd:string"'),
      variable('amount', 'type="xsd:decimal"'),
      variable('nothing', 'type="xsd:string"'),
      variable('typed', 'type="t:Text"'),
      variable('collapsed', 'element="t:note"'),
      variable('reference', `element="a:EndpointReference" xmlns:a="${ADDRESSING}"`),
    ].join(''),
    body: sequence(
      set('text', 'string($request.body/t:text)'),
      set('amount', "'01.50'"),
      set('nothing', "''"),
      set('typed', '$request.body'),
      set('collapsed', "'x'"),
      copy("<from>' bare '</from>", '<to>$collapsed/text()</to>'),
      copy(
        `<from><literal><a:EndpointReference xmlns:a="${ADDRESSING}"><a:Address>http://127.0.0.1:1/else?a&amp;b</a:Address>` +
          '<s:session xmlns:s="http://www.intalio.com/type/session">7</s:session></a:EndpointReference></literal></from>',
        '<to partnerLink="partner"/>',
      ),
      pause,
      call('echo', '$text'),
      append("'|', $amount, '|', $nothing, '|', $collapsed, count($collapsed/self::*), '|'"),
      copy('<from partnerLink="partner" endpointReference="partnerRole"/>', '<to variable="reference"/>'),
      ['$reference', '$request', '$typed'].map(appendXml),
    ),
    gives: /\|01\.50\|\| bare 0\|.*>7<.*else\?a&amp;b.*a&#x9;b&#xa;c&#xd;.*&#xd;\n\té.*urn:header/s,
  },

  Rarities: {
    head: `<import namespace="urn:void" location="void.wsdl" importType="${WSDL}"/>`,
    files: {
      'void.wsdl': `<definitions xmlns="${WSDL}" targetNamespace="urn:void"><message name="void"/></definitions>`,
    },
    variables: variable('void', 'messageType="v:void" xmlns:v="urn:void"') + variable('go', 'type="xsd:string"'),
    body: sequence(
      copy('<from variable="request" part="body"/>', '<to variable="void" header="kept"/>'),
      [XPATH_2, XQUERY].map((language) => forEach('i', 2, scope(choiceIn(language)), { parallel: 'yes' })),
      // The loop waits for its sibling, and sleeps between its turns.
      set('go', "''"),
      flow(`<while><condition>$go = ''</condition><empty/></while>`, sequence(pause, set('go', "'yes'"))),
      copy(
        `<from ${XPATH_2}>concat($log, ' ', year-from-dateTime(current-dateTime()), ' ')</from>`,
        '<to variable="log"/>',
      ),
      copy('<from variable="void" header="kept"/>', '<to variable="go"/>'),
      append('$go'),
    ),
    gives: /^(ab|ba){2} 1970 go$/,
  },

  // The fault has ended the flow, but ODE lets a fault handler that has begun run to its end.
  FaultUnderWay: {
    variables: variable('unset', 'type="xsd:string"'),
    body: scope(
      catchAll(mark('caught'), pause),
      flow(scope(catchAll(pause, mark('handled ')), append('$unset')), fail()),
    ),
    gives: 'handled caught',
    unsaved: 1,
  },

  Terminated: {
    body: scope(
      catchAll(pause),
      flow(scope(`<terminationHandler>${sequence(pause, mark('ended'))}</terminationHandler>`, pause), fail()),
    ),
    gives: 'ended',
    unsaved: 1,
  },

  // ODE cannot read this address back.
  NoAddress: {
    body: sequence(
      copy('<from><literal><t:note/></literal></from>', '<to partnerLink="partner"/>'),
      forEach('i', 5, scope(pause)),
      copy("<from>'http://127.0.0.1:1/'</from>", '<to partnerLink="partner"/>'),
      forEach('i', 4, scope(sequence(pause, append('$i')))),
    ),
    gives: '1234',
    unsaved: 5,
  },
};
