import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import { ENDINGS, SEVERITIES } from '../../coordinator/model.js';
import type { Observer } from '../../replica/ports/observer.js';
import { TrafficWindow } from './traffic.js';
import { PARTNER_STATES, type PartnerView, type Status, type Traffic } from './views.js';

const MAX_LABEL_VALUES = 100;
const SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60];

type Member = Status['replicas'][number];

const GROUP_GAUGES: [name: string, help: string, read: (status: Status) => number | boolean][] = [
  ['ready', 'Whether this replica takes requests', (status) => status.ready],
  ['leader', 'Whether this replica leads', (status) => status.leader === status.self],
  ['epoch', 'Grows by one with each new leader', (status) => status.epoch],
  ['level', "The group's level", (status) => status.level],
  ['log_position', 'The log records that this replica has folded', (status) => status.position],
  ['vote_threshold', 'How many replicas must agree on an output', (status) => status.voteThreshold],
  ['open_instances', 'Instances that have not finished', (status) => status.openInstances],
  ['open_bytes', 'The payload that open instances and unmatched requests keep', (status) => status.openBytes],
  ['max_open_bytes', 'Beyond this, new instances are refused', (status) => status.maxOpenBytes],
  ['instances_set_aside', 'Instances that are not run until an operator decides', (status) => status.instancesSetAside],
  ['instances_suspended', 'Instances that an operator has suspended', (status) => status.instancesSuspended],
  ['unmatched_requests', 'Requests that no instance has taken yet', (status) => status.unmatchedRequests],
  ['incarnation', 'Grows by one with each restore or recovery', (status) => status.incarnation],
  ['log_unusable', 'Whether this replica cannot use its log', (status) => status.logProblem !== undefined],
  ['restored_instances', 'Instances whose unsafe calls wait for an operator', (status) => status.restoredInstances],
  ['calls_in_doubt', 'Calls that were sent, with no outcome logged', (status) => status.callsInDoubt],
  ['calls_held', 'Calls that failed, with no try left', (status) => status.callsHeld],
  ['partners_paused', 'Partners that get no calls until they are resumed', (status) => status.pausedPartners.length],
  ['calls_paused', 'Calls that wait for a paused partner', (status) => status.callsPaused],
];

const MEMBER_GAUGES: [name: string, help: string, read: (member: Member) => number | boolean | undefined][] = [
  [
    'member_voting',
    'Whether a member is caught up and votes',
    ({ role, state }) => (role === 'standby' ? undefined : state === 'live' || state === 'draining'),
  ],
  [
    'standby_ready',
    'Whether a standby is heard and caught up',
    ({ role, state }) => (role === 'standby' ? state === 'standby' : undefined),
  ],
  ['member_lag_records', 'How far a member is behind the furthest', ({ lag }) => lag],
  ['member_resident_instances', "Instances in a member's engine", ({ residentInstances }) => residentInstances],
  ['member_max_level', "The highest level that a member's release can run", ({ maxLevel }) => maxLevel],
  [
    'member_state_differs',
    "Whether a member's state has diverged or is disputed",
    ({ soundness }) => soundness && ['diverged', 'disputed'].includes(soundness.verdict),
  ],
  [
    'member_confirmed_position',
    "Where a majority last had a member's state",
    ({ soundness }) => (soundness?.verdict === 'confirmed' ? soundness.position : undefined),
  ],
  ['member_lost_votes', 'How often a member has been outvoted', ({ lostVotes }) => lostVotes],
];

const PARTNER_GAUGES: [name: string, help: string, read: (partner: PartnerView) => number][] = [
  ['partner_calls_waiting', "A partner's calls that wait to be sent", ({ callsWaiting }) => callsWaiting],
  [
    'partner_calls_in_flight',
    "A partner's calls that are being sent or verified",
    ({ callsInFlight }) => callsInFlight,
  ],
  ['partner_max_calls_in_flight', "A partner's limit", ({ maxCallsInFlight }) => maxCallsInFlight],
  [
    'partner_oldest_call_age_seconds',
    "The age of a partner's oldest call that waits or is in flight",
    ({ oldestCallAgeMs = 0 }) => oldestCallAgeMs / 1000,
  ],
];

export interface Metrics {
  observer: Observer;
  /** In Prometheus's text format. */
  render(status: Status): Promise<string>;
  traffic(): Traffic;
}

export function createMetrics(now: () => number = Date.now): Metrics {
  const registry = new Registry();
  collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: 100 });
  // These gauges are named like counters, which Prometheus's own linter refuses.
  for (const kind of ['handles', 'requests', 'resources']) registry.removeSingleMetric(`nodejs_active_${kind}_total`);
  const window = new TrafficWindow(now);
  const setGauges = createGauges(registry);
  return {
    observer: createObserver(registry, window),
    render(status) {
      setGauges(status);
      return registry.metrics();
    },
    traffic: () => window.read(),
  };
}

function described<Label extends string>(registry: Registry, name: string, help: string, ...labelNames: Label[]) {
  return { name: `lockstep_${name}`, help, labelNames, registers: [registry] };
}

