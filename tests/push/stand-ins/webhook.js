// A local webhook endpoint, for the push tests that also check what a backend is told.

import { Service, strictJson } from './service.js';

/** A backend that keeps the `data` of each webhook. */
export class Webhook extends Service {
  events = [];

  answer({ bytes }) {
    this.events.push(strictJson(bytes).data);
    return { status: 204 };
  }
}
