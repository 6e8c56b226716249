import { readFileSync } from 'node:fs';
import { LATEST_LEVEL, type Release } from './levels.js';

// This module runs from `dist/common/`.
const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')) as Release;

export const THIS_RELEASE: Release = { version, maxLevel: LATEST_LEVEL };
