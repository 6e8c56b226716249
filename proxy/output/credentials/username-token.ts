/** WS-Security's UsernameToken Profile 1.1. */
import { hash, randomBytes } from 'node:crypto';
import { addHeaders, applyEdits, removeElement, removeHeaders, replaceContent } from '../../../common/soap/edit.js';
import type { Envelope, Head, HeaderBlock } from '../../../common/soap/envelope.js';
import { ENVELOPE_NAMESPACE } from '../../../common/soap/names.js';
import { escapeText } from '../../../common/xml/index.js';
import type { UsernameTokenSettings } from '../../../coordinator/credential-settings.js';

const WSS = 'http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss';
const SECURITY = `${WSS}-wssecurity-secext-1.0.xsd`;
const UTILITY = `${WSS}-wssecurity-utility-1.0.xsd`;
const DECLARATIONS = `xmlns:wsse="${SECURITY}" xmlns:wsu="${UTILITY}"`;
const TIMESTAMP_LIFE_MS = 300_000;

/** Puts a fresh token in the place of any that the process wrote. Whatever else its Security header holds stays. */
export function withUsernameToken(envelope: Head, settings: UsernameTokenSettings, password: string): Buffer {
  const { bytes, version } = envelope;
  const now = Date.now();
  const content = (settings.timestamp ? timestampAt(now) : '') + tokenOf(settings, password, now);
  const block = envelope.headers.find((each) => isSecurity(each) && isForUltimateReceiver(each));
  if (!block) {
    const flag = `xmlns:env="${ENVELOPE_NAMESPACE[version]}" env:mustUnderstand="${version === '1.1' ? 1 : true}"`;
    const attributes = `${DECLARATIONS}${settings.mustUnderstand === false ? '' : ` ${flag}`}`;
    return applyEdits(bytes, [addHeaders(envelope, `<wsse:Security ${attributes}>${content}</wsse:Security>`)]);
  }
  if (block.end === block.contentStart) return applyEdits(bytes, [replaceContent(block, content)]);
  const replaced = [`{${SECURITY}}UsernameToken`, ...(settings.timestamp ? [`{${UTILITY}}Timestamp`] : [])];
  return applyEdits(bytes, [
    { start: block.contentStart, end: block.contentStart, text: content },
    ...block.children.filter(({ name }) => replaced.includes(name)).map(removeElement),
  ]);
}

/** A partner's Security header answers the sender's. The engine would not understand it, and it may echo the token. */
export function withoutSecurity(envelope: Envelope): Buffer {
  return applyEdits(envelope.bytes, removeHeaders(envelope, envelope.headers.filter(isSecurity)));
}

function isSecurity({ name }: HeaderBlock): boolean {
  return name === `{${SECURITY}}Security`;
}

function isForUltimateReceiver({ attributes }: HeaderBlock): boolean {
  const target = [...attributes].find(([name]) => /\}(actor|role)$/.test(name))?.[1];
  return !target || target.endsWith('/role/ultimateReceiver');
}

function timestampAt(now: number): string {
  const [created, expires] = [now, now + TIMESTAMP_LIFE_MS].map((time) => new Date(time).toISOString());
  const times = `<wsu:Created>${created}</wsu:Created><wsu:Expires>${expires}</wsu:Expires>`;
  return `<wsu:Timestamp xmlns:wsu="${UTILITY}">${times}</wsu:Timestamp>`;
}

function tokenOf({ user, passwordType, nonce: wantsNonce }: UsernameTokenSettings, password: string, now: number) {
  const isDigest = passwordType === 'digest';
  const [nonce, created] = [randomBytes(16), new Date(now).toISOString()];
  const type = `${WSS}-username-token-profile-1.0#${isDigest ? 'PasswordDigest' : 'PasswordText'}`;
  const proof = isDigest
    ? hash('sha1', Buffer.concat([nonce, Buffer.from(created + password)]), 'base64')
    : escapeText(password);
  const freshness =
    `<wsse:Nonce EncodingType="${WSS}-soap-message-security-1.0#Base64Binary">${nonce.toString('base64')}</wsse:Nonce>` +
    `<wsu:Created>${created}</wsu:Created>`;
  return (
    `<wsse:UsernameToken ${DECLARATIONS}><wsse:Username>${escapeText(user)}</wsse:Username>` +
    `<wsse:Password Type="${type}">${proof}</wsse:Password>${isDigest || wantsNonce ? freshness : ''}</wsse:UsernameToken>`
  );
}
