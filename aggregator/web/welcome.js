/* The screens that come before there is a fleet to show: the token, and the first agent. */

import { hasToken, setToken } from './api.js';
import { h } from './dom.js';
import { count, shellWord } from './format.js';
import { command, notices } from './parts.js';
import { address, refresh } from './route.js';

/** @import {Notice} from './parts.js' */
/** @import {Fleet, Screen} from './types.js' */

const LOCAL = /^(ipc:|tcp:\/\/(127\.|localhost:|\[::1\]))/;

/**
 * The address that is likeliest to work from another host.
 * @param {string[]} bound
 */
function reachable(bound) {
  const best = bound.find((candidate) => !LOCAL.test(candidate)) ?? bound[0];
  return best.replace(/\/\/(\*|0\.0\.0\.0|\[::\]):/, `//${location.hostname}:`);
}

/**
 * @param {Fleet} fleet
 * @param {Notice[]} problems Such as reports that were dropped for their key.
 * @returns {Screen}
 */
export function welcome({ aggregator: { bind, control, sealed }, host_states: { missing } }, problems) {
  const target = reachable(bind);
  const orders = control.length ? reachable(control) : undefined;
  const key = sealed ? '/etc/bistro/fleet.key' : undefined;
  const insecure = (!sealed && !LOCAL.test(target)) || undefined;
  const words = [
    'bistro-agent', '--aggregator', target, ...(orders ? ['--control', orders] : []),
    ...(key ? ['--key-file', key] : []), ...(insecure ? ['--insecure'] : []),
  ];
  return {
    title: 'No hosts yet',
    draw: () => h('section.panel.lone', { id: 'welcome' },
      h('h1', {}, 'No host has reported yet'),
      problems.length > 0 && notices(problems),
      h('p', {}, 'Start an agent that reports here, and it will appear within seconds:'),
      command(words.map(shellWord).join(' ')),
      h('p', {}, 'For an agent that runs as a service, put the same in ',
        h('code', {}, '/etc/bistro/agent.d/fleet.json'), ' and reload it:'),
      command(JSON.stringify({ agent: { aggregators: [target], control: orders, key_file: key, insecure } })),
      sealed && h('p', {}, 'Reports must be sealed: copy this aggregator’s key file to the host first.'),
      LOCAL.test(target) && h('p', {},
        'Only agents on the aggregator’s own machine can reach that address. For others, restart it with ',
        h('code', {}, "--bind 'tcp://*:7400' --key-file FILE"), '; ',
        h('code', {}, 'bistroctl keygen FILE'), ' makes the key.'),
      missing > 0 && h('p', {}, 'The roster expects ',
        h('a', { href: address('hosts') }, count(missing, 'host')), '.')),
  };
}

/** @param {SubmitEvent} event */
function submitToken(event) {
  event.preventDefault();
  const form = /** @type {HTMLFormElement} */ (event.target);
  setToken(String(new FormData(form).get('token')).trim());
  refresh();
}

/** @returns {Screen} */
export function tokenForm() {
  const refused = hasToken();
  return {
    title: 'Token needed',
    draw: () => h('form.panel.lone', { id: 'sign-in', onsubmit: submitToken },
      h('h1', {}, 'This aggregator needs a token'),
      h('p', {}, 'It is the word in the file that the aggregator’s ', h('code', {}, '--token-file'),
        ' names. It is kept in this tab only.'),
      h('label.field', {}, 'Token', h('input', {
        name: 'token', type: 'password', required: true, autofocus: true,
        autocomplete: 'current-password', pattern: '\\s*[!-~]+\\s*', title: 'One word of printable ASCII',
      })),
      refused && h('p.error', { role: 'alert' }, 'That token was not accepted.'),
      h('div.actions', {}, h('button.primary', {}, 'Continue'))),
  };
}
