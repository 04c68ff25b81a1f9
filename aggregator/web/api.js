/* Requests to the aggregator, and the token that they carry. */

import { queryString } from './route.js';

/** @import {Get} from './types.js' */

const TIMEOUT_MS = 8000;
/* One proxy may serve several aggregators. */
const TOKEN_KEY = `bistro-token ${location.pathname}`;

/** The aggregator answered, and said no. */
export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** No answer came from the aggregator. */
export class Unreachable extends Error {}

/** A browser that blocks storage throws on any use of it. The token then lasts until a reload. */
function tabStorage() {
  try {
    return sessionStorage;
  } catch {
    return null;
  }
}

let token = tabStorage()?.getItem(TOKEN_KEY) ?? '';

export function hasToken() {
  return token !== '';
}

/** @param {string} value Empty to forget it. */
export function setToken(value) {
  token = value;
  tabStorage()?.setItem(TOKEN_KEY, value);
}

/**
 * @param {string} path
 * @param {RequestInit} options
 */
async function request(path, options) {
  let response;
  try {
    response = await fetch(`v1/${path}`, {
      ...options,
      headers: token ? { Authorization: `Bearer ${token}` } : {},
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
  } catch (cause) {
    const late = cause instanceof DOMException && cause.name === 'TimeoutError';
    throw new Unreachable(late ? 'It is not answering.' : 'The connection failed.', { cause });
  }
  const reply = await response.json().catch(() => null);
  if (reply && response.ok) return reply;
  if (reply?.error) throw new Refusal(response.status, reply.error);
  /* Such as a proxy's own error page. */
  throw new Unreachable(`The answer (HTTP ${response.status}) was cut short, or was not its own.`);
}

/** @type {Get} */
export function get(route, query = {}) {
  return request(route + queryString(query), {});
}

/**
 * @param {string} route
 * @param {object} body
 */
export function post(route, body) {
  return request(route, { method: 'POST', body: JSON.stringify(body) });
}

/**
 * The pattern for a `host` parameter that takes this one name, and no other.
 * @param {string} name
 */
export function onlyHost(name) {
  return name.replace(/[\\*?[]/g, '\\$&');
}
