// A conversation that does all that units of format 1 and 2 do differently, once before its timer and once after.
import { parseXml } from '../../../dist/common/xml/index.js';
import { writeFolder } from '../../support/processes/unit.js';
import { postSoap } from '../../support/soap-client.js';
import * as write from '../inner/parts.js';
import { copy, each, envelope, literal, sequence, toPart } from '../inner/parts.js';

const TYPES = {
  Talk: { open: { input: 'Run', output: 'Result' }, close: { input: 'Ask', output: 'Result' } },
  Helper: { look: { input: 'Ask', output: 'Answer' } },
  Outside: { look: { input: 'Ask', output: 'Answer' } },
  Back: { notice: { input: 'Ask' } },
};

const receive = (operation, variable, initiate) =>
  `<receive partnerLink="client" operation="${operation}" variable="${variable}" createInstance="${initiate}"><correlations><correlation set="id" initiate="${initiate}"/></correlations></receive>`;
const invoke = (link) => `<invoke partnerLink="${link}" operation="look" inputVariable="ask" outputVariable="answer"/>`;

const turn = (operation) => [
  copy(literal(`<ask xmlns="urn:talk"><id/><turn>${operation}</turn><note/><item/></ask>`), toPart('ask')),
  copy('string($in.p/t:id)', '$ask.p/t:id'),
  copy('$in.p/t:note', '$ask.p/t:note'),
  copy("$in.p/*[local-name() = 'item']", '$ask.p/t:item'),
  copy(literal('<result xmlns="urn:talk"><nodes/><item/><helper/><partner/></result>'), toPart('out')),
  copy("concat(count($in.p/t:note/node()), ' ', $in.p/t:note/text()[1])", '$out.p/t:nodes'),
  copy('$ask.p/t:item', '$out.p/t:item'),
  invoke('helper'),
  copy('string($answer.p)', '$out.p/t:helper'),
  invoke('outside'),
  copy('$answer.p', '$out.p/t:partner'),
  `<reply partnerLink="client" operation="${operation}" variable="out"/>`,
];

export function writeTalk(partnerUrl) {
  const alias = (message) =>
    `<p:propertyAlias propertyName="t:id" messageType="t:${message}" part="p"><p:query>t:id</p:query></p:propertyAlias>`;
  const addressOf = (type) =>
    type === 'Outside' ? `${partnerUrl}/talk` : `http://localhost:8080/ode/processes/${type}`;
  return writeFolder('talk', {
    'contract.wsdl': write.contract(
      'talk',
      each({ Run: 'run', Result: 'result', Ask: 'ask', Answer: 'answer' }, (name, p) => write.message(name, { p })),
      each(TYPES, (type, operations) => write.portType(type, operations) + write.binding(type, type, operations)),
      each(TYPES, (type) => write.service(type, { Port: [type, addressOf(type)] })),
      ...['Talk', 'Helper'].map((type) => write.linkType(type, { it: type })),
      write.linkType('Outside', { it: 'Outside', back: 'Back' }),
      '<p:property name="id" type="xs:string"/>',
      ...['Run', 'Ask'].map(alias),
    ),
    'talk.bpel': write.process(
      'talk',
      'Talk',
      {
        client: 'partnerLinkType="t:Talk" myRole="it"',
        helper: 'partnerLinkType="t:Helper" partnerRole="it"',
        // A link with both roles has its calls carry a callback header.
        outside: 'partnerLinkType="t:Outside" partnerRole="it" myRole="back"',
      },
      { in: 'Run', out: 'Result', last: 'Ask', ask: 'Ask', answer: 'Answer' },
      '<correlationSets><correlationSet name="id" properties="t:id"/></correlationSets>' +
        sequence(
          receive('open', 'in', 'yes'),
          ...turn('open'),
          "<wait><for>'PT0.2S'</for></wait>",
          receive('close', 'last', 'no'),
          ...turn('close'),
        ),
    ),
    'helper.bpel': write.process(
      'talk',
      'Helper',
      { client: 'partnerLinkType="t:Helper" myRole="it"' },
      { ask: 'Ask', answer: 'Answer' },
      sequence(
        '<receive partnerLink="client" operation="look" variable="ask" createInstance="yes"/>',
        copy("concat($ask.p/t:turn, ' ', count($ask.p/t:note/node()))", toPart('answer')),
        '<reply partnerLink="client" operation="look" variable="answer"/>',
      ),
    ),
    'deploy.xml': write.descriptor('talk', {
      Talk: {
        provides: { client: 'Talk Port', outside: 'Back Port' },
        invokes: { helper: 'Helper Port', outside: 'Outside Port' },
      },
      Helper: { provides: { client: 'Helper Port' } },
    }),
  });
}

/** The clients and the partner of that unit. */
export class Talks {
  /** By conversation: its calls and replies in order, with its id taken out. */
  #seen = new Map();
  #gateway;

  constructor(gateway) {
    this.#gateway = gateway;
  }

  respond = ({ text }) => {
    const [header, body] = parseXml(text).root.elements();
    const id = body.elements()[0].elements()[0].text;
    const headers = header.elements().map(({ local }) => local);
    this.#note(id, `call with ${headers.sort()}: ${text.slice(text.search(/<\w+:Body/))}`);
    return { status: 200, body: envelope('<answer xmlns="urn:talk">o<!-- so so -->k</answer>') };
  };

  /** Resolves with its id. */
  async open(more = '') {
    const id = `talk-${this.#seen.size}`;
    this.#seen.set(id, []);
    const data = `<t:note>a<!-- aside -->b</t:note><item xmlns="urn:other" kind="x"><part>1</part></item>${more}`;
    await this.#send(id, 'open', 'run', data);
    return id;
  }

  /** Resolves with all that was seen of the conversation. */
  async close(id) {
    await this.#send(id, 'close', 'ask', '');
    return this.#seen.get(id);
  }

  async #send(id, action, element, data) {
    const body = envelope(`<t:${element} xmlns:t="urn:talk"><t:id>${id}</t:id>${data}</t:${element}>`);
    const { status, text } = await postSoap(`${this.#gateway()}/ode/processes/Talk`, body, { action });
    this.#note(id, `reply ${status}: ${text}`);
  }

  #note(id, text) {
    this.#seen.get(id).push(text.replaceAll(id, 'ID'));
  }
}