function createGauges(registry: Registry): (status: Status) => void {
  const ofGroup = GROUP_GAUGES.map(([name, help, read]) => ({
    read,
    gauge: new Gauge(described(registry, name, help)),
  }));
  const ofMembers = MEMBER_GAUGES.map(([name, help, read]) => ({
    read,
    gauge: new Gauge(described(registry, name, help, 'member')),
  }));
  const setPartnerGauges = createPartnerGauges(registry);
  return (status) => {
    setPartnerGauges(status.partners);
    for (const { gauge, read } of ofGroup) gauge.set(Number(read(status)));
    for (const { gauge, read } of ofMembers) {
      gauge.reset();
      for (const member of status.replicas) {
        const value = read(member);
        if (value !== undefined) gauge.set({ member: member.id }, Number(value));
      }
    }
  };
}

function createPartnerGauges(registry: Registry): (partners: PartnerView[]) => void {
  const states = new Gauge(described(registry, 'partner_state', 'Whether a partner is in a state', 'partner', 'state'));
  const gauges = PARTNER_GAUGES.map(([name, help, read]) => ({
    read,
    gauge: new Gauge(described(registry, name, help, 'partner')),
  }));
  const urgency = ({ troubles, callsWaiting }: PartnerView) => (troubles.length > 0 ? Number.MAX_VALUE : callsWaiting);
  return (partners) => {
    for (const gauge of [states, ...gauges.map((each) => each.gauge)]) gauge.reset();
    for (const each of partners.toSorted((a, b) => urgency(b) - urgency(a)).slice(0, MAX_LABEL_VALUES)) {
      for (const state of PARTNER_STATES) states.set({ partner: each.name, state }, Number(each.state === state));
      for (const { gauge, read } of gauges) gauge.set({ partner: each.name }, read(each));
    }
  };
}

/** Names come from units, and units come and go without limit. */
function boundedLabel(): (value: string) => string {
  const known = new Set<string>();
  return (value) => {
    if (known.size < MAX_LABEL_VALUES) known.add(value);
    return known.has(value) ? value : 'other';
  };
}

function createEndingCounters(registry: Registry): Observer['instanceEnded'] {
  // Plain numbers, since every request adds to one.
  const counts = Object.fromEntries(ENDINGS.map((how) => [how, 0]));
  const endings = new Counter({
    ...described(registry, 'instances_ended_total', "The group's instances that have ended", 'how'),
    collect() {
      endings.reset();
      for (const how of ENDINGS) endings.inc({ how }, counts[how]);
    },
  });
  const faults = new Counter(described(registry, 'faults_total', 'Faults that ended an instance', 'process', 'fault'));
  const [processLabel, faultLabel] = [boundedLabel(), boundedLabel()];
  return ({ process, ended }) => {
    if (!ended) return;
    counts[ended.how] = (counts[ended.how] ?? 0) + 1;
    if (ended.how === 'faulted')
      faults.inc({ process: processLabel(process), fault: faultLabel(ended.fault?.name ?? 'unknown') });
  };
}

function createObserver(registry: Registry, window: TrafficWindow): Observer {
  const counter = <Label extends string>(name: string, help: string, ...labels: Label[]) =>
    new Counter(described(registry, `${name}_total`, help, ...labels));
  const timings = <Label extends string>(name: string, help: string, ...labels: Label[]) =>
    new Histogram({ ...described(registry, `${name}_duration_seconds`, help, ...labels), buckets: SECONDS });

  const requests = counter('requests', 'Requests that this gateway answered', 'service', 'answer');
  const requestTimes = timings('request', 'How long this gateway took to answer', 'service');
  const attempts = counter('attempts', 'Tries at sending a call, by this replica', 'partner', 'result');
  const attemptTimes = timings('attempt', 'How long a partner took', 'partner');
  const entries = counter('log_entries', 'Entries that this replica appended');
  const appendTimes = timings('log_append', 'How long ZooKeeper took to commit a record');
  const events = counter('events', "The group's events", 'severity');
  const repairs = counter('state_repairs', "How often a member's wrong state was replaced");
  for (const severity of SEVERITIES) events.inc({ severity }, 0);
  const [serviceLabel, partnerLabel] = [boundedLabel(), boundedLabel()];

  return {
    requestAnswered(name, answer, durationMs) {
      const service = serviceLabel(name);
      requests.inc({ service, answer });
      requestTimes.observe({ service }, durationMs / 1000);
    },
    instanceEnded: createEndingCounters(registry),
    requestClosed: (durationMs) => window.add(durationMs),
    attemptEnded(name, result, durationMs) {
      const partner = partnerLabel(name);
      attempts.inc({ partner, result });
      attemptTimes.observe({ partner }, durationMs / 1000);
    },
    recordAppended(count, durationMs) {
      entries.inc(count);
      appendTimes.observe(durationMs / 1000);
    },
    event({ severity, type }) {
      events.inc({ severity });
      if (type === 'stateRepaired') repairs.inc();
    },
  };
}
