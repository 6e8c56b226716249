// Mocha loads this before any test file. The harness is loaded late, so that unit tests do without it.
// No engine of a test lives long enough to repay the optimising compiler.
process.env.LOCKSTEP_JAVA_OPTIONS ??= '-XX:TieredStopAtLevel=1';

export const mochaHooks = {
  async afterAll() {
    const { stopSharedCluster } = await import('./cluster.js');
    const { stopSharedEngine } = await import('./engine.js');
    await Promise.all([stopSharedCluster(), stopSharedEngine()]);
  },
};
