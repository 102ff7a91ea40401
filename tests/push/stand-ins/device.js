// A simulated device, through which a push test sees what a stand-in for a provider received for it.

import assert from 'node:assert/strict';
import { until } from '../support/until.js';

/**
 * A device at a stand-in. Whatever the provider, a push is `{title, body, conversationId, messageId, badge,
 * collapseKey, ttl, isAlert, size, payload}`, where `size` is that of the provider's own form, `payload`.
 */
export class Device {
  /** Each well-formed request, as `{push, call, at}`. */
  attempts = [];
  /** The pushes that were accepted. */
  pushes = [];
  /** What the provider answers the next attempts with. A promise holds the answer back, and `undefined` accepts. */
  answers = [];
  /** The answer after those. */
  standingAnswer = undefined;
  #seen = 0;

  constructor(token, address) {
    Object.assign(this, { token, address, provider: address.provider });
  }

  /** Gives the refusal, if there is one. */
  async offer(push, call) {
    this.attempts.push({ push, call, at: Date.now() });
    const refusal = await (this.answers.length > 0 ? this.answers.shift() : this.standingAnswer);
    if (!refusal) this.pushes.push(push);
    return refusal;
  }

  /** Holds the next answer back, until the function that this gives is called with it. */
  holdAnswer() {
    let release;
    this.answers.push(new Promise((resolve) => (release = resolve)));
    return release;
  }

  attempt(number) {
    return until(() => this.attempts[number - 1], `attempt ${number} at ${this.user}'s ${this.provider} device`);
  }

  /** Waits for the next push, which must have these fields. */
  async expect(fields = {}) {
    const [index, name] = [this.#seen++, `push ${this.#seen} to ${this.user}'s ${this.provider} device`];
    const push = await until(() => this.pushes[index], `${name}: ${JSON.stringify(fields)}`);
    const found = Object.fromEntries(Object.keys(fields).map((key) => [key, push[key]]));
    assert.deepEqual({ [name]: found }, { [name]: fields });
    return push;
  }

  /** The same, but a badge that was queued earlier may come first, if it was read late enough to count this alert. */
  async expectAlert(fields) {
    const next = await until(() => this.pushes[this.#seen], `${fields.body} on ${this.user}'s ${this.provider} device`);
    if (next.isAlert) return this.expect(fields);
    return this.expect({ ...fields, badge: (await this.expect()).badge });
  }

  /** Waits for a push that passes `check`, and passes over those before it. */
  async skipTo(check) {
    for (;;) {
      const push = await this.expect();
      if (check(push)) return push;
    }
  }
}
