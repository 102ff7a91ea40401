// The entry point of `tidings-client`: the client, its error, the writer of streamed messages, and the public types.

export { TidingsClient } from './client.js';
export { TidingsError } from './errors.js';
export { TextStream } from './sending/text-stream.js';
export * from './types.js';
