// Nested processes from a seed. Each thread appends to a log of its own, so the reply shows all that happened, in order.
import { Random } from '../../simulator/random.js';
import {
  append,
  call,
  catchAll,
  fail,
  flow,
  forEach,
  linked,
  links,
  mark,
  named,
  scope,
  sequence,
  set,
  strings,
  undo,
  wait,
} from './activities.js';
import { eventHandlers, onAlarm, onEachMore, onMore, pick, receiveMore, reply, VARIABLES } from './conversation.js';

const MAX_DEPTH = 4;
const MAX_ACTIVITIES = 14;

/**
 * Even seeds give a process without a race, which plain ODE must run alike. In those of odd seeds, branches share their
 * log, faults cross them, and scopes are compensated, which plain ODE does in any order.
 */
export function generateProcess(seed) {
  const racy = seed % 2 === 1;
  const generator = new Generator(seed, racy);
  const place = { log: 'log', depth: 0, mayFault: false, counters: [] };
  const body = sequence(generator.activity(place), generator.activity(place));
  return { racy, body, attributes: 'suppressJoinFailure="yes"' };
}

/** A process that also takes further messages, has event handlers, assigns addresses and leaves variables unset. */
export function generateConversation(seed) {
  const generator = new Generator(seed, seed % 2 === 1, true);
  const place = { log: 'log', depth: 0, mayFault: seed % 5 === 0, counters: [] };
  // Two receivers may conflict, which would often end the instance early.
  const part = () => scope(catchAll(mark('?')), generator.structure(place));
  const body = sequence(part(), wait(1), part(), wait(1));
  return { body, variables: VARIABLES, attributes: 'suppressJoinFailure="yes"' };
}

/** A `place` has the `log` to write, whether a fault has a handler here, and the `counters` of the loops around. */
class Generator {
  #random;
  #serial = 0;
  #budget = MAX_ACTIVITIES;

  constructor(seed, racy, converses = false) {
    this.converses = converses;
    this.#random = new Random(seed);
    this.racy = racy;
    // Without timers and fault handlers, a process that has no race stays on the fast path.
    this.calm = seed % 4 === 0 && !converses;
  }

