// Lets a hook read one part of the client's store. React compares values by identity, and a selector often builds new
// arrays and objects, so the previous result is reused wherever the new one has the same contents.

import { useMemo, useSyncExternalStore } from 'react';
import { EMPTY_SNAPSHOT } from '../state/store.js';
import { useClientSource } from './provider.js';
/** @import { Snapshot } from '../types.js' */

/**
 * Returns the selected part of the store, and renders again only when that part changes.
 * @template T
 * @param {(snapshot: Snapshot) => T} select
 * @param {unknown[]} dependencies The values that `select` depends on.
 * @returns {T}
 */
export function useSelector(select, dependencies) {
  const source = useClientSource();

  const { getSelected, getSelectedOnServer } = useMemo(() => {
    const selectedOnServer = select(EMPTY_SNAPSHOT);
    let lastSnapshot = EMPTY_SNAPSHOT;
    let selected = selectedOnServer;

    const getSelected = () => {
      const snapshot = source.getSnapshot();
      if (snapshot !== lastSnapshot) {
        selected = reuseUnchanged(selected, select(snapshot));
        lastSnapshot = snapshot;
      }
      return selected;
    };
    return { getSelected, getSelectedOnServer: () => selectedOnServer };
  }, [source, ...dependencies]);

  return useSyncExternalStore(source.subscribe, getSelected, getSelectedOnServer);
}

/**
 * Returns `previous` if `next` has the same contents. Otherwise returns `next`, with its unchanged arrays reused.
 * @param {any} previous
 * @param {any} next
 * @returns {any}
 */
function reuseUnchanged(previous, next) {
  if (previous === next || !previous || !next || typeof next !== 'object') return next;
  if (Array.isArray(next)) return isShallowEqual(previous, next) ? previous : next;

  const merged = { ...next };
  for (const [name, value] of Object.entries(next)) {
    if (Array.isArray(value)) merged[name] = reuseUnchanged(previous[name], value);
  }
  return isShallowEqual(previous, merged) ? previous : merged;
}

/**
 * @param {any} first
 * @param {any} second
 */
function isShallowEqual(first, second) {
  const names = Object.keys(second);
  return names.length === Object.keys(first).length && names.every((name) => first[name] === second[name]);
}
