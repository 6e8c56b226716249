// Makes a unit from a seed that moves data about in many ways, with the requests for it and its partner's answers.
import { Random } from '../../simulator/random.js';
import { DIALECTS } from '../processes/unit.js';
import { contract, descriptor, MESSAGES, PROBLEM, RPC_NAMESPACE, STYLESHEETS } from './contract.js';
import { Copies, copy, side } from './copies.js';
import { A, B, Markup, PREFIXES, XSI } from './markup.js';

const SOAP = 'http://schemas.xmlsoap.org/soap/envelope/';

/** Odd seeds are stepped. `files(partnerUrl)` is the unit, and `answers` are the partner's, by operation. */
export function generateDataUnit(seed) {
  return new DataUnit(seed).describe();
}

class DataUnit {
  #random;
  #markup;
  #name;
  #isStepped;
  #style;
  #dialect;
  #scope;
  #messages;
  #copies;

  constructor(seed) {
    const random = (this.#random = new Random(seed));
    this.#markup = new Markup(random);
    this.#name = `Data${seed}`;
    this.#isStepped = seed % 2 === 1;
    this.#style = random.chance(0.25) ? 'rpc' : 'document';
    const looksClosely = random.chance(0.6);
    this.#dialect = !looksClosely && random.chance(0.25) ? DIALECTS.draft : DIALECTS.final;
    this.#scope = new Map([
      ['', random.pick(['', this.#dialect.process, A])],
      ...Object.entries({ x: A, y: B, xsi: XSI }),
      ...random.subset(PREFIXES.slice(1), 0.4).map((prefix) => [prefix, random.pick([A, B])]),
    ]);
    const type = () => random.pick(Object.keys(MESSAGES));
    const call = type();
    this.#messages = { request: type(), result: type(), call, other: call, answer: type() };
    this.#copies = new Copies({
      random,
      markup: this.#markup,
      scope: this.#scope,
      messages: this.#messages,
      looksClosely,
    });
  }

