// Serves a stand-in for an app on another origin, whose page embeds the elements.

import { once } from 'node:events';
import { createServer } from 'node:http';
import { tokenFor } from '../../../clients/js/test/support/hub.js';
import { Screen, visit } from './browser.js';

/** What pages commonly do that must not reach into the chat. */
const STYLE = `html { font-size: 62.5% } body { margin: 0; font: italic 2rem serif; text-align: right; color: #400 }
  button, .message, .badge { display: none !important }`;

/** The app's session. Its token route answers for whoever is signed in when the request comes. */
export class App {
  user = 'ana';
  tokenFor = tokenFor;
  #gate;

  /** Holds the answers back until the result is called. */
  hold() {
    let release;
    this.#gate = new Promise((resolve) => (release = resolve));
    return release;
  }

  async answer(response) {
    const token = this.user && (await this.tokenFor(this.user));
    await this.#gate;
    response.writeHead(token ? 200 : 401, { 'Content-Type': 'text/plain' }).end(token);
  }
}

/**
 * Shows `markup` to Ana in an app on another origin, whose policy is the least that the manual asks for.
 * @returns The screen of its first chat.
 */
export async function embedded(t, hubUrl, markup, { lang = 'en', style = '', app = new App(), ...options } = {}) {
  const { origin } = new URL(hubUrl);
  const policy = `default-src 'none'; style-src 'self'; worker-src 'self'; script-src ${origin}; img-src ${origin}; \
media-src ${origin}; connect-src 'self' ${origin} ${origin.replace('http', 'ws')}; require-trusted-types-for 'script'`;
  const page = `<!doctype html><html lang="${lang}"><meta charset="utf-8"><title>App</title>
    <meta name="viewport" content="width=device-width, initial-scale=1"><link rel="stylesheet" href="/style.css">
    <script type="module" src="${hubUrl}/embed.js"></script><main><h1>App</h1>${markup}</main>`;
  const answers = {
    '/style.css': () => ['text/css', STYLE + style],
    '/sw.js': () => ['text/javascript', `importScripts('${hubUrl}/sw.js');`],
  };
  const server = createServer(async ({ url }, response) => {
    if (url.startsWith('/chat-token')) return app.answer(response);
    const [type, body] = answers[url]?.() ?? ['text/html', page];
    const headers = { 'Content-Type': type, ...(type === 'text/html' && { 'Content-Security-Policy': policy }) };
    response.writeHead(200, headers).end(await body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  const tab = await visit(t, `http://127.0.0.1:${server.address().port}/orders`, { origins: [origin], ...options });
  return new Screen(tab, tab.locator('tidings-chat').first());
}
