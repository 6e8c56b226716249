export const SIDES = ['ode', 'lockstep'] as const;
export type Side = (typeof SIDES)[number];
export type BySide<T> = Record<Side, T>;

export function bySide<T>(make: (side: Side) => T): BySide<T> {
  return { ode: make('ode'), lockstep: make('lockstep') };
}
