import { FIRST_LEVEL } from '../../../common/levels.js';
import { NO_KEY } from '../../../coordinator/sealing/keyring.js';
import type { MemberHealth } from '../../../replica/membership/health.js';
import type { Keys } from '../key-views.js';

/** Which group keys are in use, by what the members say in their heartbeats. */
export function keysOf(self: string, members: MemberHealth[], level: number): Keys {
  const idsOf = (test: (member: MemberHealth) => unknown) => members.filter(test).map(({ id }) => id);
  const writesWith = members.find(({ id }) => id === self)?.keys?.writesWith;
  const key = writesWith === NO_KEY ? undefined : writesWith;
  const ids = new Set(members.flatMap(({ keys }) => (keys ? [...keys.needed, ...keys.listed] : [])));
  const isAllKnown = members.every(({ keys }) => keys?.writesWith !== undefined);
  const keys = [...ids]
    .filter((id) => id !== NO_KEY)
    .map((id) => {
      const neededBy = idsOf(({ keys }) => keys?.needed.includes(id));
      const firstOn = idsOf(({ keys }) => keys?.listed[0] === id);
      const mayGo = isAllKnown && neededBy.length === 0 && firstOn.length === 0;
      return { id, listedBy: idsOf(({ keys }) => keys?.listed.includes(id)), firstOn, neededBy, mayGo };
    });
  const pending = keys.length === 0 ? [] : pendingOf(members, keys, key, level);
  return { key, isSettled: key !== undefined && pending.length === 0, pending, keys };
}

function pendingOf(members: MemberHealth[], keys: Keys['keys'], key: string | undefined, level: number): string[] {
  const firsts = keys.filter(({ firstOn }) => firstOn.length > 0);
  const [next] = firsts;
  const earlier = new Set(members.flatMap((member) => member.keys?.needed.filter((id) => id !== key) ?? []));
  const unknown = members.flatMap(({ id, state, keys: report }) => {
    if (state === 'down') return `${id} is down, so its keys are not known`;
    if (!report) return `${id} has no group key`;
    return report.writesWith === undefined ? `${id} has not read the log` : [];
  });
  const lacking = keys.flatMap(({ id, neededBy, listedBy }) =>
    neededBy
      .filter((member) => !listedBy.includes(member))
      .map((member) => `${member} needs the key ${id}, and its file lacks it: put it back before ${member} restarts`),
  );
  const obstacles = [
    ...(level === FIRST_LEVEL ? ['A group key needs level 2: run "lockstep upgrade"'] : []),
    ...unknown,
    ...(firsts.length > 1
      ? [`The first key differs: ${firsts.map(({ id, firstOn }) => `${id} on ${firstOn.join(', ')}`).join('; ')}`]
      : []),
  ];
  if (obstacles.length > 0) return [...lacking, ...obstacles];
  if (next && next.id !== key) return [...lacking, `The log is about to move to the key ${next.id}`];
  const remains = (id: string) =>
    id === NO_KEY ? 'The log still holds records in clear' : `The log or a store still holds data with the key ${id}`;
  return [...lacking, ...[...earlier].map(remains)];
}
