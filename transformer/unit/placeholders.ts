/** `${name}`, `${system.name}` and `${env.name}` in the values of `.endpoint` files. */
import type { UnitOptions } from '../options.js';

const MAX_REPLACEMENTS = 256;
const MAX_CHARACTERS = 64 * 1024;

export interface Expansion {
  value: string;
  /** The placeholders that have no value, without `${` and `}`. ODE leaves these as they are. */
  missing: string[];
  /**
   * `endless`: ODE never finishes, as when a value names itself. `misplaced`: ODE put a value in the place of another
   * placeholder, and `value` is what it gets. `rejected`: ODE throws an exception after it has done so.
   */
  flaw?: 'endless' | 'misplaced' | 'rejected';
}

type Lookup = (name: string) => string | undefined;

class Failure extends Error {
  constructor(readonly flaw: 'endless' | 'rejected') {
    super(flaw);
  }
}

export function placeholdersIn(text: string): string[] {
  const names: string[] = [];
  for (let found = find(text, '', 0); found; found = find(text, '', found.end)) names.push(found.name);
  return names;
}

/** Whether its value comes from the engine's JVM and not from a file. */
export function isOutside(placeholder: string): boolean {
  return /^(?:system|env)\./.test(placeholder);
}

/** `general` gives the settings that name no service, which are the ones that `${name}` stands for. */
export function expand(text: string, general: Lookup, options: UnitOptions): Expansion {
  try {
    const meant = new Expander(general, options, false).expand(text);
    const missing = [...new Set(placeholdersIn(meant))];
    // What ODE does depends on which values its JVM has, so there is nothing to imitate until all are given.
    if (missing.some(isOutside)) return { value: meant, missing };
    const value = new Expander(general, options, true).expand(text);
    return { value, missing, flaw: value === meant ? undefined : 'misplaced' };
  } catch (error) {
    if (error instanceof Failure) return { value: text, missing: [], flaw: error.flaw };
    throw error;
  }
}

/**
 * Follows ODE's `SystemUtils.replaceProperties`, which searches the text again after each replacement. That method has a
 * fault: once it has passed over a placeholder, it writes the next value over the first placeholder in the text.
 */
class Expander {
  readonly #passes: [prefix: string, Lookup][];
  readonly #withFault: boolean;
  #replacements = 0;

  constructor(general: Lookup, { systemProperties = {}, environment = {} }: UnitOptions, withFault: boolean) {
    const expanded: Lookup = (name) => {
      const text = general(name);
      if (text === undefined) return undefined;
      this.#count();
      return this.expand(text);
    };
    const from = (values: Readonly<Record<string, string>>): Lookup => {
      return (name) => (Object.hasOwn(values, name) ? values[name] : undefined);
    };
    this.#passes = [
      ['', expanded],
      ['system.', from(systemProperties)],
      ['env.', from(environment)],
    ];
    this.#withFault = withFault;
  }

  expand(text: string): string {
    return this.#passes.reduce((result, [prefix, lookUp]) => this.#replace(result, prefix, lookUp), text);
  }

  #replace(original: string, prefix: string, lookUp: Lookup): string {
    let text = original;
    let from = 0;
    for (let found = find(text, prefix, from); found; found = find(text, prefix, from)) {
      const value = lookUp(found.name);
      if (value === undefined) {
        from = found.end;
        continue;
      }
      this.#count();
      const { start, end } = (this.#withFault ? find(text, prefix, 0) : undefined) ?? found;
      text = text.slice(0, start) + value + text.slice(end);
      if (text.length > MAX_CHARACTERS) throw new Failure('endless');
      if (from > text.length) throw new Failure('rejected');
    }
    return text;
  }

  #count(): void {
    if (++this.#replacements > MAX_REPLACEMENTS) throw new Failure('endless');
  }
}

/** The first `${PREFIXname}` at or after `from`. */
function find(text: string, prefix: string, from: number): { name: string; start: number; end: number } | undefined {
  const opening = `\${${prefix}`;
  for (let start = text.indexOf(opening, from); start >= 0; start = text.indexOf(opening, start + 1)) {
    const closing = text.indexOf('}', start + opening.length);
    if (closing < 0) return undefined;
    const name = text.slice(start + opening.length, closing);
    if (name) return { name, start, end: closing + 1 };
  }
  return undefined;
}
