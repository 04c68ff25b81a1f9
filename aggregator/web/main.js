/* Shows the view that the address names, and keeps it fresh. */

import { get, hasToken, Refusal, setToken, Unreachable } from './api.js';
import { Dialog } from './dialog.js';
import { byId, h, render } from './dom.js';
import { failuresView } from './failures.js';
import { clock, duration, sentence } from './format.js';
import { hostView } from './host.js';
import { hostsView } from './hosts.js';
import { jobView } from './job.js';
import { ordersView } from './orders.js';
import { overview } from './overview.js';
import { button, icon } from './parts.js';
import { address, currentRoute } from './route.js';
import { successesView } from './successes.js';
import { tokenForm } from './welcome.js';

/** @import {Screen, View} from './types.js' */

const REFRESH_MS = 2000;
const SLOWEST_REFRESH_MS = 10000;
const HIDDEN_REFRESH_MS = 30000;

const TABS = { '': 'Overview', hosts: 'Hosts', failures: 'Failures', orders: 'Orders' };

/** @type {Map<string, {load: View, tab: keyof TABS}>} */
const VIEWS = new Map([
  ['', { load: overview, tab: '' }],
  ['job', { load: jobView, tab: '' }],
  ['successes', { load: successesView, tab: '' }],
  ['hosts', { load: hostsView, tab: 'hosts' }],
  ['host', { load: hostView, tab: 'hosts' }],
  ['failures', { load: failuresView, tab: 'failures' }],
  ['orders', { load: ordersView, tab: 'orders' }],
]);

/** @type {{screen: Screen, subject: string, offset?: string, time: number} | null} */
let shown = null;
/** @type {Unreachable | null} */
let lost = null;
let timer = 0;
let latestLoad = 0;

/** @type {Map<number, number>} How far each entry in the browser's history was scrolled. */
const scrolls = new Map();
let entry = 0;

/** What the address is about, whatever its filters, order and page. */
function currentSubject() {
  const { view, parameters } = currentRoute();
  return `${view} ${parameters.name ?? ''}`;
}

/**
 * @param {string} title
 * @param {string} text
 * @returns {Screen}
 */
function deadEnd(title, text) {
  return {
    title,
    draw: () => h('section.panel.lone', {}, h('h1', {}, title), h('p', {}, text),
      h('p', {}, h('a', { href: address('') }, 'Go to the overview'))),
  };
}

/** Throws Unreachable. */
async function loadScreen() {
  const { view, parameters } = currentRoute();
  try {
    return await VIEWS.get(view)?.load(get, parameters) ?? deadEnd('Not found', 'There is no such view.');
  } catch (error) {
    if (error instanceof Unreachable) throw error;
    if (!(error instanceof Refusal)) {
      reportError(error);
      return deadEnd('This page could not read the answer', 'If the aggregator was upgraded, reload.');
    }
    if (error.status === 401) return tokenForm();
    return deadEnd(error.status === 404 ? 'Not found' : 'The aggregator refused', sentence(error.message));
  }
}

function forgetToken() {
  setToken('');
  load();
}

function drawFrame() {
  const active = VIEWS.get(currentRoute().view)?.tab;
  render(byId('tabs'), Object.entries(TABS).map(([view, label]) =>
    h('a', { href: address(view), 'aria-current': view === active && 'page' }, label)));
  render(byId('freshness'), [
    shown && h('span', {},
      lost ? `${duration((Date.now() - shown.time) / 1000)} old` : `Updated ${clock(shown.time, true)}`),
    hasToken() && button('Forget token', forgetToken),
  ]);
  render(byId('lost'), lost && h('p', {}, icon('bad'), h('span', {},
    h('strong', {}, 'Lost the aggregator. '), lost.message,
    shown && ` What you see is from ${clock(shown.time, true)}.`,
    ' Trying again; the agents carry on without it.')));
  document.body.classList.toggle('lost', lost !== null);
  document.title = `${lost ? 'Disconnected' : shown?.screen.title ?? 'Loading'} · bistro-fleet`;
}

function draw() {
  drawFrame();
  render(byId('view'), shown && h('div.screen', { key: shown.subject }, shown.screen.draw()));
}

function showStartOfList() {
  const list = document.querySelector('.pager')?.parentElement;
  if (list && list.getBoundingClientRect().top < 0) list.scrollIntoView();
}

/** @param {Screen} screen */
function show(screen) {
  const previous = shown;
  shown = { screen, subject: currentSubject(), offset: currentRoute().parameters.offset, time: Date.now() };
  const hadFocus = byId('view').contains(document.activeElement);
  draw();
  const hasMoved = previous !== null && previous.subject !== shown.subject;
  if (hasMoved) scrollTo(0, scrolls.get(entry) ?? 0);
  else if (previous && previous.offset !== shown.offset) showStartOfList();
  const field = /** @type {HTMLElement | null} */ (byId('view').querySelector('[autofocus]'));
  if (hasMoved || (document.activeElement === document.body && (hadFocus || field))) {
    (field ?? byId('view')).focus({ preventScroll: true });
  }
}

async function load() {
  clearTimeout(timer);
  const thisLoad = ++latestLoad;
  const started = performance.now();
  const result = await loadScreen().catch((/** @type {Unreachable} */ error) => error);
  if (thisLoad !== latestLoad) return;
  /* A slow aggregator is asked less often. */
  const pause = Math.min(SLOWEST_REFRESH_MS, Math.max(REFRESH_MS, 5 * (performance.now() - started)));
  timer = setTimeout(load, document.hidden ? HIDDEN_REFRESH_MS : result instanceof Unreachable ? REFRESH_MS : pause);
  if (result instanceof Unreachable) {
    lost = result;
    /* One host's figures must not stand under another's address. */
    if (shown?.subject !== currentSubject()) shown = null;
    draw();
  } else {
    lost = null;
    show(result);
  }
}

function navigate() {
  scrolls.set(entry, scrollY);
  if (!history.state) history.replaceState(Math.random(), '');
  entry = history.state;
  Dialog.close();
  load();
}

/** @param {KeyboardEvent} event */
function onKey(event) {
  const search = document.getElementById('search');
  const isTyping = event.target instanceof Element && event.target.closest('input, select, dialog');
  if (event.key !== '/' || isTyping || event.ctrlKey || event.metaKey || !search) return;
  event.preventDefault();
  search.focus();
}

history.scrollRestoration = 'manual';
addEventListener('hashchange', navigate);
addEventListener('refresh', load);
addEventListener('redraw', draw);
addEventListener('resize', draw);
addEventListener('keydown', onKey);
document.addEventListener('visibilitychange', () => document.hidden || load());
byId('skip').addEventListener('click', () => byId('view').focus());
drawFrame();
navigate();
