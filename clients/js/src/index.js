export { TidingsClient } from './client.js';
export { TidingsError } from './errors.js';
export { TextStream } from './text-stream.js';
export * from './types.js';
