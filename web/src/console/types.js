// The types of the API responses that only the backend gets, for the console's type checks. The types that users get
// too come from the JavaScript client.

/** @import { Device, User } from '../session/client.js' */

/** @typedef {{userId: string, until: string | null, reason: string | null, createdAt: string | null}} Ban */
/** @typedef {User & {lastSeenAt: string | null, erasedAt: string | null, online: boolean, ban: Ban | null}} Account */
/** @typedef {{lastDeliveredAt: string | null, lastError: string | null, lastErrorAt: string | null}} DeliveryHistory */
/** @typedef {DeliveryHistory & {name: Device['provider'], healthy: boolean, setAt: string}} Provider */
/** @typedef {{provider: Device['provider'], result: string, status: number | null, detail: string}} TestedDevice */
/** @typedef {{url: string, timeoutMs: number, onFailure: 'allow' | 'refuse'}} MessageCheck */
/** @typedef {{date: string, count: number}} DailyCount */
/** @typedef {{usersOnline: number, messagesPerDay: DailyCount[]}} Stats */

/**
 * @typedef {Record<string, unknown> & {blockedWords: string[], retentionSeconds: number | null, pushContact: string,
 *   pushDelaySeconds: number}} Settings
 */

/**
 * @typedef {DeliveryHistory & {id: string, url: string, events: string[], unreadDelay: number, mergeUnread: boolean,
 *   concurrency: number, state: 'healthy' | 'failing', failures: number, behind: number, lagSeconds: number,
 *   skippedAt: string | null}} Webhook
 */

/**
 * @typedef {object} AuditEntry
 * @property {string} at
 * @property {string} action
 * @property {string | null} operator
 * @property {string | null} subject
 * @property {string | null} detail
 */

export {};
