/** A shallow copy that lacks some fields. They are not read, which matters where a field is a getter. */
export function without<T extends object, Field extends keyof T>(source: T, ...fields: Field[]): Omit<T, Field> {
  const copy = {} as T;
  for (const field of Object.keys(source) as Field[]) if (!fields.includes(field)) copy[field] = source[field];
  return copy;
}
