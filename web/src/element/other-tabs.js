// Tells this origin's other tabs of a sign-out, and waits until they have acted on it. Each tab that has connections
// holds a Web Lock with a name of its own, so the list of held locks shows whose answers to wait for.
// On the channel, a request is `{id, leaver}`, where `leaver` says who signs out, and an answer is `{answerTo, lock}`.
// These names stay, since another tab may run another release.

/** @import { SignOutScope } from './sign-out-log.js' */

/** The wait has a limit, because a tab that the browser has frozen answers only when it wakes. */
const ANSWER_TIMEOUT_MS = 3000;
/** A page that is not a secure context has no locks. It cannot count the tabs, and always waits this long. */
const WAIT_WITHOUT_LOCKS_MS = 300;
const LOCK_PREFIX = 'tidings-tab ';

const randomId = () => crypto.getRandomValues(new Uint32Array(2)).join('-');
const ownLock = LOCK_PREFIX + randomId();
const channel = new BroadcastChannel('tidings-sign-out');
/** @type {(() => void) | undefined} Is set while this tab holds its lock. */
let releaseLock;

/**
 * Takes or releases this tab's lock.
 * @param {boolean} hasConnections
 */
export function setTabHasConnections(hasConnections) {
  if (!hasConnections) {
    releaseLock?.();
    releaseLock = undefined;
  } else if (!releaseLock) {
    const released = new Promise((resolve) => {
      releaseLock = () => resolve(undefined);
    });
    // A browser that forbids storage refuses locks too.
    navigator.locks?.request(ownLock, () => released).catch(() => {});
  }
}

/** @param {(scope: SignOutScope) => void} signOut Must have done its work when it returns. */
export function onSignOutInOtherTab(signOut) {
  channel.addEventListener('message', ({ data }) => {
    if (!data?.leaver) return;
    signOut(data.leaver);

    // The elements redraw in microtasks. The answer waits for a message from this tab to itself, which comes later.
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = () => channel.postMessage({ answerTo: data.id, lock: ownLock });
    port2.postMessage(null);
  });
}

/** @param {SignOutScope} scope */
export async function signOutOtherTabs(scope) {
  const id = randomId();
  const answeredLocks = new Set();
  let resolveIfAllAnswered = () => {};
  /** @param {MessageEvent} event */
  const onMessage = ({ data }) => {
    if (data?.answerTo === id) answeredLocks.add(data.lock);
    resolveIfAllAnswered();
  };
  channel.addEventListener('message', onMessage);

  // The locks are queried first, since a tab releases its lock when it signs out.
  const lockQuery = locksOfOtherTabs();
  channel.postMessage({ id, leaver: scope });
  const locks = await lockQuery;

  await new Promise((resolve) => {
    setTimeout(resolve, locks ? ANSWER_TIMEOUT_MS : WAIT_WITHOUT_LOCKS_MS);
    resolveIfAllAnswered = () => {
      if (locks?.every((lock) => answeredLocks.has(lock))) resolve(undefined);
    };
    resolveIfAllAnswered();
  });
  channel.removeEventListener('message', onMessage);
}

/**
 * Returns the names of the other tabs' locks, or undefined if the browser does not tell.
 * @returns {Promise<string[] | undefined>}
 */
async function locksOfOtherTabs() {
  const locks = await navigator.locks?.query().catch(() => undefined);
  const names = locks?.held?.map(({ name = '' }) => name);
  return names?.filter((name) => name.startsWith(LOCK_PREFIX) && name !== ownLock);
}
