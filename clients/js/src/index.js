export { TidingsClient } from './client.js';
export { TidingsError } from './errors.js';
export { TextStream } from './sending/text-stream.js';
export * from './types.js';
