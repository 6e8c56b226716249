/** The sidecar's side of `STATE_TEXT` in `common/sites.ts`. */
import { invariant } from '../../../../common/errors.js';
import { STATE_TEXT, type Saving } from '../../../../common/sites.js';
import type { SavedThread, SavedValue, State } from './state.js';

const { afterLandmark, beforeItem, element: ELEMENT, text: TEXT } = STATE_TEXT;

/** Every replica reads a state in one go and at the same moment, so a larger one could silence them all for too long. */
const MAX_TEXT_BYTES = 32 * 1024 * 1024;

const [PLUS, SPACE] = [0x2b, 0x20];

export function labelOf(number: number, lanes: number[]): string {
  return [number, ...lanes].join('.');
}

/** What the process is given, to begin from a state. */
export function textOf({ threads, values }: State, saving: Saving): string {
  const route = landmarksOf(threads, saving).map(({ label }) => label + afterLandmark);
  const items = values.map(
    ({ slot, lanes, node, text }) =>
      `${labelOf(slot, lanes)}=${node === 'text' ? TEXT : ELEMENT}${encodeURIComponent(text)}${beforeItem}`,
  );
  return afterLandmark + [...new Set(route)].join('') + beforeItem + items.join('');
}

/** The values in the engine's answer to the start note. Nothing unless they are all that these threads had. */
export function valuesIn(answer: Buffer, threads: SavedThread[], saving: Saving): SavedValue[] | undefined {
  // The text needs no escapes in XML, and no markup has its first character.
  const start = answer.indexOf(`>${beforeItem}`);
  if (start < 0 || answer.length > MAX_TEXT_BYTES) return undefined;
  const items = withSpaces(answer.subarray(start + 2, answer.indexOf('<', start))).split(beforeItem);
  const signatures = new Set(items.filter((item) => !item.includes('=')));
  if (landmarksOf(threads, saving).some(({ label, signs }) => signs && !signatures.has(label))) return undefined;
  const values = items.filter((item) => item.includes('=')).map((item) => valueOf(item, saving));
  if (values.some(({ slot, node }) => node === 'text' && !saving.slots[slot]?.takesText)) return undefined;
  return values.sort(bySlot);
}

/** Java writes a space as a plus. On a large text, `replaceAll` takes ten times as long as this. */
function withSpaces(encoded: Buffer): string {
  const bytes = Buffer.from(encoded);
  for (let index = 0; index < bytes.length; index++) if (bytes[index] === PLUS) bytes[index] = SPACE;
  return bytes.toString('latin1');
}

function valueOf(item: string, { slots }: Saving): SavedValue {
  const [label = '', encoded = ''] = item.split('=');
  const [slot = NaN, ...lanes] = label.split('.').map(Number);
  const described = slots[slot];
  invariant(described, `the process has a slot ${label}`);
  const text = decodeURIComponent(encoded.slice(1));
  const { holds, name, scope } = described;
  if (encoded.startsWith(TEXT)) return { holds, name, scope, slot, lanes, node: 'text', text };
  // The declaration only names the charset that the engine had in mind.
  return { holds, name, scope, slot, lanes, node: 'element', text: text.replace(/^<\?xml [^>]*>\s*/, '') };
}

function bySlot(one: SavedValue, other: SavedValue): number {
  const lane = one.lanes.findIndex((each, index) => each !== other.lanes[index]);
  return one.slot - other.slot || (one.lanes[lane] ?? 0) - (other.lanes[lane] ?? 0);
}

function landmarksOf(threads: SavedThread[], { rests, landmarks }: Saving): { label: string; signs: boolean }[] {
  return threads.flatMap(({ site, lanes }) => {
    const rest = rests.find((each) => each.site === site);
    invariant(rest, `a thread can be saved at the site ${site}`);
    return rest.route.map((number) => {
      const { depth = 0, signs = false } = landmarks[number] ?? {};
      return { label: labelOf(number, lanes.slice(0, depth)), signs };
    });
  });
}
