import { readFile, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { Webhook } from 'standardwebhooks';
import { call } from './backend.js';

const GIVE_UP_AFTER_MS = 86_400_000;

/**
 * Run this once, and keep the secret that it returns.
 * @param {string} url
 * @param {number} unreadDelay In seconds.
 */
export async function registerWebhook(url, unreadDelay = 60) {
  return (await call('/webhooks', { url, events: ['message.unread'], unreadDelay, mergeUnread: true })).secret;
}

/**
 * Queues an email for each request, and answers at once.
 * @param {string} secret
 * @param {string} folder The queue, with one file for each email.
 */
export function webhookServer(secret, folder) {
  return createServer(async (request, response) => {
    let failure = 400;
    try {
      let body = '';
      for await (const chunk of request.setEncoding('utf8')) {
        if ((body += chunk).length > 1_000_000) throw new Error('too large');
      }
      const headers = /** @type {Record<string, string>} */ (request.headers);
      const { data } = /** @type {any} */ (new Webhook(secret).verify(body, headers));

      failure = 500;
      // A repeated request has the same id, so it replaces an email that still waits.
      const file = join(folder, encodeURIComponent(headers['webhook-id']));
      const email = { userId: data.userId, text: data.message.body, queuedAt: Date.now() };
      await writeFile(`${file}.part`, JSON.stringify(email), { mode: 0o600 });
      await rename(`${file}.part`, `${file}.json`);
      response.writeHead(204).end();
    } catch {
      response.writeHead(failure).end();
    }
  });
}

/**
 * Sends what is queued. Call it in a loop, with a pause. An email that fails stays for the next call, for up to a day.
 * @param {string} folder
 * @param {(userId: string, text: string) => Promise<void>} sendEmail
 */
export async function sendQueuedEmails(folder, sendEmail) {
  for (const name of (await readdir(folder)).filter((name) => name.endsWith('.json'))) {
    const file = join(folder, name);
    try {
      const { userId, text, queuedAt } = JSON.parse(await readFile(file, 'utf8'));
      if (Date.now() - queuedAt < GIVE_UP_AFTER_MS) await sendEmail(userId, text);
      await rm(file);
    } catch (error) {
      console.error(`cannot send ${name}: ${error}`);
    }
  }
}
