/** Each role may do all that those before it may. */
export const ROLES = ['metrics', 'viewer', 'operator', 'administrator'] as const;
export type Role = (typeof ROLES)[number];

export function rolesFrom(least: Role): Role[] {
  return ROLES.slice(ROLES.indexOf(least));
}

export function covers(role: Role | undefined, needed: Role): boolean {
  return role !== undefined && rolesFrom(needed).includes(role);
}
