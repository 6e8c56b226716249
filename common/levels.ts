/**
 * Two releases that fold one record differently would split a group unnoticed. So a group has a level, and below a
 * level nobody writes anything of that level. A stored format has the number of the level that brought it.
 */
import { z } from 'zod';

/** The level of the first release, which knew of no levels. */
export const FIRST_LEVEL = 1;
/** This release runs every level up to this one. */
export const LATEST_LEVEL = 2;

/** What a sidecar says of its own program. */
export const releaseSchema = z.object({ version: z.string(), maxLevel: z.int() });
export type Release = z.infer<typeof releaseSchema>;

/** What a sidecar that says nothing is running. */
export const FIRST_RELEASE: Release = { version: '0.1.0', maxLevel: FIRST_LEVEL };

/** A part of a value that a group may write only from `level` on. `path` leads to that part. */
export interface Need {
  level: number;
  path: string[];
}

type Schema = z.core.$ZodType;
type Finder = (value: unknown) => Need | undefined;

const marks = new WeakMap<Schema, Finder>();
const finders = new WeakMap<Schema, Finder | undefined>();

/**
 * Marks a field that came with a level: any value but `undefined` needs that level, or only those that `isNew` picks.
 * To mark a kind of entry or message, mark its `kind`. The mark is on this very schema, so make this the last call.
 */
export function since<S extends z.ZodType>(level: number, schema: S, isNew?: (value: z.output<S>) => boolean): S {
  if (!isNew && schema.safeParse(undefined).data !== undefined) {
    throw new Error('A field of a later level cannot have a default, which older groups would then write.');
  }
  const marked = schema.clone();
  marks.set(marked, (value) => (isNew?.(value as z.output<S>) === false ? undefined : { level, path: [] }));
  return marked;
}

/** The part of a valid value that needs the highest level, if any part needs more than the first. */
export function needOf(schema: Schema, value: unknown): Need | undefined {
  return finderOf(schema)?.(value);
}

/** Nothing for a schema with no mark in it, so that most of a value is never looked at. */
function finderOf(schema: Schema): Finder | undefined {
  if (!finders.has(schema)) {
    const found = [marks.get(schema), ...partFindersOf(schema)].filter((finder) => finder !== undefined);
    const finder: Finder = (value) =>
      value === undefined || value === null ? undefined : highest(found.map((find) => find(value)));
    finders.set(schema, found.length > 0 ? finder : undefined);
  }
  return finders.get(schema);
}

function partFindersOf(schema: Schema): (Finder | undefined)[] {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  switch (def.type) {
    case 'object':
      return Object.entries(def.shape).map(([key, field]) => {
        const find = finderOf(field);
        return find && ((value) => under(key, find((value as Record<string, unknown>)[key])));
      });
    case 'array':
      return [inEach(finderOf(def.element))];
    case 'record':
      return [inEach(finderOf(def.valueType))];
    case 'union':
      return def.options.map((option) => {
        const find = finderOf(option);
        const fits = find && recogniserOf(option, 'discriminator' in def ? String(def.discriminator) : undefined);
        return fits && ((value) => (fits(value) ? find(value) : undefined));
      });
    case 'pipe':
      return [finderOf(def.out)];
    default:
      return 'innerType' in def ? [finderOf(def.innerType)] : [];
  }
}

/** Whether a valid value of a union is of this option. Where one field tells that, no other is read. */
function recogniserOf(option: Schema, discriminator?: string): (value: unknown) => boolean {
  const telling = discriminator === undefined ? undefined : option._zod.propValues?.[discriminator];
  if (discriminator === undefined || !telling) return (value) => z.safeParse(option, value).success;
  return (value) => telling.has((value as Record<string, string>)[discriminator]);
}

function inEach(find: Finder | undefined): Finder | undefined {
  return find && ((value) => highest(Object.entries(value as object).map(([key, each]) => under(key, find(each)))));
}

function under(key: string, need: Need | undefined): Need | undefined {
  return need && { level: need.level, path: [key, ...need.path] };
}

function highest(needs: (Need | undefined)[]): Need | undefined {
  return needs.reduce((best, need) => (need && need.level > (best?.level ?? FIRST_LEVEL) ? need : best), undefined);
}
