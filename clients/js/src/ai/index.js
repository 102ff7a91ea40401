// The entry point of `tidings-client/ai`, which runs chats of the AI SDK over Tidings conversations.

export { toUIMessages } from './messages.js';
export { streamReply } from './stream-reply.js';
export { TidingsChatTransport } from './transport.js';
