/** The regular expressions of XML Schema, which are not JavaScript's: they test a value, and they make one. */
import { LockstepError } from '../../common/errors.js';

const NAME_START = '\\p{L}_:';
const NAME_CHARACTER = '\\p{L}\\p{Nd}_:.\\-';
const CLASS_ESCAPES: Record<string, string> = {
  d: '\\p{Nd}',
  s: ' \\t\\n\\r',
  w: '[^\\p{P}\\p{Z}\\p{C}]',
  i: NAME_START,
  c: NAME_CHARACTER,
};
const CONTROL_ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t' };
const BLOCKS: Record<string, string> = { IsBasicLatin: '\\x00-\\x7f', 'IsLatin-1Supplement': '\\x80-\\xff' };
const READABLE = [...'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ1234567890'];
const QUANTIFIERS: Record<string, [number, number]> = { '?': [0, 1], '*': [0, Infinity], '+': [1, Infinity] };

/** How many characters beyond the least a sample should still add. */
interface Wish {
  extra: number;
  branch: number;
}

interface Part {
  /** As a JavaScript expression with the `v` flag. */
  source: string;
  sample(wish: Wish): string;
}

export class Pattern {
  readonly #text: string;
  readonly #root: Part;
  readonly #expression: RegExp;
  readonly #rest: string[];

  constructor(text: string) {
    this.#text = text;
    this.#rest = [...text];
    this.#root = this.#readChoice();
    this.#expression = new RegExp(`^${this.#root.source}$`, 'v');
  }

  test(value: string): boolean {
    return this.#expression.test(value);
  }

  /** Matching texts, among them one of `length` characters where the pattern readily allows it. */
  *samples(length: number): Generator<string> {
    for (let branch = 0; branch < 4; branch++) {
      const shortest = this.#root.sample({ extra: 0, branch });
      yield this.#root.sample({ extra: length - [...shortest].length, branch });
      yield shortest;
    }
  }

  #readChoice(): Part {
    const branches = [this.#readBranch()];
    while (this.#skip('|')) branches.push(this.#readBranch());
    return {
      source: `(?:${branches.map(({ source }) => source).join('|')})`,
      sample: (wish) => branches[wish.branch % branches.length]!.sample(wish),
    };
  }

  #readBranch(): Part {
    const parts: Part[] = [];
    while (this.#rest.length > 0 && !'|)'.includes(this.#rest[0]!)) parts.push(this.#readRepeated(this.#readAtom()));
    return {
      source: parts.map(({ source }) => source).join(''),
      sample: (wish) => parts.map((part) => part.sample(wish)).join(''),
    };
  }

  #readRepeated(atom: Part): Part {
    const bounds = this.#readBounds();
    if (!bounds) return atom;
    const [least, most] = bounds;
    return {
      source: `${atom.source}{${least},${most === Infinity ? '' : most}}`,
      sample(wish) {
        let text = Array.from({ length: least }, () => atom.sample(wish)).join('');
        for (let count = least; count < most && wish.extra > 0; count++) {
          const more = atom.sample({ ...wish, extra: 0 });
          wish.extra -= Math.max(1, more.length);
          text += more;
        }
        return text;
      },
    };
  }

  #readBounds(): [number, number] | undefined {
    if (!this.#skip('{')) return (this.#rest[0] ?? '') in QUANTIFIERS ? QUANTIFIERS[this.#take()] : undefined;
    const [least = '', most = least] = this.#takeUntil('}').split(',');
    return [Number(least), most === '' ? Infinity : Number(most)];
  }

  #readAtom(): Part {
    if (this.#skip('(')) {
      const inner = this.#readChoice();
      this.#take();
      return inner;
    }
    const source = this.#skip('[') ? this.#readClass() : this.#skip('.') ? '[^\\n\\r]' : this.#readCharacter();
    let character: string | undefined;
    return { source, sample: () => (character ??= firstOf(new RegExp(source, 'v'))) };
  }

  #readClass(): string {
    let items = this.#skip('^') ? '^' : '';
    while (!this.#skip(']')) {
      if (this.#skip('-[')) {
        const subtracted = this.#readClass();
        this.#take();
        return `[[${items}]--${subtracted}]`;
      }
      items += this.#readCharacter();
      if (this.#rest[0] === '-' && !'[]'.includes(this.#rest[1] ?? ']')) items += this.#take() + this.#readCharacter();
    }
    return `[${items}]`;
  }

  #readCharacter(): string {
    if (!this.#skip('\\')) return literal(this.#take());
    const letter = this.#take();
    const kind = letter.toLowerCase();
    const property = kind === 'p' ? this.#takeUntil('}').slice(1) : undefined;
    const members = property === undefined ? CLASS_ESCAPES[kind] : (BLOCKS[property] ?? `\\p{${property}}`);
    if (members === undefined) return literal(CONTROL_ESCAPES[letter] ?? letter);
    return letter === kind ? `[${members}]` : `[^${members}]`;
  }

  #skip(expected: string): boolean {
    const isNext = [...expected].every((character, index) => this.#rest[index] === character);
    if (isNext) this.#rest.splice(0, expected.length);
    return isNext;
  }

  #take(): string {
    const character = this.#rest.shift();
    if (character === undefined) throw new LockstepError('no-sample', `the pattern ${this.#text} ends too early`);
    return character;
  }

  #takeUntil(end: string): string {
    let text = '';
    while (!this.#skip(end)) text += this.#take();
    return text;
  }
}

function literal(character: string): string {
  return `\\u{${character.codePointAt(0)!.toString(16)}}`;
}

function firstOf(characters: RegExp): string {
  const readable = READABLE.find((character) => characters.test(character));
  for (let code = 0x20; readable === undefined && code < 0xd800; code++) {
    if (characters.test(String.fromCharCode(code))) return String.fromCharCode(code);
  }
  return readable ?? '\t';
}
