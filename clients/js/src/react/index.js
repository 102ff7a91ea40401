// The entry point of `tidings-client/react`: a provider, and the hooks that read its client's store.

'use client';

export { TidingsProvider } from './provider.js';
export { useInbox, useThread, useTidings, useUnread, useUser } from './hooks.js';
