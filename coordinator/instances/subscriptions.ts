import type { Match } from '../messages.js';
import { HashIndex } from './hash-index.js';
import { valuesOf } from './terms.js';

/** The sorted names of the keys that some subscriptions to one operation ask for. */
interface Shape {
  names: string[];
  count: number;
}

/** Finds the instances that may want a request. A request is looked up once for each shape of its operation. */
export class Subscriptions {
  /** By operation, and then by names. */
  readonly #shapes = new Map<string, Map<string, Shape>>();
  readonly #byKeys = new HashIndex();
  readonly #byValue = new HashIndex();

  add(subscriptions: Match[], number: number): void {
    if (subscriptions.length === 0) return;
    const texts = subscriptions.map((each) => textOf(each, this.#count(each, 1)));
    this.#byKeys.add(texts, number);
    this.#byValue.add(valuesOf(subscriptions), number);
  }

  /** Takes all that were added for the instance. */
  remove(subscriptions: Match[], number: number): void {
    if (subscriptions.length === 0) return;
    const texts = subscriptions.map((each) => textOf(each, this.#count(each, -1)));
    this.#byKeys.remove(texts, number);
    this.#byValue.remove(valuesOf(subscriptions), number);
  }

  /** Oldest first. Now and then one of them does not want the request. */
  candidatesFor(request: Match): number[] {
    const shapes = this.#shapes.size > 0 ? this.#shapes.get(operationOf(request)) : undefined;
    if (!shapes) return [];
    const numbers = [...shapes.values()].flatMap(({ names }) => this.#byKeys.candidates(textOf(request, names)));
    return [...new Set(numbers)].sort((a, b) => a - b);
  }

  /** Those that may have this value in the keys of a subscription. */
  candidatesWith(value: string): number[] {
    return this.#byValue.candidates(value);
  }

  /** Returns the names of the subscription's shape. */
  #count(subscription: Match, change: number): string[] {
    const operation = operationOf(subscription);
    const names = Object.keys(subscription.keys).sort();
    const key = JSON.stringify(names);
    const shapes = this.#shapes.get(operation) ?? new Map<string, Shape>();
    const count = (shapes.get(key)?.count ?? 0) + change;
    if (count > 0) shapes.set(key, { names, count });
    else shapes.delete(key);
    if (shapes.size > 0) this.#shapes.set(operation, shapes);
    else this.#shapes.delete(operation);
    return names;
  }
}

function operationOf({ service, operation }: Match): string {
  return `${service} ${operation}`;
}

function textOf(match: Match, names: string[]): string {
  return JSON.stringify([match.service, match.operation, names, names.map((name) => match.keys[name])]);
}