  describe() {
    const { request, result, call, answer } = this.#messages;
    const front = { input: request, output: result, fault: true };
    const operations = {
      Front: { start: front, more: front },
      Back: {
        ask: { input: call, output: answer },
        fail: { input: call, output: answer, fault: true },
        tell: { input: call },
      },
    };
    const [name, style, continues] = [this.#name, this.#style, this.#isStepped && this.#random.chance(0.6)];
    const process = nameScopes(this.#process(continues));
    return {
      name,
      isStepped: this.#isStepped,
      files: (partnerUrl) => ({
        'deploy.xml': descriptor(name),
        'contract.wsdl': contract({ name, dialect: this.#dialect, style, operations, partnerUrl }),
        'process.bpel': process,
        ...STYLESHEETS,
      }),
      requests: (continues ? ['start', 'more'] : ['start']).map((action) => ({
        action,
        body: this.#message(request, action),
      })),
      answers: {
        ask: { status: 200, body: this.#message(answer, 'askResponse') },
        fail: { status: 500, body: this.#fault() },
        tell: { status: 202, body: '' },
      },
    };
  }

  #process(continues) {
    const declarations = [...this.#scope].map(([prefix, namespace]) => `xmlns${prefix && ':'}${prefix}="${namespace}"`);
    const variables = Object.entries(this.#messages).map(
      ([name, type]) => `<bpel:variable name="${name}" messageType="w:${type}"/>`,
    );
    const filled = ['request'];
    const fills = ['record', 'result', 'call', 'other', 'answer'].map((name) => {
      const fill = this.#copies.record(name, [...filled]);
      filled.push(name);
      return fill;
    });
    const exchange = (operation, attributes, initiate) => [
      `<bpel:receive partnerLink="client" operation="${operation}" variable="request" ${attributes}>
        <bpel:correlations><bpel:correlation set="key" initiate="${initiate}"/></bpel:correlations></bpel:receive>`,
      operation === 'start' ? assign(copy(side('from', "''"), '<bpel:to variable="text"/>'), ...fills) : '',
      ...this.#some(3, 7, 2),
      operation === 'start' && this.#isStepped ? this.#pause() : '',
      this.#ending(operation, continues && operation === 'start'),
    ];
    return `<bpel:process name="${this.#name}" targetNamespace="urn:data:${this.#name}" xmlns:w="urn:data:${this.#name}"
    xmlns:bpel="${this.#dialect.process}" xmlns:xsd="http://www.w3.org/2001/XMLSchema"
    xmlns:ode="http://www.apache.org/ode/type/extension" ${declarations.join(' ')}>
  <bpel:import namespace="urn:data:${this.#name}" location="contract.wsdl" importType="http://schemas.xmlsoap.org/wsdl/"/>
  <bpel:partnerLinks><bpel:partnerLink name="client" partnerLinkType="w:Front" myRole="it"/>
    <bpel:partnerLink name="partner" partnerLinkType="w:Back" partnerRole="it" initializePartnerRole="yes"/></bpel:partnerLinks>
  <bpel:variables>${variables.join('')}<bpel:variable name="problem" messageType="w:problem"/>
    <bpel:variable name="record" element="y:record"/><bpel:variable name="text" type="xsd:string"/></bpel:variables>
  <bpel:correlationSets><bpel:correlationSet name="key" properties="w:key"/></bpel:correlationSets>
  ${sequence(...exchange('start', 'createInstance="yes"', 'yes'), ...(continues ? exchange('more', '', 'no') : []))}
</bpel:process>`;
  }

  #some(least, most, depth) {
    return Array.from({ length: this.#random.between(least, most) }, () => this.#activity(depth));
  }

  #activity(depth) {
    const inner = () => sequence(...this.#some(1, 3, depth - 1));
    const simple = [
      ...Array(5).fill(() => this.#assign()),
      ...Array(2).fill(() => this.#invoke('ask')),
      () => this.#invoke('tell'),
      () => this.#catching(this.#invoke('fail')),
      () => this.#catching(this.#throw()),
      ...(this.#isStepped ? [() => this.#pause()] : []),
    ];
    const nested = [
      () => `<bpel:if><bpel:condition>${this.#random.pick(['true()', 'false()'])}</bpel:condition>${inner()}</bpel:if>`,
      () => `<bpel:forEach counterName="round${depth}" parallel="no"><bpel:startCounterValue>1</bpel:startCounterValue>
        <bpel:finalCounterValue>2</bpel:finalCounterValue><bpel:scope>${inner()}</bpel:scope></bpel:forEach>`,
      () => this.#compensated(inner),
    ];
    return this.#random.pick(depth > 0 ? [...simple, ...nested] : simple)();
  }

  /** The handler sees the record of its own scope. That has no sibling, since plain ODE drops one of two that tie. */
  #compensated(inner) {
    const own = '<bpel:variables><bpel:variable name="record" element="y:record"/></bpel:variables>';
    const undo = sequence(assign(this.#copies.record('other', ['record'])), this.#assign(), this.#invoke('ask'));
    const work = sequence(assign(this.#copies.record('record', Object.keys(this.#messages))), this.#assign());
    const done = `<bpel:scope>${own}<bpel:compensationHandler>${undo}</bpel:compensationHandler>${work}</bpel:scope>`;
    const later = this.#random.chance(0.5) ? this.#invoke('ask') : this.#assign();
    return sequence(
      `<bpel:scope><bpel:faultHandlers><bpel:catch faultName="w:undo">${sequence(later, '<bpel:compensate/>')}</bpel:catch></bpel:faultHandlers>
      ${sequence(done, '<bpel:throw faultName="w:undo"/>')}</bpel:scope>`,
      inner(),
    );
  }

  /** A copy that selects nothing, or too much, leaves a mark and ends only its own assign. */
  #assign() {
    const copies = Array.from({ length: this.#random.between(1, 4) }, () => this.#copies.any());
    const mark = (text) => assign(copy(side('from', `concat($text, '${text}')`), '<bpel:to variable="text"/>'));
    return `<bpel:scope><bpel:faultHandlers><bpel:catch faultName="bpel:selectionFailure">${mark('?')}</bpel:catch>
      <bpel:catchAll>${mark('!')}</bpel:catchAll></bpel:faultHandlers>${assign(...copies)}</bpel:scope>`;
  }

  #invoke(operation) {
    const output = operation === 'tell' ? '' : 'outputVariable="answer"';
    return `<bpel:invoke partnerLink="partner" operation="${operation}" inputVariable="${this.#random.pick(['call', 'other'])}" ${output}/>`;
  }

  #catching(activity) {
    const keep = copy(side('from', '$caught.body/y:two'), side('to', '$record/three'), 'ignoreMissingFromData="yes"');
    return `<bpel:scope><bpel:faultHandlers><bpel:catch faultName="w:problem" faultVariable="caught" faultMessageType="w:problem">
      ${assign(keep)}</bpel:catch></bpel:faultHandlers>${activity}</bpel:scope>`;
  }

  #throw() {
    return sequence(
      assign(this.#copies.record('problem')),
      '<bpel:throw faultName="w:problem" faultVariable="problem"/>',
    );
  }

  /** Long enough that ODE does not find it over before it has begun. */
  #pause() {
    return "<bpel:wait><bpel:for>'PT0.3S'</bpel:for></bpel:wait>";
  }

  /** What the variables hold goes to the partner, and the result or a fault to the client. */
  #ending(operation, goesOn) {
    const show = (from) => copy(from, '<bpel:to variable="other" header="shown"/>');
    const reply = (what) => `<bpel:reply partnerLink="client" operation="${operation}" ${what}/>`;
    const endings = [
      ...Array(5).fill(() => reply('variable="result"')),
      () => sequence(assign(this.#copies.record('problem')), reply('variable="problem" faultName="w:problem"')),
      ...(goesOn ? [] : [() => this.#throw()]),
    ];
    const note = copy(side('from', '$text'), side('to', '$call.body/three'));
    const shown = this.#random.chance(0.5) ? show('<bpel:from variable="record"/>') : '';
    const tell = (variable) => `<bpel:invoke partnerLink="partner" operation="tell" inputVariable="${variable}"/>`;
    return sequence(assign(shown, note), tell('call'), tell('other'), this.#random.pick(endings)());
  }

  #message(type, wrapper) {
    const markup = this.#markup;
    const record = (scope, name) =>
      markup.element(scope, name, (tag) => {
        tag.attributes += ' key="1"';
        return markup.leaves(tag);
      });
    return this.#envelope((scope) =>
      this.#style === 'rpc'
        ? markup.element(scope, [RPC_NAMESPACE, wrapper], (tag) => record(tag.scope, ['', 'body']))
        : record(scope, MESSAGES[type]),
    );
  }

  #fault() {
    return this.#envelope((scope) => {
      const detail = this.#markup.record(new Map([...scope, ['', '']]), PROBLEM);
      const parts = `<faultcode>s:Server</faultcode><faultstring>no</faultstring><detail>${detail}</detail>`;
      return `<s:Fault xmlns="">${parts}</s:Fault>`;
    });
  }

  #envelope(write) {
    const random = this.#random;
    const outer = random
      .subset([...PREFIXES, 'xsi'], 0.3)
      .map((prefix) => [prefix, prefix === 'xsi' ? XSI : random.pick([A, B])]);
    const scope = new Map([['', ''], ...outer]);
    const declarations = outer.map(([prefix, namespace]) => ` xmlns${prefix && ':'}${prefix}="${namespace}"`).join('');
    const header = random.chance(0.6) ? `<s:Header>${this.#markup.leaf(scope, [B, 'trace'])}</s:Header>` : '';
    return `<s:Envelope xmlns:s="${SOAP}"${declarations}>${header}<s:Body>${write(scope)}</s:Body></s:Envelope>`;
  }
}

/** Plain ODE confuses the variables of unnamed scopes that share a line. */
function nameScopes(process) {
  let count = 0;
  return process.replaceAll('<bpel:scope>', () => `<bpel:scope name="scope${++count}">`);
}

function sequence(...activities) {
  return `<bpel:sequence>${activities.join('\n')}</bpel:sequence>`;
}

function assign(...copies) {
  return `<bpel:assign>${copies.join('')}</bpel:assign>`;
}