  activity(outer) {
    const place = { ...outer, depth: outer.depth + 1 };
    if (place.depth > MAX_DEPTH || this.#budget-- <= 0 || this.#chance(place.depth * 0.12 - 0.1))
      return this.#basic(place);
    return this.structure(outer);
  }

  structure(outer) {
    const place = { ...outer, depth: outer.depth + 1 };
    const kinds = [this.#sequence, this.#flow, this.#flow, this.#choice];
    if (!this.calm) kinds.push(this.#guarded, this.#guarded);
    if (place.counters.length < 2) kinds.push(this.#loop, this.#forEach);
    if (this.racy) kinds.push(this.#compensated, this.#terminable);
    if (this.converses) kinds.push(this.#race, this.#handled, this.#unset, this.#redirected, this.#counted);
    if (this.converses && this.racy) kinds.push(this.#isolated);
    return this.#pick(kinds).call(this, place);
  }

  #basic({ log, mayFault, counters }) {
    const text = `concat(${[`'${this.#name('a')}'`, ...counters.map((counter) => `'.', $${counter}`), "' '"].join(', ')})`;
    const kinds = [
      append(text, log),
      call('echo', text, { into: log }),
      call('echo', text, { into: log }),
      call('note', text),
    ];
    if (mayFault)
      kinds.push(
        fail(this.#pick(['failed', 'other'])),
        call('ask', `concat(${text}, '${this.#pick(['!', ''])}')`, { into: log }),
      );
    if (!this.calm && this.#chance(0.3)) kinds.push(wait(0.005));
    if (this.converses) kinds.push(wait(1), sequence(receiveMore, reply('more', `$${log}`)));
    return this.#pick(kinds);
  }

  /** The request stays open while the activity runs. */
  #race(place) {
    return pick(onMore(this.activity(place), reply('more', `$${place.log}`)), onAlarm(2, this.activity(place)));
  }

  #handled(place) {
    const repeating = () => `<onAlarm><repeatEvery>'PT3S'</repeatEvery>${scope(this.#basic(place))}</onAlarm>`;
    const event = () => onEachMore(this.activity(place), reply('more', `concat($event.body/t:text, $${place.log})`));
    const once = () => onAlarm(2, scope(this.activity(place)));
    const handlers = this.#pick([[event], [event, repeating], [once], [repeating]]).map((make) => make());
    return scope(eventHandlers(...handlers), this.#sequence(place));
  }

  #unset(place) {
    const name = this.#name('v');
    const steps = [
      `<if><condition>${this.#condition(place)}</condition>${set(name, "' set '")}</if>`,
      this.activity(place),
    ];
    return scope(
      strings(name),
      sequence(steps, scope(catchAll(mark('unset', place.log)), append(`$${name}`, place.log))),
    );
  }

  #redirected(place) {
    const address = `concat('http://127.0.0.1:1/', string-length($${place.log}))`;
    const read = '<copy><from partnerLink="partner" endpointReference="partnerRole"/><to variable="address"/></copy>';
    return sequence(
      `<assign><copy><from>${address}</from><to partnerLink="partner"/></copy></assign>`,
      this.activity(place),
      scope(strings('address'), sequence(`<assign>${read}</assign>`, append('$address', place.log))),
    );
  }

  /** Its bounds are computed from a variable that its iterations change. */
  #counted(place) {
    const counter = this.#name('i');
    const completion = this.#pick(['', '<completionCondition><branches>1 + 1</branches></completionCondition>']);
    const body = scope(
      sequence(this.#basic({ ...place, counters: [...place.counters, counter] }), mark('.', place.log)),
    );
    const parallel = this.racy ? this.#pick(['yes', 'no']) : 'no';
    return forEach(counter, `3 + string-length($${place.log}) mod 2`, body, { parallel, completion });
  }

  #isolated(place) {
    const one = () => scope(this.#basic(place)).replace('<scope', '$& isolated="yes"');
    return flow(this.#times(2, 3, one));
  }

  #sequence(place) {
    return sequence(this.#times(2, 3, () => this.activity(place)));
  }

  #choice(place) {
    return `<if><condition>${this.#condition(place)}</condition>${this.activity(place)}<else>${this.activity(place)}</else></if>`;
  }

  #loop(place) {
    const counter = this.#name('n');
    const body = sequence(
      set(counter, `$${counter} + 1`),
      this.activity({ ...place, counters: [...place.counters, counter] }),
    );
    const loop = this.#pick([
      `<while><condition>$${counter} &lt; 2</condition>${body}</while>`,
      `<repeatUntil>${body}<condition>$${counter} = 2</condition></repeatUntil>`,
    ]);
    return scope(strings(counter), sequence(set(counter, '0'), loop));
  }

  #forEach(place) {
    const counter = this.#name('i');
    const inside = { ...place, counters: [...place.counters, counter] };
    if (this.#chance(0.4)) return forEach(counter, 2, scope(this.activity(inside)));
    if (this.racy) {
      const completion = this.#chance(0.3) ? '<completionCondition><branches>2</branches></completionCondition>' : '';
      return forEach(counter, 3, scope(this.activity(inside)), { parallel: 'yes', completion });
    }
    // An iteration cannot write to the reply without a race, so the partner gets its log.
    const log = this.#name('log');
    const body = sequence(set(log, "''"), this.activity({ ...inside, log, mayFault: false }), call('note', `$${log}`));
    return forEach(counter, 3, scope(strings(log), body), { parallel: 'yes' });
  }

  #flow(place) {
    const isolated = !this.racy || this.#chance(0.3);
    const branches = this.#times(2, 3, () => ({
      log: isolated ? this.#name('log') : place.log,
      targets: [],
      sources: {},
    }));
    const names = [];
    for (const [index, from] of branches.entries()) {
      for (const to of branches.slice(index + 1).filter(() => this.#chance(0.6))) {
        names.push(this.#name('link'));
        from.sources[names.at(-1)] = this.#chance(0.5) ? this.#condition(from) : '';
        to.targets.push(names.at(-1));
      }
    }
    const written = branches.map((branch) =>
      this.#branch(branch, { ...place, log: branch.log, mayFault: place.mayFault && this.racy }),
    );
    const fork = flow(names.length > 0 ? links(...names) : '', this.#chance(0.5) ? written.reverse() : written);
    if (!isolated) return fork;
    const logs = branches.map(({ log }) => log);
    const merged = `'[', ${logs.map((log) => `$${log}`).join(", '|', ")}, ']'`;
    return scope(
      strings(...logs),
      sequence(
        logs.map((log) => set(log, "''")),
        fork,
        append(merged, place.log),
      ),
    );
  }

  /** The links end at the branch itself, or cross into it. */
  #branch({ targets, sources }, place) {
    const join =
      targets.length > 0
        ? this.#pick(['', targets.map((name) => `$${name}`).join(' and '), `not($${targets[0]})`])
        : '';
    const step = linked(this.activity(place), { targets, join, sources });
    // Plain ODE may turn a link false that the last step of a sequence has just turned true.
    const after = this.racy && this.#chance(0.5) ? '' : this.#basic(place);
    const nested = sequence(this.#basic(place), step, after);
    return this.#pick([step, step, nested, `<if><condition>${this.#condition(place)}</condition>${nested}</if>`]);
  }

  #guarded(place) {
    const inside = { ...place, mayFault: true };
    const handler = () =>
      sequence(
        mark(this.#name('!'), place.log),
        this.activity(place),
        place.mayFault && this.#chance(0.3) ? '<rethrow/>' : '',
      );
    const specific = this.#chance(0.5)
      ? `<catch faultName="t:${this.#pick(['failed', 'refused'])}">${handler()}</catch>`
      : '';
    const rest = specific && place.mayFault && this.#chance(0.5) ? '' : `<catchAll>${handler()}</catchAll>`;
    return scope(`<faultHandlers>${specific}${rest}</faultHandlers>`, this.#sequence(inside));
  }

  #compensated(place) {
    const inside = { ...place, mayFault: true };
    const step = () => named(this.#name('step'), scope(undo(this.activity(inside)), this.activity(inside)));
    const steps = this.#pick([sequence, flow])(this.#times(2, 3, step));
    return scope(catchAll(mark('~', place.log), '<compensate/>'), sequence(steps, fail()));
  }

  #terminable(place) {
    const inside = { ...place, mayFault: true };
    const victim = scope(`<terminationHandler>${this.activity(place)}</terminationHandler>`, this.#sequence(inside));
    return scope(catchAll(mark('#', place.log)), flow(victim, sequence(this.#basic(inside), fail())));
  }

  #condition({ log }) {
    return this.#pick(['true()', 'false()', `string-length($${log}) mod 2 = 0`, `string-length($${log}) mod 3 != 0`]);
  }

  #name(stem) {
    return `${stem}${++this.#serial}`;
  }

  #times(least, most, make) {
    return Array.from({ length: this.#random.between(least, most) }, make);
  }

  #pick(options) {
    return this.#random.pick(options);
  }

  #chance(probability) {
    return this.#random.chance(probability);
  }
}
