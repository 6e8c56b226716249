import type { Manifest } from '../../common/manifest.js';
import type { Analysis } from '../analysis/classify.js';
import type { Process, Unit } from '../unit/model.js';

/**
 * Rewrites the unit so that its engine talks only to its sidecar. It changes the trees in `unit.documents`, and adds to
 * or removes from `unit.documents` and `unit.files`. What it cannot make safe it gives up on with `refuse`.
 */
export type Instrument = (unit: Unit, analyses: ReadonlyMap<Process, Analysis>, manifest: Manifest) => void;

export const instrument: Instrument = () => undefined;
