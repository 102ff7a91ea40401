// Gives the React tests a simulated DOM to render into.

import { Window } from 'happy-dom';

const window = new Window();
Object.assign(globalThis, { window, document: window.document });
globalThis.navigator ??= window.navigator;

// React looks for a DOM when it loads.
export const { createRoot, hydrateRoot } = await import('react-dom/client');

/** An element to render into, and a way to wait for its text. */
export function screen() {
  const element = window.document.createElement('div');
  const reads = (text) =>
    new Promise((resolve, reject) => {
      const end = (settle, value) => {
        clearTimeout(timer);
        observer.disconnect();
        settle(value);
      };
      const look = () => element.textContent === text && end(resolve);
      const timer = setTimeout(() => end(reject, new Error(`"${element.textContent}" never became "${text}"`)), 20_000);
      const observer = new window.MutationObserver(look);
      observer.observe(element, { subtree: true, childList: true, characterData: true });
      look();
    });
  return { element, reads };
}
