/* The address says all that the page shows: #/VIEW?PARAMETERS. */

/** @import {Query} from './types.js' */

/** @param {Query} query Empty values are left out. */
export function queryString(query) {
  const pairs = new URLSearchParams();
  for (const [name, values] of Object.entries(query)) {
    for (const value of [values].flat()) if (value) pairs.append(name, String(value));
  }
  return String(pairs) && `?${pairs}`;
}

export function currentRoute() {
  const [, view = '', query = ''] = /^#\/?([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  return { view, parameters: Object.fromEntries(new URLSearchParams(query)) };
}

/**
 * @param {string} view
 * @param {Query} query
 */
export function address(view, query = {}) {
  return `#/${view}${queryString(query)}`;
}

/**
 * The present address with some parameters changed. A list goes back to its first page.
 * @param {Query} changes
 */
export function amended(changes) {
  const { view, parameters } = currentRoute();
  return address(view, { ...parameters, offset: null, ...changes });
}

/** Loads the view again, now. */
export function refresh() {
  dispatchEvent(new Event('refresh'));
}

/** Draws the view again from what it has loaded. */
export function redraw() {
  dispatchEvent(new Event('redraw'));
}

/**
 * Changes parameters without adding to the browser's history, as for each letter of a search.
 * @param {Query} changes
 */
export function amendInPlace(changes) {
  history.replaceState(history.state, '', amended(changes));
  refresh();
}
