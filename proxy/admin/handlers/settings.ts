import { isDeepStrictEqual } from 'node:util';
import { maskAddresses } from '../../../common/masking.js';
import { validated } from '../../../common/problems.js';
import { REPLY_PARTNER } from '../../../coordinator/delivery.js';
import { votersOf } from '../../../coordinator/quorum.js';
import { settingsSchema, type Labels, type Settings } from '../../../coordinator/settings.js';
import type { StateView } from '../../../coordinator/state.js';
import { isMapping, type Mapping } from '../../config/document.js';
import { covers } from '../roles.js';
import type { Difference } from '../views.js';
import { earlierResult, perform, type Handlers } from './context.js';

/** An administrator gets them as they are, since a change sends all of them back. */
export const showSettings: Handlers['settings'] = ({ replica, holder }) => {
  const { settingsRevision: revision, settings } = replica.state.group;
  if (covers(holder?.role, 'administrator')) return { revision, settings };
  const mask = (_key: string, value: unknown) => (typeof value === 'string' ? maskAddresses(value) : value);
  return { revision, settings: JSON.parse(JSON.stringify(settings), mask) as Settings };
};

export const setSettings: Handlers['setSettings'] = async (context, input) => {
  const { state } = context.replica;
  const settings = validated(settingsSchema, input.settings, 'bad-request', 'The new set of settings');
  const differences = differencesOf(state.group.settings, settings, []);
  const details = { differences, warnings: warningsOn(state, settings) };
  if (differences.length === 0) {
    return { ...details, ...(earlierResult(context) ?? { applied: false, summary: 'The settings are unchanged' }) };
  }
  const change = { kind: 'setSettings', revision: input.revision, settings } as const;
  return { ...details, ...(await perform(context, change, input.dryRun)) };
};

function differencesOf(from: unknown, to: unknown, path: string[]): Difference[] {
  if (isDeepStrictEqual(from, to)) return [];
  const [before, after] = [from ?? {}, to ?? {}];
  if (!isMapping(before) || !isMapping(after)) return [{ key: path.join('.'), from, to }];
  const own = (mapping: Mapping, key: string) => (Object.hasOwn(mapping, key) ? mapping[key] : undefined);
  return Object.keys({ ...before, ...after }).flatMap((key) =>
    differencesOf(own(before, key), own(after, key), [...path, key]),
  );
}

function fits(labels: Labels | undefined, wanted: Labels): boolean {
  return Object.entries(wanted).every(([name, value]) => labels?.[name] === value);
}

/** Settings may come before the unit or replica that they are for, so what looks like a slip is only pointed out. */
function warningsOn(state: StateView, settings: Settings): string[] {
  const deployed = [...state.versions.values()].flatMap(({ manifest }) => manifest.partners);
  return Object.entries(settings.partners).flatMap(([name, { operations = {}, callFrom, callTo, endpoints = [] }]) => {
    const key = `partners.${name}`;
    const uses = deployed.filter((partner) => partner.name === name);
    const known = uses.flatMap((partner) => partner.operations.map((operation) => operation.name));
    const unknown = uses.length === 0 ? [] : Object.keys(operations).filter((operation) => !known.includes(operation));
    const noCaller = callFrom && !votersOf(state.group).some((voter) => fits(voter.addresses?.labels, callFrom));
    const noEndpoint = callTo && !endpoints.some((endpoint) => fits(endpoint.labels, callTo));
    return [
      ...(uses.length === 0 && name !== REPLY_PARTNER ? [`${key}: no deployed unit calls a partner of this name`] : []),
      ...unknown.map((operation) => `${key}.operations.${operation}: the partner has no such operation`),
      ...(endpoints.some(({ address }) => maskAddresses(address) !== address)
        ? [`${key}.endpoints: a credential in an address enters the log. Name a file for it in ${key}.auth or .headers`]
        : []),
      ...(noCaller ? [`${key}.callFrom: no voter has these labels, so no call can leave`] : []),
      ...(noEndpoint ? [`${key}.callTo: no endpoint has these labels, so no call can leave`] : []),
    ];
  });
}
