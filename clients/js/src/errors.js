/**
 * @typedef {'INVALID_REQUEST' | 'UNAUTHENTICATED' | 'FORBIDDEN' | 'BLOCKED' | 'NOT_FOUND' | 'CONVERSATION_CLOSED'
 *   | 'OFFSET_MISMATCH' | 'TOO_LARGE' | 'RATE_LIMITED' | 'MESSAGING_DISABLED' | 'UNAVAILABLE'
 *   | 'MESSAGE_REFUSED' | 'SILENCED' | 'STREAM_STOPPED' | 'PUSH_UNSUPPORTED' | 'PUSH_DENIED' | 'PUSH_FAILED'
 *   | 'NO_REPLY'
 *   | 'NETWORK' | 'OFFLINE' | 'CLOSED' | 'CANCELLED' | 'OUTBOX_FULL' | 'TOKEN_UNAVAILABLE' | 'UNEXPECTED_ANSWER'
 *   | (string & {})} ErrorCode
 */

const TRANSIENT = ['NETWORK', 'OFFLINE', 'TOKEN_UNAVAILABLE', 'RATE_LIMITED', 'MESSAGING_DISABLED', 'UNAVAILABLE'];

/** The app gave no token, or the hub did not accept it. */
export const TOKEN_ERRORS = ['TOKEN_UNAVAILABLE', 'UNAUTHENTICATED'];

export class TidingsError extends Error {
  /**
   * @param {ErrorCode} code
   * @param {string} message
   * @param {{status?: number, requestId?: string, retryAfter?: number, cause?: unknown}} [details]
   */
  constructor(code, message, { status, requestId, retryAfter, cause } = {}) {
    super(message, { cause });
    this.name = 'TidingsError';
    this.code = code;
    /** The HTTP status, if there was an answer. */
    this.status = status;
    this.requestId = requestId;
    /** In seconds. */
    this.retryAfter = retryAfter;
    /** Whether the same call may succeed later. */
    this.retryable = TRANSIENT.includes(code) || (status ?? 0) >= 500 || status === 408 || status === 429;
  }
}

/** The token function has answered for someone else than the client's user. */
export class OtherUserError extends TidingsError {
  constructor() {
    super('FORBIDDEN', 'the new token is for another user, who needs a client of their own');
  }
}

/** @param {unknown} error */
export function asTidingsError(error) {
  return error instanceof TidingsError ? error : new TidingsError('UNEXPECTED_ANSWER', String(error), { cause: error });
}

export const closedError = () => new TidingsError('CLOSED', 'the client is closed');

/**
 * React Native's signals lack `throwIfAborted`.
 * @param {AbortSignal | undefined} signal
 */
export function requireWanted(signal) {
  if (signal?.aborted) throw new TidingsError('CANCELLED', 'the call was cancelled');
}
