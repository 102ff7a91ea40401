import { createContext, createElement, useContext, useEffect, useInsertionEffect, useMemo, useRef } from 'react';
import { Source } from './client-source.js';
/** @import { ReactElement, ReactNode } from 'react' */
/** @import { TidingsClient } from '../client.js' */
/** @import { Options } from '../types.js' */

const Context = createContext(/** @type {Source | null} */ (null));

/**
 * Gives the hooks a client: the app's own, or one made from these options and closed on unmounting.
 * @param {({client: TidingsClient | null} | Options) & {children?: ReactNode}} props
 * @returns {ReactElement}
 */
export function TidingsProvider({ children, ...props }) {
  const { client, ...options } = /** @type {Options & {client?: TidingsClient | null}} */ (props);
  const { url, tenant, token, guest, transport } = options;
  // An inline token function is new at each render, which is no reason to reconnect.
  const latest = useRef(token);
  useInsertionEffect(() => void (latest.current = token));
  const identity = JSON.stringify([url, tenant, typeof token === 'function' || token, guest, transport]);
  const source = useMemo(() => {
    if (client || !(token || guest)) return new Source(client ?? null);
    if (typeof token !== 'function') return new Source(options);
    return new Source({ ...options, token: () => (typeof latest.current === 'function' ? latest.current : token)() });
  }, [client, identity]);
  useEffect(() => source.subscribe(() => {}), [source]);
  return createElement(Context.Provider, { value: source }, children);
}

/** @returns {Source} */
export function useSource() {
  const source = useContext(Context);
  if (!source) throw new Error('the hooks of tidings-client need a <TidingsProvider> above them');
  return source;
}
