// The errors with which the client's calls reject. Each has a stable `code`, which is either one of the hub's or one
// that the client makes up for a failure on its own side, such as `NETWORK`.

/**
 * @typedef {'INVALID_REQUEST' | 'UNAUTHENTICATED' | 'FORBIDDEN' | 'BLOCKED' | 'NOT_FOUND' | 'CONVERSATION_CLOSED'
 *   | 'OFFSET_MISMATCH' | 'TOO_LARGE' | 'RATE_LIMITED' | 'MESSAGING_DISABLED' | 'UNAVAILABLE'
 *   | 'MESSAGE_REFUSED' | 'SILENCED' | 'STREAM_STOPPED' | 'PUSH_UNSUPPORTED' | 'PUSH_DENIED' | 'PUSH_FAILED'
 *   | 'NO_REPLY'
 *   | 'NETWORK' | 'OFFLINE' | 'CLOSED' | 'CANCELLED' | 'OUTBOX_FULL' | 'TOKEN_UNAVAILABLE' | 'UNEXPECTED_ANSWER'
 *   | (string & {})} ErrorCode
 */

const RETRYABLE_CODES = [
  'NETWORK',
  'OFFLINE',
  'TOKEN_UNAVAILABLE',
  'RATE_LIMITED',
  'MESSAGING_DISABLED',
  'UNAVAILABLE',
];

/** These codes mean that the app gave no token, or that the hub did not accept it. */
export const TOKEN_ERRORS = ['TOKEN_UNAVAILABLE', 'UNAUTHENTICATED'];

/** The reason why a call has failed. */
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
    /** This is the HTTP status, if there was an answer. */
    this.status = status;
    this.requestId = requestId;
    /** The hub asks the caller to wait this many seconds before trying again. */
    this.retryAfter = retryAfter;
    /** Says whether the same call may succeed later. */
    this.retryable = RETRYABLE_CODES.includes(code) || isRetryableStatus(status ?? 0);
  }
}

/**
 * Returns whether a status is a server's error, Request Timeout or Too Many Requests. A proxy sends these with no code.
 * @param {number} status
 */
function isRetryableStatus(status) {
  return status >= 500 || status === 408 || status === 429;
}

/** Says that the app's token function has returned a token for someone other than the client's user. */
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
 * Throws `CANCELLED` if the signal has aborted. React Native's signals lack `throwIfAborted`.
 * @param {AbortSignal | undefined} signal
 */
export function throwIfAborted(signal) {
  if (signal?.aborted) throw new TidingsError('CANCELLED', 'the call was cancelled');
}
