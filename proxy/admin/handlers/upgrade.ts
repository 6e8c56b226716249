import { LATEST_LEVEL } from '../../../common/levels.js';
import { earlierResult, perform, type Handlers } from './context.js';

export const upgrade: Handlers['upgrade'] = async (context, { dryRun }) => {
  const level = LATEST_LEVEL;
  if (context.replica.state.level < level) {
    return { level, ...(await perform(context, { kind: 'upgrade', level }, dryRun)) };
  }
  return {
    level,
    ...(earlierResult(context) ?? { applied: false, summary: `The group is at level ${level} already` }),
  };
};
