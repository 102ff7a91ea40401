// Detects that a page may have slept or changed networks, so that the client can check its link at once instead of
// waiting for a timeout.

/**
 * Calls the listener when the page comes online, becomes visible or is unfrozen. Outside a browser it never does.
 * @param {() => void} listener
 * @returns {() => void} The function that stops listening.
 */
export function onPageResume(listener) {
  const { document } = globalThis;
  const onVisibilityChange = () => {
    if (document.visibilityState === 'visible') listener();
  };

  globalThis.addEventListener?.('online', listener);
  document?.addEventListener?.('visibilitychange', onVisibilityChange);
  document?.addEventListener?.('resume', listener);

  return () => {
    globalThis.removeEventListener?.('online', listener);
    document?.removeEventListener?.('visibilitychange', onVisibilityChange);
    document?.removeEventListener?.('resume', listener);
  };
}
