import { useMemo, useSyncExternalStore } from 'react';
import { EMPTY } from '../state/store.js';
import { useSource } from './provider.js';
/** @import { Snapshot } from '../types.js' */

/**
 * Renders again only when the selected part of the store changes.
 * @template T
 * @param {(snapshot: Snapshot) => T} select
 * @param {unknown[]} inputs What `select` depends on.
 * @returns {T}
 */
export function useSelection(select, inputs) {
  const source = useSource();
  const [get, getOnServer] = useMemo(() => {
    const blank = select(EMPTY);
    let [seen, selected] = [EMPTY, blank];
    const get = () => {
      const snapshot = source.getSnapshot();
      if (snapshot !== seen) [seen, selected] = [snapshot, reuse(selected, select(snapshot))];
      return selected;
    };
    return [get, () => blank];
  }, [source, ...inputs]);
  return useSyncExternalStore(source.subscribe, get, getOnServer);
}

/**
 * Keeps the old value, or those of its fields, where the new one holds the same.
 * @param {any} old
 * @param {any} next
 * @returns {any}
 */
function reuse(old, next) {
  if (old === next || !old || !next || typeof next !== 'object') return next;
  if (Array.isArray(next)) return isAlike(old, next) ? old : next;
  const fields = Object.entries(next).map(([name, it]) => [name, Array.isArray(it) ? reuse(old[name], it) : it]);
  const merged = Object.fromEntries(fields);
  return isAlike(old, merged) ? old : merged;
}

/**
 * @param {any} one
 * @param {any} other
 */
function isAlike(one, other) {
  const names = Object.keys(other);
  return names.length === Object.keys(one).length && names.every((name) => one[name] === other[name]);
}
