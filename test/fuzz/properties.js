import { backupProperties } from './backup.js';
import { envelopeProperties } from './envelope.js';
import { recordProperties } from './records.js';
import { storeProperties } from './store.js';

/** Every property by its name. The tests try a few seeded cases of each, and `npm run fuzz` as many as time allows. */
export const properties = { ...envelopeProperties, ...recordProperties, ...storeProperties, ...backupProperties };
