// Every form of <from> and <to>, over variables that all hold records.
import { STYLESHEETS } from './contract.js';
import { A, B, LEAVES } from './markup.js';

const XPATH_2 = 'expressionLanguage="urn:oasis:names:tc:wsbpel:2.0:sublang:xpath2.0"';
const XQUERY = 'expressionLanguage="urn:oasis:names:tc:wsbpel:2.0:sublang:xquery1.0"';
const STEPS = ['x:one', 'y:two', 'three'];

/** Elements are written with the prefix `bpel`. `messages` has the type of each message variable, by its name. */
export class Copies {
  #random;
  #markup;
  #scope;
  #messages;
  #looksClosely;

  /** Unless it `looksClosely`, the process has nothing but plain XPath 1.0. */
  constructor({ random, markup, scope, messages, looksClosely }) {
    this.#random = random;
    this.#markup = markup;
    this.#scope = scope;
    this.#messages = messages;
    this.#looksClosely = looksClosely;
  }

  any() {
    const forms = [
      ...Array(3).fill(() => this.record(this.#holder())),
      ...Array(6).fill(() => this.#leaf()),
      ...Array(4).fill(() => copy(this.#fromText(), this.#toText())),
      () => this.#header(),
      () => this.#message(),
      ...(this.#looksClosely ? [() => this.#edit(), () => this.#emptied()] : []),
    ];
    return this.#random.pick(forms)();
  }

  /** Fills a variable with a record, from a literal or from one of `sources`. */
  record(target, sources = this.#holders()) {
    const source = this.#random.pick(sources);
    const forms = [
      () => this.#literal(this.#markup.record(this.#scope, [this.#random.pick([A, B]), 'record'])),
      () => this.#whole('from', source),
      () => side('from', pathOf(source)),
    ];
    const closeForms = [
      () => side('from', `bpel:doXslTransform('${this.#random.pick(Object.keys(STYLESHEETS))}', ${pathOf(source)})`),
      () => side('from', pathOf(source), XPATH_2),
      () =>
        side(
          'from',
          `<![CDATA[<y:made>${STEPS.map((step) => constructed(source, step, this.#random.between(1, 9999))).join('')}</y:made>]]>`,
          XQUERY,
        ),
    ];
    return copy(this.#pick(forms, closeForms), this.#whole('to', target));
  }

  #leaf() {
    const step = this.#random.pick(STEPS);
    const keeps = this.#random.chance(0.15);
    const source = keeps ? step : this.#random.pick(STEPS);
    const forms = [
      () => this.#literal(this.#markup.leaf(this.#scope, LEAVES[STEPS.indexOf(source)])),
      () => this.#below('from', this.#holder(), source),
      () => this.#below('from', this.#holder(), source),
    ];
    const others = [
      () => `<bpel:from variable="${this.#messageName()}" property="w:value"/>`,
      () => '<bpel:from variable="text"/>',
      () => side('from', `${pathOf(this.#holder())}/x:absent`),
    ];
    const from = this.#random.pick(!keeps && this.#random.chance(0.2) ? others : forms)();
    const options = `${keeps ? 'keepSrcElementName="yes"' : ''} ignoreMissingFromData="yes"`;
    return copy(from, this.#below('to', this.#holder(), step), options);
  }

  #fromText() {
    const [record, leaf] = [pathOf(this.#holder()), this.#leafPath()];
    const forms = [
      () => this.#literal(this.#markup.text().replace(/<!--.*?-->/, '')),
      () => side('from', "''"),
      () => side('from', `concat('[', ${leaf}, ']')`),
      () => side('from', `${leaf}/@id`),
      () => side('from', `count(${record}//@xsi:nil)`),
      () => side('from', `concat(namespace-uri(${record}/*[3]), '.')`),
      () => side('from', `count(${record}/* | ${record}/three)`),
      () => side('from', '$text'),
      () => side('from', `concat(bpel:getVariableProperty('${this.#messageName()}', 'w:value'), '.')`),
      () => '<bpel:from partnerLink="partner" endpointReference="partnerRole"/>',
    ];
    const closeForms = [
      () => side('from', `${leaf}/text()`),
      () => side('from', `count(${record}//node())`),
      () => side('from', `concat(name(${leaf}), ' ', name(${leaf}/@*[last()]))`),
      () => side('from', `count(${record}//@xsi:type)`, XPATH_2),
      () => side('from', `count(${record}/* except ${record}/three)`, XPATH_2),
      () => side('from', `ode:dom-to-string(${leaf})`, XPATH_2),
    ];
    return this.#pick(forms, closeForms);
  }

  #toText() {
    const forms = [
      () => this.#below('to', this.#holder(), this.#random.pick(STEPS)),
      () => this.#below('to', this.#holder(), this.#random.pick(STEPS)),
      () => side('to', `${this.#leafPath()}/@id`),
      () => '<bpel:to variable="text"/>',
      () => `<bpel:to variable="${this.#messageName()}" property="w:value"/>`,
    ];
    return this.#pick(forms, [() => side('to', `${this.#leafPath()}/text()`)]);
  }

  /** Only the request is asked for a header: the read adds one that is absent, which ODE then cannot send. */
  #header() {
    const forms = [
      () => this.#literal(this.#markup.leaf(this.#scope)),
      () => `<bpel:from variable="request" header="${this.#random.pick(['trace', 'absent'])}"/>`,
      () => '<bpel:from variable="record"/>',
    ];
    const target = this.#random.pick(Object.keys(this.#messages).filter((name) => name !== 'request'));
    return copy(
      this.#random.pick(forms)(),
      `<bpel:to variable="${target}" header="h${this.#random.between(1, 999)}"/>`,
    );
  }

  #message() {
    const source = this.#messageName();
    const alike = Object.keys(this.#messages).filter((name) => this.#messages[name] === this.#messages[source]);
    return copy(`<bpel:from variable="${source}"/>`, `<bpel:to variable="${this.#random.pick(alike)}"/>`);
  }

  #edit() {
    const record = pathOf(this.#holder());
    const forms = [
      () =>
        copy(
          side('from', `ode:insert-as-last-into(${record}/three, ${this.#leafPath()})`, XPATH_2),
          side('to', `${record}/three`),
        ),
      () =>
        copy(
          side('from', "ode:split-to-elements('a,b', ',', 'piece', 'urn:data:b')", XPATH_2),
          side('to', `${record}/x:one`),
        ),
      () => copy(side('from', "'inserted'"), side('to', `${record}/y:added`, XPATH_2), 'insertMissingToData="yes"'),
    ];
    return this.#random.pick(forms)();
  }

  /** Empty text is a node until ODE next commits. */
  #emptied() {
    const leaf = this.#leafPath();
    const count = copy(side('from', `count(${leaf}/text())`), '<bpel:to variable="text"/>');
    return copy(side('from', "''"), side('to', leaf)) + (this.#random.chance(0.5) ? count : '');
  }

  #pick(forms, closeForms) {
    return this.#random.pick(this.#looksClosely ? [...forms, ...closeForms] : forms)();
  }

  #literal(content) {
    return `<bpel:from><bpel:literal>${content}</bpel:literal></bpel:from>`;
  }

  #whole(name, holder) {
    return `<bpel:${name} ${variableOf(holder)}/>`;
  }

  #below(name, holder, step) {
    if (this.#random.chance(0.65)) return side(name, `${pathOf(holder)}/${step}`);
    return `<bpel:${name} ${variableOf(holder)}><bpel:query>${step}</bpel:query></bpel:${name}>`;
  }

  #leafPath() {
    return `${pathOf(this.#holder())}/${this.#random.pick(STEPS)}`;
  }

  #holders() {
    return [...Object.keys(this.#messages), 'record'];
  }

  #holder() {
    return this.#random.pick(this.#holders());
  }

  #messageName() {
    return this.#random.pick(Object.keys(this.#messages));
  }
}

export function copy(from, to, options = '') {
  return `\n<bpel:copy ${options}>${from}${to}</bpel:copy>`;
}

export function side(name, expression, language = '') {
  return `<bpel:${name} ${language}>${expression}</bpel:${name}>`;
}

/** ODE breaks when an attribute that XQuery made is copied onto one of the same name. */
function constructed(source, step, serial) {
  return `<${step} made${serial}="{count(${pathOf(source)}/${step}/@*)}" xmlns="">{string(${pathOf(source)}/${step})}</${step}>`;
}

function pathOf(holder) {
  return holder === 'record' ? '$record' : `$${holder}.body`;
}

function variableOf(holder) {
  return holder === 'record' ? 'variable="record"' : `variable="${holder}" part="body"`;
}
