// Tells this origin's other tabs of a sign-out, and waits until they have acted on it.

/** @import { Leaver } from './sign-out-log.js' */

/** A tab that the browser has frozen answers only when it wakes. */
const ANSWER_MS = 3000;
/** A page that is not a secure context has no locks, so it cannot know whose answers to wait for. */
const BLIND_WAIT_MS = 300;
const LOCK_PREFIX = 'tidings-tab ';

const uniqueName = () => crypto.getRandomValues(new Uint32Array(2)).join('-');
const ownLock = LOCK_PREFIX + uniqueName();
const channel = new BroadcastChannel('tidings-sign-out');
/** @type {(() => void) | undefined} */
let releaseLock;

/**
 * A tab holds a lock while it has connections, and the others wait for the answers of those that hold one.
 * @param {boolean} hasConnections
 */
export function setListening(hasConnections) {
  if (!hasConnections) {
    releaseLock?.();
    releaseLock = undefined;
  } else if (!releaseLock) {
    const released = new Promise((resolve) => (releaseLock = () => resolve(undefined)));
    // A browser that forbids storage refuses locks too.
    navigator.locks?.request(ownLock, () => released).catch(() => {});
  }
}

/** @param {(leaver: Leaver) => void} signOut Must have done its work when it returns. */
export function onSignOutElsewhere(signOut) {
  channel.addEventListener('message', ({ data }) => {
    if (!data?.leaver) return;
    signOut(data.leaver);
    // The elements redraw in microtasks, which have run by the next message to this tab.
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = () => channel.postMessage({ answerTo: data.id, lock: ownLock });
    port2.postMessage(null);
  });
}

/** @param {Leaver} leaver */
export async function tellOtherTabs(leaver) {
  const id = uniqueName();
  const answered = new Set();
  const listening = new AbortController();
  let onAnswer = () => {};
  /** @param {MessageEvent} event */
  const hear = ({ data }) => {
    if (data?.answerTo === id) answered.add(data.lock);
    onAnswer();
  };
  channel.addEventListener('message', hear, { signal: listening.signal });
  const asking = otherTabs();
  channel.postMessage({ id, leaver });
  const tabs = await asking;
  await new Promise((resolve) => {
    setTimeout(resolve, tabs ? ANSWER_MS : BLIND_WAIT_MS);
    onAnswer = () => tabs?.every((lock) => answered.has(lock)) && resolve(undefined);
    onAnswer();
  });
  listening.abort();
}

/** @returns {Promise<string[] | undefined>} Their locks' names, or nothing if that cannot be known. */
async function otherTabs() {
  const locks = await navigator.locks?.query().catch(() => undefined);
  const names = locks?.held?.map(({ name = '' }) => name);
  return names?.filter((name) => name.startsWith(LOCK_PREFIX) && name !== ownLock);
}
