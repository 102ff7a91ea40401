// The React component that makes a client available to the hooks below it.

import { createContext, createElement, useContext, useEffect, useInsertionEffect, useMemo, useRef } from 'react';
import { ClientSource } from './client-source.js';
/** @import { ReactElement, ReactNode } from 'react' */
/** @import { TidingsClient } from '../client.js' */
/** @import { Options } from '../types.js' */

const SourceContext = createContext(/** @type {ClientSource | null} */ (null));

/**
 * Gives the hooks a client: the app's own, or one that is made from these options and closed on unmounting.
 * @param {({client: TidingsClient | null} | Options) & {children?: ReactNode}} props
 * @returns {ReactElement}
 */
export function TidingsProvider({ children, ...props }) {
  const { client, ...options } = /** @type {Options & {client?: TidingsClient | null}} */ (props);
  const { url, tenant, token, guest, transport, largeGroups } = options;

  // An inline token function is new at each render, which is no reason to reconnect. The client calls the latest one.
  const latestToken = useRef(token);
  useInsertionEffect(() => {
    latestToken.current = token;
  });

  // A new client is made only when this key changes. Every token function counts as the same.
  const tokenKey = typeof token === 'function' ? true : token;
  const optionsKey = JSON.stringify([url, tenant, tokenKey, guest, transport, largeGroups]);

  const source = useMemo(() => {
    if (client) return new ClientSource(client);
    if (!token && !guest) return new ClientSource(null);
    if (typeof token !== 'function') return new ClientSource(options);

    const callLatestToken = () => {
      const tokenFunction = typeof latestToken.current === 'function' ? latestToken.current : token;
      return tokenFunction();
    };
    return new ClientSource({ ...options, token: callLatestToken });
  }, [client, optionsKey]);

  // A source keeps its client only while it has a subscriber, so the provider is one for as long as it is mounted.
  useEffect(() => source.subscribe(() => {}), [source]);

  return createElement(SourceContext.Provider, { value: source }, children);
}

/** @returns {ClientSource} */
export function useClientSource() {
  const source = useContext(SourceContext);
  if (!source) throw new Error('the hooks of tidings-client need a <TidingsProvider> above them');
  return source;
}
