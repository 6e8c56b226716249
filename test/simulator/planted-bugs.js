/**
 * Bugs that are planted as the compiled modules load, to show that the checks can fail. Production code has no switch
 * for them. This file is a module hook: `main.js` registers it.
 */
export const PLANTED_BUGS = {
  /** A deposed leader sends a call that the log has granted to its successor. */
  'no-fencing': {
    breaks: 'once',
    file: 'replica/calls/attempts.js',
    from: 'attempt.incarnation !== startId',
    to: 'false',
  },
  'no-duplicate-filter': {
    breaks: 'once',
    file: 'coordinator/fold/routing.js',
    from: 'state.requests.has(id) || state.tables.receipts.get(id) !== undefined',
    to: 'false',
  },
  'vote-of-one': {
    breaks: 'agreed',
    file: 'replica/voting/tally.js',
    from: 'const threshold = thresholdOf(group)',
    to: 'const threshold = 1',
  },
  'repeat-unsafe-calls': { breaks: 'once', file: 'coordinator/fold/calls.js', from: 'if (mayRepeat)', to: 'if (true)' },
  'forget-the-lost-stretch': {
    breaks: 'once',
    file: 'coordinator/lost-stretch.js',
    from: '!instance.restored',
    to: 'true',
  },
  /** The input that led to a saved state is given once more after it. */
  'resume-a-step-early': {
    breaks: 'agreed',
    file: 'replica/execution/runs.js',
    from: 'resident.steps = resident.fed = saved?.steps ?? 0',
    to: '(resident.steps = saved?.steps ?? 0), (resident.fed = Math.max(0, resident.steps - 1))',
  },
  /** A replay begins at the first input, although those after it have been dropped. */
  'ignore-the-saved-state': {
    breaks: 'live',
    file: 'replica/execution/runs.js',
    from: 'savedStateOf(view.state, instance)',
    to: 'undefined',
  },
  'believe-the-query-at-once': {
    breaks: 'once',
    file: 'replica/calls/sender.js',
    from: 'if (isOver)',
    to: 'if (true)',
  },
};

/** The code's own invariants would stop most of these bugs before the simulator's checks could show their worth. */
const NO_INVARIANTS = { file: 'common/errors.js', from: 'if (!condition)', to: 'if (false)' };

let bug;

export function initialize(name) {
  bug = PLANTED_BUGS[name];
}

export async function load(url, context, nextLoad) {
  const module = await nextLoad(url, context);
  const edit = [bug, NO_INVARIANTS].find(({ file }) => url.endsWith(`/dist/${file}`));
  if (!edit) return module;
  const parts = module.source.toString().split(edit.from);
  if (parts.length !== 2)
    throw new Error(`The bug cannot be planted: ${edit.file} must hold "${edit.from}" exactly once.`);
  return { ...module, source: parts.join(edit.to) };
}
