/** A cache that forgets the entry which was set longest ago, once it has `maxSize` of them. */
export class BoundedMap<Key, Value> extends Map<Key, Value> {
  readonly #maxSize: number;

  constructor(maxSize: number) {
    super();
    this.#maxSize = maxSize;
  }

  override set(key: Key, value: Value): this {
    this.delete(key);
    for (const oldest of this.keys()) if (this.size < this.#maxSize || !this.delete(oldest)) break;
    return super.set(key, value);
  }
}
