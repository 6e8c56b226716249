/** Values of simple types: candidates are proposed from each facet, and the first that passes them all is taken. */
import { LockstepError } from '../../common/errors.js';
import type { XmlElement } from '../../common/xml/index.js';
import { SCHEMA_NAMESPACE } from '../../common/soap/contracts.js';
import { schemaChild, type Definitions } from './definitions.js';
import { Pattern } from './patterns.js';

const DAY_MS = 86_400_000;
const MAX_DERIVATIONS = 100;

const SAMPLES: Record<string, string[]> = {
  boolean: ['true', '1'],
  date: ['2030-01-01', '2030-01-01Z'],
  dateTime: ['2030-01-01T12:00:00Z', '2030-01-01T12:00:00', '2030-01-01T12:00:00.000Z', '2030-01-01T12:00:00+00:00'],
  time: ['12:00:00', '12:00:00Z'],
  duration: ['PT1S'],
  gYear: ['2030'],
  gYearMonth: ['2030-01'],
  gMonth: ['--01'],
  gMonthDay: ['--01-01'],
  gDay: ['---01'],
  anyURI: ['http://stub.invalid/', 'stub'],
  language: ['en'],
};
const NAMES = ['Name', 'NCName', 'NMTOKEN', 'NMTOKENS', 'ID', 'IDREF', 'IDREFS', 'QName'];
const FRACTIONS = ['decimal', 'float', 'double'];
const signed = (bits: number): [number, number] => [-(2 ** (bits - 1)), 2 ** (bits - 1) - 1];
const INTEGERS: Record<string, [number, number]> = {
  ...{ integer: [-Infinity, Infinity], long: signed(64), int: signed(32), short: signed(16), byte: signed(8) },
  ...{ unsignedLong: [0, 2 ** 64], unsignedInt: [0, 2 ** 32 - 1], unsignedShort: [0, 65_535], unsignedByte: [0, 255] },
  ...{ nonNegativeInteger: [0, Infinity], positiveInteger: [1, Infinity] },
  ...{ nonPositiveInteger: [-Infinity, 0], negativeInteger: [-Infinity, -1] },
};
const ENCODINGS: Record<string, BufferEncoding> = { hexBinary: 'hex', base64Binary: 'base64' };

/** A type with its derivation unrolled. */
interface Unrolled {
  /** A built-in type's name, or a `list` or `union`. */
  root: string | XmlElement;
  /** The most derived first. */
  restrictions: XmlElement[];
}

/** The first of `wanted` that the type takes, or else a value made for it. */
export function valueFor(definitions: Definitions, type: XmlElement | string, wanted: string[]): string {
  const unrolled = unroll(definitions, type);
  for (const candidate of candidatesFor(definitions, unrolled, wanted)) {
    if (passes(unrolled, candidate)) return candidate;
  }
  const name = typeof type === 'string' ? type : (type.attribute('name') ?? `on line ${type.line}`);
  throw new LockstepError('no-sample', `no value could be made for the type ${name}. Give one under "values"`);
}

export function builtInOf(definitions: Definitions, type: XmlElement | string): string | undefined {
  const { root } = unroll(definitions, type);
  return typeof root === 'string' ? root : undefined;
}

function unroll(definitions: Definitions, type: XmlElement | string): Unrolled {
  const restrictions: XmlElement[] = [];
  for (let count = 0; typeof type !== 'string' && count < MAX_DERIVATIONS; count++) {
    const step = schemaChild(schemaChild(type, 'simpleContent') ?? type, 'restriction', 'extension', 'list', 'union');
    if (step?.local === 'list' || step?.local === 'union') return { root: step, restrictions };
    if (step) restrictions.push(step);
    type = (step && definitions.typeOf(step, 'base')) ?? 'string';
  }
  return { root: typeof type === 'string' ? type : 'string', restrictions };
}

function facetsOf(restriction: XmlElement, local: string): string[] {
  return restriction.elements(SCHEMA_NAMESPACE, local).map((facet) => facet.attribute('value') ?? '');
}

function facets({ restrictions }: Unrolled, ...locals: string[]): string[] {
  return locals.flatMap((local) => restrictions.flatMap((restriction) => facetsOf(restriction, local)));
}

function* candidatesFor(definitions: Definitions, type: Unrolled, wanted: string[]): Generator<string> {
  const { root } = type;
  const least = Math.max(0, ...facets(type, 'length', 'minLength').map(Number));
  const most = Math.min(...facets(type, 'length', 'maxLength').map(Number));
  const length = Math.min(most, Math.max(least, 4));
  if (typeof root === 'string') yield* wanted.filter((value) => isLexical(root, value));
  yield* facets(type, 'enumeration');
  if (typeof root === 'string') yield* samplesOf(root, length, type);
  else if (root.local === 'list') {
    const item = valueFor(definitions, definitions.typeOf(root, 'itemType') ?? 'string', []);
    yield Array.from({ length: Math.min(most, Math.max(least, 1)) }, () => item).join(' ');
  } else {
    const named = (root.attribute('memberTypes') ?? '')
      .split(/\s+/)
      .flatMap((name) => (name && root.resolve(name)) || []);
    const members = [...named.map((name) => definitions.type(name)), ...root.elements(SCHEMA_NAMESPACE, 'simpleType')];
    for (const member of members) yield valueFor(definitions, member, wanted);
  }
  for (const pattern of facets(type, 'pattern')) {
    const samples = [...new Pattern(pattern).samples(length)];
    yield* typeof root === 'string' && isNumeric(root) ? samples.filter((value) => isLexical(root, value)) : samples;
  }
}

