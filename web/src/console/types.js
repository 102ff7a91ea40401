// The answers that only the backend gets. The rest are the JavaScript client's.

/** @import { Device, User } from '../session/client.js' */

/** @typedef {{userId: string, until: string | null, reason: string | null, createdAt: string | null}} Ban */
/** @typedef {User & {lastSeenAt: string | null, erasedAt: string | null, online: boolean, ban: Ban | null}} Account */
/** @typedef {{lastDeliveredAt: string | null, lastError: string | null, lastErrorAt: string | null}} Deliveries */
/** @typedef {Deliveries & {name: Device['provider'], healthy: boolean, setAt: string}} Provider */
/** @typedef {{provider: Device['provider'], result: string, status: number | null, detail: string}} TestedDevice */
/** @typedef {{url: string, timeoutMs: number, onFailure: 'allow' | 'refuse'}} MessageCheck */
/** @typedef {{date: string, count: number}} Day */
/** @typedef {{usersOnline: number, messagesPerDay: Day[]}} Stats */

/**
 * @typedef {Record<string, unknown> & {blockedWords: string[], retentionSeconds: number | null, pushContact: string,
 *   pushDelaySeconds: number}} Settings
 */

/**
 * @typedef {Deliveries & {id: string, url: string, events: string[], unreadDelay: number, mergeUnread: boolean,
 *   state: 'healthy' | 'failing', failures: number, behind: number, skippedAt: string | null}} Webhook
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
