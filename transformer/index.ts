export type { Bundle, Files, Manifest, ProcessClass } from '../common/manifest.js';
export { writeBundle } from './bundle.js';
export { formatFinding, type Finding, type Severity } from './findings.js';
export { transformUnit, transformUnit as checkUnit, type Transformation } from './pipeline.js';
