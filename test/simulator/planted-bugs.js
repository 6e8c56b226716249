/**
 * Bugs that are planted as the compiled modules load, to show that the checks can fail. Production code has no switch
 * for them. This file is a module hook: `main.js` registers it.
 */
export const PLANTED_BUGS = {
  /** A deposed leader sends a call that the log has granted to its successor. */
  'no-fencing': {
    breaks: 'once',
    file: 'replica/calls/calls.js',
    from: 'attempt.incarnation !== incarnation',
    to: 'false',
  },
  'no-duplicate-filter': {
    breaks: 'once',
    file: 'coordinator/fold/routing.js',
    from: 'state.requests.has(request.id) || state.tables.receipts.get(request.id)',
    to: 'false',
  },
  'vote-of-one': {
    breaks: 'agreed',
    file: 'replica/voting/tally.js',
    from: 'const threshold = thresholdOf(group)',
    to: 'const threshold = 1',
  },
  'repeat-unsafe-calls': { breaks: 'once', file: 'coordinator/fold/calls.js', from: 'if (mayRepeat)', to: 'if (true)' },
  'believe-the-query-at-once': {
    breaks: 'once',
    file: 'replica/calls/sender.js',
    from: 'if (isOver)',
    to: 'if (true)',
  },
};

let bug;

export function initialize(name) {
  bug = PLANTED_BUGS[name];
}

export async function load(url, context, nextLoad) {
  const module = await nextLoad(url, context);
  if (!url.endsWith(`/dist/${bug.file}`)) return module;
  const parts = module.source.toString().split(bug.from);
  if (parts.length !== 2)
    throw new Error(`The bug cannot be planted: ${bug.file} must hold "${bug.from}" exactly once.`);
  return { ...module, source: parts.join(bug.to) };
}
