import type { PartnerView } from '../proxy/admin/views.js';
import { table, time } from './output.js';

/** A table of partners, and a sentence for each that is in trouble. */
export function describePartners(partners: PartnerView[]): string[] {
  const rows = partners.map((partner) => [
    ...[partner.name, partner.state, partner.callsWaiting, `${partner.callsInFlight}/${partner.maxCallsInFlight}`],
    partner.oldestCallAgeMs === undefined ? undefined : age(partner.oldestCallAgeMs),
    partner.callsStuck,
    partner.units.join(',') || undefined,
  ]);
  const troubles = partners.flatMap(describeTroubles);
  return [
    table(['PARTNER', 'STATE', 'WAITING', 'IN FLIGHT', 'OLDEST', 'IN DOUBT OR HELD', 'UNITS'], rows),
    ...(troubles.length > 0 ? ['', ...troubles] : []),
  ];
}

function describeTroubles({ name, troubles }: PartnerView): string[] {
  return troubles.map(({ kind, host, since, failures, reason, calledBy, failedFrom }) => {
    const subject = host === undefined ? name : `${name} at ${host}`;
    if (kind === 'detour')
      return `${subject} is called by ${calledBy}, since ${failedFrom.join(' and ')} could not reach it: ${reason}`;
    const what = kind === 'down' ? 'has been down' : 'has refused the credentials';
    return `${subject} ${what} since ${time(since)}, for ${failures} attempts: ${reason}`;
  });
}

function age(ms: number): string {
  const seconds = Math.floor(ms / 1000);
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}
