// Re-exports the JavaScript client and its types, so that the pages import them by a short path.

export * from '../../../clients/js/src/index.js';
