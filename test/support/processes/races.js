// Processes whose result depends on a race. Each tells its partner what it tells its client.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from '../eventually.js';
import { call, catchAll, fail, flow, mark, scope, sequence, undo } from './activities.js';
import { withoutLostVotes } from './compare.js';
import { more, onAlarm, onMore, pick, receiveMore, reply, TEXT, VARIABLES } from './conversation.js';
import { run } from './run.js';
import { writeUnit } from './unit.js';

const CLIENTS = 8;
const ALARM_MS = 300;

const tellPartner = call('note', `concat(${TEXT}, '=', $log)`);
const afterCall = (letter) => sequence(call('echo', `'${letter}'`), mark(letter.toUpperCase()));
const letters = (outcome) => [...outcome.replace(/[()]/g, '')].sort().join('');

/** `play` gives the outcome that the client sees, and `isLegal` says whether BPEL allows it. */
export const RACES = {
  MessageAgainstAlarm: {
    variables: VARIABLES,
    body: sequence(
      reply('run', "'ready'"),
      pick(onMore(mark('message')), onAlarm(ALARM_MS / 1000, sequence(mark('alarm'), receiveMore))),
      tellPartner,
    ),
    end: reply('more', '$log'),
    async play(url, text, index) {
      // The alarm counts from the moment at which the first request is logged, so this lands on either side of it.
      await Promise.all([run(url, text), sleep(ALARM_MS - 10 + (index % 21))]);
      return more(url, text);
    },
    isLegal: (outcome) => ['message', 'alarm'].includes(outcome),
  },
  SixBranches: {
    body: sequence(flow(mark('A'), afterCall('b'), mark('C'), afterCall('d'), mark('E'), afterCall('f')), tellPartner),
    isLegal: (outcome) => letters(outcome) === 'ABCDEFbdf',
  },
  FaultBesideCall: {
    body: sequence(
      scope(catchAll(mark('!')), flow(sequence(afterCall('a'), afterCall('b')), call('ask', "'no!'"))),
      tellPartner,
    ),
    isLegal: (outcome) => ['!', '(a)A!', '(a)A(b)B!'].includes(outcome),
  },
  CompensationOrder: {
    body: sequence(
      scope(
        catchAll('<compensate/>'),
        sequence(
          flow([...'abcd'].map((letter) => scope(undo(mark(letter.toUpperCase())), call('echo', `'${letter}'`)))),
          fail(),
        ),
      ),
      tellPartner,
    ),
    isLegal(outcome) {
      const [done, undone] = [outcome.replace(/[^a-d]/g, ''), outcome.replace(/[^A-D]/g, '')];
      return letters(done) === 'abcd' && [...undone].reverse().join('').toLowerCase() === done;
    },
  },
};

export function writeRace(name, partnerUrl) {
  const { variables = '', body, end } = RACES[name];
  return writeUnit({ name, partnerUrl, variables, body, ...(end && { end }) });
}

/** Plays a race many times, and gives how often each outcome came. */
export async function checkRace(name, instances, { cluster, partner }) {
  const { play = (url, text) => run(url, text), isLegal } = RACES[name];
  const urls = cluster.replicas.map(({ id }) => cluster.url(name, id));
  const outcomes = [];
  let next = 0;
  const client = async () => {
    for (let index; (index = next++) < instances;) {
      outcomes[index] = await play(urls[index % urls.length], `case ${index}`, index);
    }
  };
  await withoutLostVotes(cluster, () => Promise.all(Array.from({ length: CLIENTS }, client)));

  for (const outcome of outcomes) assert.ok(isLegal(outcome), `${name} cannot end with ${outcome}`);
  const told = () => partner.calls.filter((each) => each.path === `/${name}` && each.name === 'note');
  await eventually(() => told().length >= instances);
  assert.deepEqual(
    told()
      .map(({ fields }) => fields.text)
      .sort(),
    outcomes.map((outcome, index) => `case ${index}=${outcome}`).sort(),
  );
  return outcomes.reduce((counts, outcome) => counts.set(outcome, (counts.get(outcome) ?? 0) + 1), new Map());
}
