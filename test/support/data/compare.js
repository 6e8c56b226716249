// Runs generated units on plain ODE with its database and on a group, and compares all that client and partner see.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatQName, parseXml } from '../../../dist/common/xml/index.js';
import { closeServer } from '../../../dist/proxy/listen.js';
import { eventually } from '../eventually.js';
import { writeFolder } from '../processes/unit.js';
import { postSoap } from '../soap-client.js';
import { generateDataUnit } from './generator.js';

const SOAP = 'http://schemas.xmlsoap.org/soap/envelope/';
const ADDRESSING = 'http://www.w3.org/2005/08/addressing';
/** Plain ODE answers nothing when one of its own exceptions rolls a step back. */
const PLAIN_PATIENCE_MS = 20_000;
/** Plain ODE may not match a request that comes while the step before it still commits. */
const PLAIN_GAP_MS = 300;

/** A partner for the generated units. `calls` has what each of them sent, by its name. */
export async function startDataPartner() {
  const calls = new Map();
  const server = createServer(async (request, response) => {
    const [name, operation] = [request.url.slice(1), JSON.parse(request.headers.soapaction)];
    const body = await text(request);
    calls.set(name, [...(calls.get(name) ?? []), { operation, body }]);
    const answer = generateDataUnit(Number(name.slice('Data'.length))).answers[operation];
    response.writeHead(answer.status, { 'content-type': 'text/xml; charset=utf-8' }).end(answer.body);
  });
  server.keepAliveTimeout = 60_000;
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { calls, url: `http://127.0.0.1:${server.address().port}`, stop: () => closeServer(server) };
}

/** `others` are the folders of further units, for both sides. */
export function deployData(seeds, sides, others = []) {
  const units = seeds.map(generateDataUnit);
  const folders = ({ partner }) => units.map(({ name, files }) => writeFolder(name, files(partner.url)));
  return Promise.all(sides.map((side) => side.deploy([...folders(side), ...others])));
}

/** Asserts that the group shows what plain ODE shows. False when plain ODE itself breaks on the unit. */
export async function compareData(seed, plain, group) {
  const unit = generateDataUnit(seed);
  const expected = await repliesOf(unit, plain, PLAIN_PATIENCE_MS, PLAIN_GAP_MS).catch(() => undefined);
  if (!expected || expected.some(isEngineError)) return false;
  const actual = await repliesOf(unit, group);
  if (plain.lostCall(unit.name)) return false;
  assert.deepEqual(actual.map(group.describe), expected.map(plain.describe), `the replies of seed ${seed}`);
  // A one-way call may arrive after the reply, and plain ODE sends those in any order.
  const callsOf = ({ partner, describe }) =>
    (partner.calls.get(unit.name) ?? [])
      .map(({ operation, body }) => describe({ status: operation, text: body }))
      .sort();
  const isSettled = () =>
    plain.lostCall(unit.name) || assert.deepEqual(callsOf(group), callsOf(plain), `the calls of seed ${seed}`);
  await eventually(isSettled, { timeoutMs: PLAIN_PATIENCE_MS, intervalMs: 200 });
  return !plain.lostCall(unit.name);
}

export function plainSide(engine, partner) {
  // ODE only logs it when it cannot read back a one-way message that it has stored.
  const lostCall = (name) =>
    readFileSync(engine.logFile, 'utf8')
      .split('\n')
      .some((line) => line.includes('Error sending') && line.includes(`}${name}-`));
  return { ...sideOf(partner), deploy: engine.deploy, url: (name) => `${engine.url}/${name}`, lostCall };
}

export function groupSide(cluster, partner) {
  return { ...sideOf(partner), deploy: (units) => cluster.deploy(...units), url: (name) => cluster.url(name) };
}

function sideOf(partner) {
  const describe = ({ status, text }) => `${status}
${outline(parseXml(text).root).replaceAll(partner.url, 'PARTNER')}`;
  return { partner, describe };
}

async function repliesOf({ name, requests }, side, timeoutMs, gapMs = 0) {
  const replies = [];
  for (const { action, body } of requests) {
    if (replies.length > 0) await sleep(gapMs);
    const reply = await postSoap(side.url(name), body, { action, timeoutMs });
    replies.push(reply);
    if (reply.status !== 200 && !reply.text.includes(':problem<')) break;
  }
  return replies;
}

/** A fault of the process has a qualified name for its reason. */
function isEngineError({ text }) {
  const [reason] = parseXml(text).root.descendants('', 'faultstring');
  return reason !== undefined && (/\s/.test(reason.text) || reason.text.endsWith(':unknownFault'));
}

/**
 * Stricter than a receiver need be: the prefixes of elements count, and what each qualified value resolves to. Among the
 * prefixes that an attribute could have, ODE picks by chance, and Axis2 numbers its own by a counter of the JVM.
 */
function outline(element, indent = '') {
  if (element.is(ADDRESSING, 'MessageID')) return `${indent}MessageID\n`;
  const isFault = element.parent?.is(SOAP, 'Fault') && element.local !== 'detail';
  if (isFault) return `${indent}${element.local} ${formatQName(element.resolve(element.text))}\n`;
  const value = (text) => {
    const meaning = /^(\w+:)?Q(Value|Type)$/.test(text) && element.resolve(text);
    return JSON.stringify(text) + (meaning ? ` is ${formatQName(meaning)}` : '');
  };
  const name = [SOAP, ADDRESSING].includes(element.namespace)
    ? element.local
    : `${element.prefix.replace(/^axis2ns\d+$/, 'axis2ns')}:${formatQName(element)}`;
  const attributes = element.attributes.map((each) => ` ${formatQName(each)}=${value(each.value)}`).sort();
  const lines = [];
  let pending = '';
  const flush = () => void (pending && lines.push(`${indent}  ${value(pending)}\n`), (pending = ''));
  for (const child of element.children) {
    if (child.kind === 'text' || child.kind === 'cdata') pending += child.text;
    if (child.kind !== 'element') continue;
    flush();
    lines.push(outline(child, `${indent}  `));
  }
  flush();
  if (element.is(SOAP, 'Header')) return lines.length > 0 ? `${indent}Header\n${lines.sort().join('')}` : '';
  return `${indent}${name}${attributes.join('')}\n${lines.join('')}`;
}
