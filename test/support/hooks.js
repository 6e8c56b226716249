// Mocha loads this before any test file. The harness is loaded late, so that unit tests do without it.
export const mochaHooks = {
  async afterAll() {
    const { stopSharedCluster } = await import('./cluster.js');
    const { stopSharedEngine } = await import('./engine.js');
    await Promise.all([stopSharedCluster(), stopSharedEngine()]);
  },
};
