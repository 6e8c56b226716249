export * from './edit.js';
export * from './envelope.js';
export * from './faults.js';
export * from './names.js';
export * from './scan.js';
