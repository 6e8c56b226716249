import fc from 'fast-check';
import { properties } from '../fuzz/properties.js';

describe('the readers of envelopes, records and the store', () => {
  for (const [name, property] of Object.entries(properties)) {
    it(name, () => fc.assert(property, { seed: 1, numRuns: 100 }));
  }
});
