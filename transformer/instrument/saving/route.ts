import { NOTE, STATE_TEXT, type Saving } from '../../../common/sites.js';
import type { XmlElement } from '../../../common/xml/index.js';
import { languageOf } from '../../bpel/expressions.js';
import { XPATH_1, XQUERY } from '../../namespaces.js';
import { bodyStart } from '../alarms.js';
import type { Rewrite } from '../rewrite.js';
import { set } from '../syntax.js';

const { afterLandmark, beforeItem } = STATE_TEXT;

/** The copies with which every run starts. A new instance gets an empty note, and so has no route. */
export function readRoute(rewrite: Rewrite): XmlElement[] {
  const note = `$${rewrite.nameFor('StartNote')}.${NOTE.part}`;
  return [
    set(rewrite.variable('Route'), `substring-before(${note}, '${beforeItem}')`),
    set(rewrite.variable('Saved'), "''"),
  ];
}

/** The copy after which the process runs as it was written. */
export function arrive(rewrite: Rewrite): XmlElement {
  return set(rewrite.variable('Route'), "''");
}

/** An expression for a text with a number and the lanes around an element in it. */
export function labelAt(rewrite: Rewrite, element: XmlElement, before: string, number: number, after: string): string {
  const lanes = rewrite.lanesAt(element).map((lane) => `$${lane}`);
  if (lanes.length === 0) return `'${before}${number}${after}'`;
  return `concat('${before}${number}.', ${lanes.join(", '.', ")}, '${after}')`;
}

/** Numbers the landmarks of a process, and writes the expressions that ask where a run is going. */
export class Route {
  readonly landmarks: Saving['landmarks'] = [];
  /** Whether the process runs as it was written, and whether it is still on its route. */
  readonly hasArrived: string;
  readonly isFollowed: string;
  /** What has been saved so far, and whether there is any. */
  readonly saved: string;
  readonly isSaving: string;
  readonly #rewrite: Rewrite;
  readonly #numbers = new Map<XmlElement, number>();

  constructor(rewrite: Rewrite) {
    this.#rewrite = rewrite;
    this.hasArrived = `$${rewrite.variable('Route')} = ''`;
    this.isFollowed = `$${rewrite.variable('Route')} != ''`;
    this.saved = `$${rewrite.variable('Saved')}`;
    this.isSaving = `${this.saved} != ''`;
  }

  /** The landmarks on the way to an element. */
  to(element: XmlElement): number[] {
    return [element, ...element.ancestors()].flatMap((each) => this.#numbers.get(each) ?? []);
  }

  /** Whether an activity is to run: always once the process has arrived, and before that if the route leads into it. */
  admits(activity: XmlElement): string {
    return `${this.hasArrived} or ${this.leadsInto(activity)}`;
  }

  leadsInto(element: XmlElement): string {
    const label = labelAt(this.#rewrite, element, afterLandmark, this.#numberOf(element), afterLandmark);
    return `contains($${this.#rewrite.variable('Route')}, ${label})`;
  }

  /** The copy which says that all has been saved that belongs to an element. */
  signature(element: XmlElement): XmlElement {
    const number = this.#numberOf(element);
    this.landmarks[number] = { depth: this.#rewrite.lanesAt(element).length, signs: true };
    const label = labelAt(this.#rewrite, element, beforeItem, number, '');
    return set(this.#rewrite.variable('Saved'), `concat(${this.saved}, ${label})`);
  }

  /** Has a condition of the author's give `onRoute` until the process has arrived, without being evaluated. */
  overrule(condition: XmlElement, onRoute: string): void {
    const language = languageOf(condition);
    const start = language === XQUERY ? bodyStart(condition.ownText) : 0;
    const [prolog, own] = [condition.ownText.slice(0, start), condition.ownText.slice(start)];
    condition.text =
      language === XPATH_1
        ? `(${this.hasArrived} and (${own})) or (${this.isFollowed} and ${onRoute})`
        : `${prolog} if (${this.hasArrived}) then (${own}) else ${onRoute}`;
  }

  #numberOf(element: XmlElement): number {
    const known = this.#numbers.get(element);
    if (known !== undefined) return known;
    this.#numbers.set(element, this.landmarks.length);
    return this.landmarks.push({ depth: this.#rewrite.lanesAt(element).length, signs: false }) - 1;
  }
}
