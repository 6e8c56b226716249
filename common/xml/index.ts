export * from './build.js';
export * from './decode.js';
export * from './dom.js';
export * from './errors.js';
export * from './escape.js';
export * from './names.js';
export * from './parse.js';
export * from './write.js';
