/**
 * Calls back when a page may have slept or changed networks. Outside a browser it never does.
 * @param {() => void} wake
 * @returns {() => void} Stops it.
 */
export function onWaking(wake) {
  const { document } = globalThis;
  const ifVisible = () => document.visibilityState === 'visible' && wake();
  /** @param {'addEventListener' | 'removeEventListener'} change */
  const listen = (change) => {
    globalThis[change]?.('online', wake);
    document?.[change]?.('visibilitychange', ifVisible);
    document?.[change]?.('resume', wake);
  };
  listen('addEventListener');
  return () => listen('removeEventListener');
}