function samplesOf(builtIn: string, length: number, type: Unrolled): string[] {
  const bounds = facets(type, 'minInclusive', 'maxInclusive', 'minExclusive', 'maxExclusive');
  const encoding = ENCODINGS[builtIn];
  if (encoding) return [Buffer.alloc(length, 'stub').toString(encoding)];
  if (isNumeric(builtIn)) {
    const limits = bounds.map(Number);
    const between = limits.flatMap((one) => limits.map((other) => (one + other) / 2));
    const near = [1, 0, -1, ...limits.flatMap((limit) => [Math.floor(limit) + 1, Math.ceil(limit) - 1]), ...between];
    const plain = near.map((number) => String(Number(number.toPrecision(15))));
    return [...plain, '1.00', ...bounds].filter((value) => isLexical(builtIn, value));
  }
  const samples = SAMPLES[builtIn];
  if (!samples) return [''.padEnd(length, 'stub')];
  const instants = builtIn.startsWith('date') ? bounds.map(instantOf).filter(Number.isFinite) : [];
  const near = instants.flatMap((instant) => [instant + DAY_MS, instant - DAY_MS]);
  const written = near.map((instant) => new Date(instant).toISOString().slice(0, builtIn === 'date' ? 10 : undefined));
  return [...samples, ...bounds, ...written];
}

function isNumeric(builtIn: string): boolean {
  return builtIn in INTEGERS || FRACTIONS.includes(builtIn);
}

/** False also where this file cannot tell, so that a value from a request is never taken on trust. */
function isLexical(builtIn: string, value: string): boolean {
  const range = INTEGERS[builtIn];
  if (range) return /^-?\d{1,18}$/.test(value) && Number(value) >= range[0] && Number(value) <= range[1];
  if (FRACTIONS.includes(builtIn)) return /^-?\d+(\.\d+)?$/.test(value);
  if (builtIn === 'boolean') return ['true', 'false', '1', '0'].includes(value);
  if (NAMES.includes(builtIn)) return /^[A-Za-z_][\w.-]*$/.test(value);
  return builtIn === 'string' || (['token', 'normalizedString'].includes(builtIn) && /^\S+( \S+)*$/.test(value));
}

function numberOf(value: string): number | bigint {
  return /^-?\d+$/.test(value) ? BigInt(value) : Number(value);
}

function instantOf(value: string): number {
  return Date.parse(/T[\d:.]+$/.test(value) ? `${value}Z` : value);
}

function passes(type: Unrolled, value: string): boolean {
  const length = lengthOf(type, value);
  const [whole = '', fraction = ''] = value.replace(/^[+-]?0*/, '').split('.');
  const fractionDigits = fraction.replace(/0+$/, '').length;
  const measure = typeof type.root === 'string' && isNumeric(type.root) ? numberOf : instantOf;
  const holds = (local: string, test: (facet: string) => boolean) => facets(type, local).every(test);
  const oneOf = (local: string, test: (facet: string) => boolean) =>
    type.restrictions.map((each) => facetsOf(each, local)).every((some) => some.length === 0 || some.some(test));
  return (
    oneOf('enumeration', (facet) => facet === value) &&
    oneOf('pattern', (facet) => new Pattern(facet).test(value)) &&
    holds('length', (facet) => length === Number(facet)) &&
    holds('minLength', (facet) => length >= Number(facet)) &&
    holds('maxLength', (facet) => length <= Number(facet)) &&
    holds('totalDigits', (facet) => whole.length + fractionDigits <= Number(facet)) &&
    holds('fractionDigits', (facet) => fractionDigits <= Number(facet)) &&
    holds('minInclusive', (facet) => facet === value || measure(value) >= measure(facet)) &&
    holds('maxInclusive', (facet) => facet === value || measure(value) <= measure(facet)) &&
    holds('minExclusive', (facet) => facet !== value && !(measure(value) <= measure(facet))) &&
    holds('maxExclusive', (facet) => facet !== value && !(measure(value) >= measure(facet)))
  );
}

function lengthOf({ root }: Unrolled, value: string): number {
  if (typeof root !== 'string') return root.local === 'list' ? value.split(' ').filter(Boolean).length : value.length;
  const encoding = ENCODINGS[root];
  return encoding ? Buffer.byteLength(value, encoding) : [...value].length;
}
